"""What each atom adds to the pressure, from the calculator, the rigid bonds and the motion."""

from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from ase.constraints import FixBondLengths, FixLinearTriatomic

from .._constraints.bonds.constraint import RigidBonds, molecules_of
from .._constraints.inventory import rigid_pairs
from .._slab.evaluation import Evaluation

_KEEP_DISTANCES = FixBondLengths, FixLinearTriatomic


class PressureShares(NamedTuple):
    """In eV and Å. Forces from outside, such as a soft wall's or a field's, are left out."""

    pushes: np.ndarray  # the force along the normal
    normal: np.ndarray  # m v_z²
    tangential: np.ndarray  # the mean over the plane's two axes of m v² − dE/dε
    stretch: float  # dE/dε along the normal, of all atoms together


class PressureSampler:
    """It keeps all rigid bonds as one compiled constraint, whichever of ASE's the frames have."""

    def __init__(self) -> None:
        self._known: tuple[bytes, RigidBonds] | None = None

    def shares(self, atoms: Atoms, evaluation: Evaluation) -> PressureShares:
        detail, axes = evaluation.detail, evaluation.charges.frame.axes
        assert detail is not None
        forces = evaluation.arrays["forces"]
        pushes = np.einsum("ic,c", forces, axes[2]) - detail.outer_pushes
        virials = detail.virials - detail.outer_virials
        in_plane, stretch = virials[:, 0, 0] + virials[:, 1, 1], virials[:, 2, 2].sum()
        if rigid := self._rigid_bonds(atoms):
            reactions = molecules_of(rigid, atoms).reactions(atoms, forces)
            pushes += np.einsum("ic,c", reactions.forces, axes[2])
            in_plane += np.einsum("iab,ab", reactions.virials, axes[:2].T @ axes[:2])
            stretch += axes[2] @ np.einsum("iab->ab", reactions.virials) @ axes[2]
        kinetic = np.einsum("ic,ac->ai", atoms.get_momenta(), axes) ** 2 / atoms.get_masses()
        return PressureShares(
            pushes, kinetic[2], (kinetic[0] + kinetic[1] - in_plane) / 2, float(stretch)
        )

    def with_thermal_momenta(self, atoms: Atoms, temperature: float, seed: int) -> Atoms:
        """A copy with ±√(m kT) along each axis, less what the constraints take.

        The pressure is quadratic in the momenta, so these give it the mean that Maxwell's would,
        and free atoms add no noise.
        """
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (len(atoms), 3))
        warm = atoms.copy()
        if rigid := self._rigid_bonds(atoms):
            others = [it for it in warm.constraints if not isinstance(it, _KEEP_DISTANCES)]
            warm.set_constraint([*others, rigid])
        warm.set_momenta(signs * np.sqrt(units.kB * temperature * atoms.get_masses())[:, None])
        return warm

    def _rigid_bonds(self, atoms: Atoms) -> RigidBonds | None:
        given = [it for it in atoms.constraints if isinstance(it, _KEEP_DISTANCES)]
        if len(given) == 1 and isinstance(given[0], RigidBonds):
            return given[0]
        if not len(pairs := rigid_pairs(atoms)):
            return None
        if self._known is None or self._known[0] != pairs.tobytes():
            lengths = getattr(given[0], "bondlengths", None)
            is_listed = len(given) == 1 and isinstance(given[0], FixBondLengths)
            self._known = pairs.tobytes(), RigidBonds(pairs, lengths if is_listed else None)
        return self._known[1]
