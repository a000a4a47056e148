"""The motion of a flow, which is no heat and so no pressure."""

import numpy as np
from ase import Atoms

from .._constraints.constraint_set import Constraints

_FASTEST_THERMAL_DRIFT = 30  # M V²/kT, which chance exceeds once in a million
_FEWEST_IN_A_LAYER = 50  # atoms, over all samples; the mean velocity of fewer is their heat


def has_flow(atoms: Atoms, constraints: Constraints) -> bool:
    """Whether a plate drives the atoms, or they move together faster than heat explains."""
    momenta, masses = atoms.get_momenta(), constraints.masses
    thermal = np.einsum("ic,ic,i", momenta, momenta, 1 / masses) / momenta.size
    together = np.sum(np.einsum("ic->c", momenta) ** 2) / masses.sum()
    is_driven = any(plate.speeds.any() for plate in constraints.plates)
    return is_driven or bool(together > _FASTEST_THERMAL_DRIFT * thermal)


def flow_shares(
    counts: np.ndarray, masses: np.ndarray, momenta: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """Σ m v² − Σ m (v − u)² for each bin: along the normal, and as the mean over the plane's axes.

    The arguments are the bins' sums over all samples. The flow u is the mean velocity in a layer of
    as many neighbouring bins as it takes.
    """
    below = np.cumsum(counts)
    if not (layers := int(below[-1] / _FEWEST_IN_A_LAYER)):
        return np.zeros((2, len(counts)))
    labels = (below * layers / below[-1]).astype(int).clip(max=layers - 1)
    sums = np.transpose([np.bincount(labels, column) for column in (*momenta.T, masses)])[labels]
    flow = sums[:, :3] / np.maximum(sums[:, 3:], 1e-300)
    rest = 2 * momenta - masses[:, None] * flow
    along = (flow @ normal) * (rest @ normal)
    return np.array([along, (np.sum(flow * rest, axis=1) - along) / 2])
