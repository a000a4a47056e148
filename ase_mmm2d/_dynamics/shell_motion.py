"""The motion of core–shell pairs, in two parts: that of whole ions, and that within them.

In the first part each shell rides with its core, and all constraints hold, so it is the motion of
plain atoms with the pairs' masses. The second is the rest. The kinetic energy is the sum of the
two, also where a core is in a rigid molecule, so each can have a thermostat of its own (Lamoureux
and Roux, J. Chem. Phys. 119, 3025).
"""

import copy
from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._constraints.bonds.constraint import RigidBonds
from .._constraints.inventory import free_directions, usable_masses
from .._constraints.shells import ion_masses
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._values.checks import plain
from .motion import Motion


class _Ions(NamedTuple):
    of_atoms: np.ndarray  # for a shell its core, and for any other atom itself
    shares: np.ndarray  # of each atom in its ion's mass


class ShellMotion:
    """`ions` are atoms at the same places, whose cores have their pairs' mass and momentum."""

    def __init__(
        self, atoms: Atoms, pairs: np.ndarray, is_free: np.ndarray, timestep: float
    ) -> None:
        self._atoms, self.pairs = atoms, pairs
        masses = usable_masses(atoms)
        merged, of_atoms = ion_masses(masses, pairs), np.arange(len(atoms))
        of_atoms[pairs[:, 1]] = pairs[:, 0]
        self._ions = _Ions(of_atoms, masses / merged[of_atoms])
        self.ions = ions = copy.copy(atoms)
        ions.arrays = atoms.arrays | {"masses": merged, "momenta": np.zeros((len(atoms), 3))}
        ions.info = dict(atoms.info)
        # Rigid bonds keep what follows from the masses, so the ions need their own.
        ions.set_constraint(
            [it.copy() if isinstance(it, RigidBonds) else it for it in atoms.constraints]
        )
        self.ion_motion = Motion(ions, is_free, timestep)
        self.freedom = float(np.einsum("iaa->", free_directions(atoms)[pairs[:, 1]]))
        self._gather, self._spread = pinned(_gather), pinned(_spread)

    def find_ions(self) -> None:
        """Give `ions` their part of the atoms' momenta."""
        ions = self.ions
        ions.arrays["positions"] = self._atoms.positions
        self._gather(plain(self._atoms.arrays["momenta"]), self._ions, ions.arrays["momenta"])
        self.ion_motion.hold()
        self.ion_motion.project()

    def take_ions_out(self, momenta: np.ndarray) -> None:
        """Leave in these, which are the atoms' or a copy, the motion within the pairs alone."""
        self.find_ions()
        self._spread(self.ions.arrays["momenta"], self._ions, -1.0, 1.0, momenta)

    def put_ions_back(self, momenta: np.ndarray, factor: float) -> None:
        """The reverse, with the motion within the pairs scaled by a factor."""
        self._spread(self.ions.arrays["momenta"], self._ions, 1.0, factor, momenta)


@kernel
def _gather(p: np.ndarray, ions: _Ions, totals: np.ndarray) -> None:
    """P = Σ p over the atoms of each ion."""
    assert p.shape[1] == totals.shape[1] == 3
    for i in range(len(p)):
        for c in range(3):
            totals[i, c] = 0.0
    for i in range(len(p)):
        for c in range(3):
            totals[np.uintp(ions.of_atoms[i]), c] += p[i, c]


@kernel
def _spread(totals: np.ndarray, ions: _Ions, sign: float, factor: float, p: np.ndarray) -> None:
    """p = factor p ± (m/M) P."""
    assert p.shape[1] == totals.shape[1] == 3
    for i in range(len(p)):
        ion, share = np.uintp(ions.of_atoms[i]), sign * ions.shares[i]
        for c in range(3):
            p[i, c] = factor * p[i, c] + share * totals[ion, c]
