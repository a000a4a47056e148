"""The kicks and drifts of velocity Verlet, with the constraints imposed as in RATTLE."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian

from .._ase.calculator import MMM2DCalculator, forces_after_a_move
from .._constraints.bonds.constraint import RigidBonds
from .._constraints.driven import FixVelocity, RigidPlate
from .._constraints.inventory import constrain_momenta, plates_of, usable_masses
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._values.checks import plain

_COMPILED = RigidBonds, FixAtoms, FixCartesian, FixVelocity, RigidPlate
_LONGEST_MOVE = 2.0  # Å in a step


class _Components(NamedTuple):
    """Flat, with three values for each atom."""

    masses: np.ndarray
    inverse_masses: np.ndarray
    is_free: np.ndarray  # 1.0 or 0.0


class Motion:
    """Moves the atoms in place. If any constraint is not compiled, all go through ASE's methods."""

    def __init__(self, atoms: Atoms, is_free: np.ndarray, timestep: float) -> None:
        self._atoms, self._timestep = atoms, timestep
        self._masses = usable_masses(atoms)  # only held atoms can be without
        is_compiled = all(
            type(it) in _COMPILED and not any(getattr(it, "acceleration", ()))
            for it in atoms.constraints
        )
        compiled = atoms.constraints if is_compiled else []
        self._through_ase = [] if is_compiled else list(atoms.constraints)
        self._molecules = [it._molecules(atoms) for it in compiled if type(it) is RigidBonds]
        plates = plates_of(atoms)
        self._drives = [it for it in plates if it.speeds.any() or any(it.acceleration)]
        self._tied = [
            (it.index, int(axis))
            for it in plates
            for axis in np.flatnonzero(~it.is_driven & it.together & is_compiled)
        ]
        free = is_free.ravel() | (not is_compiled)
        each = self._masses.repeat(3)
        self._components = _Components(each, 1 / each, free.astype(float))
        self._held = np.flatnonzero(~free)
        speeds = np.zeros((len(atoms), 3))
        for plate in plates:
            speeds[plate.index] = plate.speeds
            plate.adjust_forces(atoms, np.zeros((len(atoms), 3)))  # checks it, and marks the atoms
        self._held_momenta = (speeds.ravel() * each)[self._held]
        self._new = np.empty((len(atoms), 3))
        self._kinetic_energy = pinned(_kinetic_energy)
        self._kick, self._advance, self._commit = pinned(_kick), pinned(_advance), pinned(_commit)

    @property
    def is_constrained(self) -> bool:
        """Whether a change of single components may need `project`."""
        return bool(self._molecules or self._through_ase or self._tied)

    @property
    def is_compiled(self) -> bool:
        return not self._through_ase

    def forces(self) -> np.ndarray:
        """With those of constraints that act as forces. They are for reading only."""
        atoms = self._atoms
        if self._through_ase or atoms.calc is None:
            return plain(atoms.get_forces(md=True))
        return plain(atoms.calc.get_forces(atoms))

    def forces_after_drift(self, is_undisturbed: bool) -> np.ndarray:
        """`forces` within a step, which began with the calculator up to date."""
        if self._through_ase:
            return self.forces()
        return plain(forces_after_a_move(self._atoms.calc, self._atoms, is_undisturbed))

    def potential_energy(self) -> float:
        """Right after `forces`, which spares our calculator a second look at the atoms."""
        calculator = self._atoms.calc
        if type(calculator) is MMM2DCalculator and not self._through_ase:
            return float(calculator.results["energy"])
        return float(self._atoms.get_potential_energy())

    def driving_power(self, forces: np.ndarray) -> float:
        """What holds the driven atoms at their velocity works against the forces on them."""
        if not self._drives:
            return 0.0
        if self._through_ase:  # those have had their say
            forces = self._atoms.get_forces(apply_constraint=False)
        power = 0.0
        for drive in self._drives:
            needed = self._masses.take(drive.index).sum() * np.array(drive.acceleration)
            power += (needed - np.einsum("ic->c", forces.take(drive.index, axis=0))) @ drive.speeds
        return float(power)

    def kinetic_energy(self, momenta: np.ndarray | None = None) -> float:
        """Of the atoms' momenta, or of others."""
        momenta = plain(self._atoms.arrays["momenta"] if momenta is None else momenta)
        return self._kinetic_energy(momenta.ravel(), self._components)

    def kick(self, forces: np.ndarray, time: float) -> None:
        momenta = self._atoms.arrays["momenta"]
        reach = _LONGEST_MOVE / self._timestep
        too_fast = self._kick(momenta.ravel(), forces.ravel(), self._components, time, reach)
        self._tie(momenta)
        if too_fast:
            self._check_moves(momenta, forces)

    def _check_moves(self, momenta: np.ndarray, forces: np.ndarray) -> None:
        """A kick that the constraints take back, as on a frozen wall or a light site, is none.

        Taking it back now changes no step, and keeps a site from being flung across the cell.
        """
        if np.isfinite(momenta).all():
            self.project()
        moves = np.abs(momenta).max(axis=1) / self._masses * self._timestep
        atom = int(np.nan_to_num(moves, nan=np.inf).argmax())
        if not moves[atom] <= _LONGEST_MOVE:
            raise SlabError(
                f"Atom {atom} would move by {moves[atom]:.3g} Å in one step, and the force on "
                f"it is {np.linalg.norm(forces[atom]):.3g} eV/Å."
            )

    def drift(self, time: float) -> None:
        """The momenta become those that would have led to the constrained positions."""
        atoms, new = self._atoms, self._new
        positions, momenta = atoms.positions.ravel(), atoms.arrays["momenta"].ravel()
        if not (self._molecules or self._through_ase):
            self._advance(positions, momenta, self._components, time, positions)
            return
        self._advance(positions, momenta, self._components, time, new.ravel())
        for molecules in self._molecules:
            molecules.adjust(atoms, new, are_positions=True)
        for constraint in self._through_ase:
            constraint.adjust_positions(atoms, new)
        self._commit(positions, momenta, self._components, time, new.ravel())

    def hold(self) -> None:
        """Give fixed and driven components their momenta. Kicks and drifts leave those alone."""
        self._atoms.arrays["momenta"].ravel()[self._held] = self._held_momenta

    def project(self) -> None:
        """Take from the momenta what the constraints do not allow."""
        atoms = self._atoms
        momenta = atoms.arrays["momenta"]
        for molecules in self._molecules:
            molecules.adjust(atoms, momenta, are_positions=False)
        if self._through_ase:
            constrain_momenta(atoms, momenta)
        self._tie(momenta)

    def _tie(self, momenta: np.ndarray) -> None:
        for members, axis in self._tied:
            _share_momentum(momenta, self._masses, members, axis)


@kernel
def _kick(p: np.ndarray, forces: np.ndarray, of: _Components, time: float, speed: float) -> int:
    """p += F t where free. Returns how many components are then beyond a speed, or NaN."""
    too_fast = 0
    for n in range(len(p)):
        p[n] += time * forces[n] if of.is_free[n] else 0.0
        too_fast += not abs(p[n]) <= speed * of.masses[n]
    return too_fast


@kernel
def _advance(x: np.ndarray, p: np.ndarray, of: _Components, time: float, new: np.ndarray) -> None:
    """new = x + t p/m."""
    for n in range(len(x)):
        new[n] = x[n] + time * p[n] * of.inverse_masses[n]


@kernel
def _commit(x: np.ndarray, p: np.ndarray, of: _Components, time: float, new: np.ndarray) -> None:
    """p = m (new − x)/t where free, and then x = new."""
    for n in range(len(x)):
        p[n] = (new[n] - x[n]) * of.masses[n] * (1 / time) if of.is_free[n] else p[n]
        x[n] = new[n]


@kernel
def _share_momentum(p: np.ndarray, masses: np.ndarray, members: np.ndarray, axis: int) -> None:
    """p_i = m_i Σ p/Σ m, along one axis."""
    momentum = mass = 0.0
    for i in members:
        momentum += p[i, axis]
        mass += masses[i]
    for i in members:
        p[i, axis] = masses[i] * (momentum / mass)


@kernel
def _kinetic_energy(p: np.ndarray, of: _Components) -> float:
    """Σ p²/2m."""
    x = y = z = 0.0
    for n in range(0, len(p), 3):
        x += p[n] ** 2 * of.inverse_masses[n]
        y += p[n + 1] ** 2 * of.inverse_masses[n]
        z += p[n + 2] ** 2 * of.inverse_masses[n]
    return 0.5 * (x + y + z)
