"""What each atom adds to the pressure, from the calculator, the rigid bonds and the motion."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths

from .._constraints.bonds.constraint import RigidBonds, reactions_of
from .._slab.coulomb import Evaluation


class Loads(NamedTuple):
    """In eV and Å. Forces from outside, such as a soft wall's or a field's, are left out."""

    pushes: np.ndarray  # the force along the normal
    normal: np.ndarray  # m v_z²
    tangential: np.ndarray  # the mean over the plane's two axes of m v² − dE/dε


class LoadFinder:
    """It keeps the compiled form of the `FixBondLengths` that stored frames have."""

    def __init__(self) -> None:
        self._restored: dict[bytes, RigidBonds] = {}

    def loads(self, atoms: Atoms, evaluation: Evaluation) -> Loads:
        detail, axes = evaluation.detail, evaluation.charges.frame.axes
        assert detail is not None
        forces = evaluation.arrays["forces"]
        pushes = np.einsum("ic,c", forces, axes[2]) - detail.outer_pushes
        virials = detail.virials - detail.outer_virials
        in_plane = virials[:, 0, 0] + virials[:, 1, 1]
        for constraint in atoms.constraints:
            if isinstance(constraint, FixBondLengths):
                reactions = reactions_of(self._compiled(constraint), atoms, forces)
                pushes += np.einsum("ic,c", reactions.forces, axes[2])
                in_plane += np.einsum("iab,ab", reactions.virials, axes[:2].T @ axes[:2])
        kinetic = np.einsum("ic,ac->ai", atoms.get_momenta(), axes) ** 2 / atoms.get_masses()
        return Loads(pushes, kinetic[2], (kinetic[0] + kinetic[1] - in_plane) / 2)

    def _compiled(self, constraint: FixBondLengths) -> RigidBonds:
        if isinstance(constraint, RigidBonds):
            return constraint
        key = np.asarray(constraint.pairs).tobytes()
        if key not in self._restored:
            self._restored = {key: RigidBonds(constraint.pairs, constraint.bondlengths)}
        return self._restored[key]
