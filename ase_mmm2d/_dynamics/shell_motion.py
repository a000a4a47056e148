"""The motion of core–shell pairs, in two parts: that of whole ions, and that within them.

In the first part each shell rides with its core, and all constraints hold, so it is the motion of
plain atoms with the pairs' masses. The second is the rest. The kinetic energy is the sum of the
two, also where a core is in a rigid molecule, so each can have a thermostat of its own (Lamoureux
and Roux, J. Chem. Phys. 119, 3025).
"""

import copy
from typing import NamedTuple

import numpy as np
from ase import units

from .._constraints.bonds.constraint import RigidBonds
from .._constraints.constraint_set import Constraints
from .._constraints.shells import ion_masses
from .._runtime.binding import Part
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._runtime.team import share_of
from .._values.checks import plain
from .motion import Motion


class _Ions(NamedTuple):
    of_atoms: np.ndarray  # for a shell its core, and for any other atom itself
    shares: np.ndarray  # of each atom in its ion's mass
    starts: np.ndarray  # ion i has the `atoms` from starts[i] to starts[i + 1]
    atoms: np.ndarray


class ShellMotion:
    """`ions` moves atoms at the same places, whose cores have their pairs' mass and momentum."""

    def __init__(self, motion: Motion, pairs: np.ndarray) -> None:
        self._motion, self.pairs = motion, pairs
        atoms, constraints = motion.atoms, motion.constraints
        merged, of_atoms = ion_masses(constraints.masses, pairs), np.arange(len(atoms))
        of_atoms[pairs[:, 1]] = pairs[:, 0]
        order = of_atoms.argsort(kind="stable")
        starts = of_atoms[order].searchsorted(np.arange(len(atoms) + 1))
        self._members = _Ions(of_atoms, constraints.masses / merged[of_atoms], starts, order)
        ions = copy.copy(atoms)
        ions.arrays = atoms.arrays | {"masses": merged, "momenta": np.zeros((len(atoms), 3))}
        ions.info = dict(atoms.info)
        # Rigid bonds keep what follows from the masses, so the ions need their own.
        own = {id(bonds): bonds.copy() for bonds in constraints.of_kind(RigidBonds)}
        ions.set_constraint([own.get(id(given), given) for given in constraints.given])
        self.ions = Motion(ions, Constraints(ions), motion.timestep)
        self.count = float(constraints.free_shares[pairs[:, 1]].sum())  # the degrees of freedom
        self._gather, self._spread = pinned(_gather), pinned(_spread)

    def find_ions(self) -> None:
        """Give `ions` their part of the atoms' momenta."""
        ions = self.ions
        ions.atoms.arrays["positions"] = self._motion.atoms.positions
        ions.team = self._motion.team
        ions.team.each(self._gather, plain(self._motion.momenta), self._members, ions.momenta)
        ions.hold()
        ions.project()

    def take_ions_out(self, momenta: np.ndarray) -> None:
        """Leave in the atoms' momenta, or in a copy, the motion within the pairs alone."""
        self.find_ions()
        self.ions.team.each(self._spread, self.ions.momenta, self._members, -1.0, momenta)

    def put_ions_back(self, momenta: np.ndarray) -> None:
        self.ions.team.each(self._spread, self.ions.momenta, self._members, 1.0, momenta)

    def temperature(self) -> float:
        """That of the motion within the pairs, in K."""
        self.take_ions_out(momenta := np.array(self._motion.momenta, float, order="C"))
        return 2 * self._motion.kinetic_energy(momenta) / (self.count * units.kB)


@kernel
def _gather(part: Part, p: np.ndarray, ions: _Ions, totals: np.ndarray) -> None:
    """P = Σ p over the atoms of each ion."""
    assert p.shape[1] == totals.shape[1] == 3
    first, end = share_of(part, len(p))
    for ion in range(np.intp(first), np.intp(end)):
        x = y = z = 0.0
        for n in range(ions.starts[ion], ions.starts[ion + 1]):
            i = np.uintp(ions.atoms[n])
            x, y, z = x + p[i, 0], y + p[i, 1], z + p[i, 2]
        totals[ion, 0], totals[ion, 1], totals[ion, 2] = x, y, z


@kernel
def _spread(part: Part, totals: np.ndarray, ions: _Ions, sign: float, p: np.ndarray) -> None:
    """p = p ± (m/M) P."""
    assert p.shape[1] == totals.shape[1] == 3
    first, end = share_of(part, len(p))
    for i in range(first, end):
        ion, share = np.uintp(ions.of_atoms[i]), sign * ions.shares[i]
        for c in range(3):
            p[i, c] += share * totals[ion, c]
