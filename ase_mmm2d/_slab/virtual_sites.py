"""Charges that sit at a weighted mean of three atoms, as in TIP4P."""

import numpy as np

from .._geometry.lattice import Lattice, offset
from .._runtime.jit import kernel
from .._values import checks
from .basis import SlabBasis


class VirtualSites:
    """A site is linear in its atoms, so it follows a strain and leaves the stress as it is."""

    def __init__(self, triples: np.ndarray, weights: np.ndarray, count: int) -> None:
        checks.within("virtual_sites", triples, count)
        self._triples = triples
        self._weights = np.broadcast_to(weights, triples.shape).copy()

    def positions(self, basis: SlabBasis, sites: np.ndarray, of_atoms: np.ndarray) -> np.ndarray:
        """Give the places of the charges, from the atoms' sites and positions."""
        positions = np.array(of_atoms, dtype=float, order="C")
        _move(basis.lattice, basis.axes, sites, self._triples, self._weights, positions)
        return positions

    def on_atoms(self, forces: np.ndarray) -> np.ndarray:
        """Pass the forces on the virtual sites on to their three atoms."""
        passed = forces.copy()
        _pass_on(self._triples, self._weights, forces, passed)
        return passed


@kernel
def _move(
    lattice: Lattice,
    axes: np.ndarray,
    sites: np.ndarray,
    triples: np.ndarray,
    weights: np.ndarray,
    positions: np.ndarray,
) -> None:
    """r_a += w_b (r_b − r_a) + w_c (r_c − r_a), with the minimum images of b and c."""
    for n in range(len(triples)):
        for other in (1, 2):
            x, y, z = offset(lattice, sites, triples[n, other], triples[n, 0])
            for c in range(3):
                step = axes[0, c] * x + axes[1, c] * y + axes[2, c] * z
                positions[triples[n, 0], c] += weights[n, other] * step


@kernel
def _pass_on(
    triples: np.ndarray, weights: np.ndarray, forces: np.ndarray, passed: np.ndarray
) -> None:
    """b and c take w_b F and w_c F from a."""
    for n in range(len(triples)):
        for other in (1, 2):
            for c in range(3):
                share = weights[n, other] * forces[triples[n, 0], c]
                passed[triples[n, other], c] += share
                passed[triples[n, 0], c] -= share
