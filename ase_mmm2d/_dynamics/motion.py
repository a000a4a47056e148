"""The kicks and drifts of velocity Verlet, with the constraints imposed as in RATTLE."""

from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._constraints.bonds.constraint import RigidBonds
from .._constraints.constraint_set import Constraints
from .._constraints.plates import FixVelocity, Velocity
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._values.checks import plain

_LONGEST_MOVE = 2.0  # Å in a step


class _Components(NamedTuple):
    """Flat arrays, with three values for each atom."""

    masses: np.ndarray
    inverse_masses: np.ndarray
    is_free: np.ndarray  # 1.0 or 0.0


Phase = tuple[np.ndarray, np.ndarray, list[Velocity]]  # positions, momenta, and those of the drives


class Motion:
    """Moves the atoms in place. If any constraint is not compiled, all go through ASE's methods."""

    def __init__(self, atoms: Atoms, constraints: Constraints, timestep: float) -> None:
        self.atoms, self.constraints, self.timestep = atoms, constraints, timestep
        self._masses, is_compiled = constraints.masses, constraints.are_compiled
        self._through_ase = [] if is_compiled else constraints.given
        bonds = constraints.of_kind(RigidBonds) if is_compiled else []
        self._molecules = [constraint._molecules(atoms) for constraint in bonds]
        self._drives = [plate for plate in constraints.plates if plate._is_moving]
        self._tied = [
            (plate.index.copy(), int(axis))
            for plate in constraints.plates
            for axis in np.flatnonzero(~plate.is_driven & plate.together & is_compiled)
        ]
        # Whether a change of single components may need `project`.
        self.is_constrained = bool(self._molecules or self._through_ase or self._tied)
        is_free = (constraints.free_shares.ravel() > 1e-12) | (not is_compiled)
        each = self._masses.repeat(3)
        self._components = _Components(each, 1 / each, is_free.astype(float))
        self._held = np.flatnonzero(~is_free)
        self._new = np.empty((len(atoms), 3))
        self._kinetic_energy = pinned(_kinetic_energy)
        self._kick, self._advance, self._commit = pinned(_kick), pinned(_advance), pinned(_commit)

    @property
    def momenta(self) -> np.ndarray:
        return self.atoms.arrays["momenta"]

    def save(self) -> Phase:
        """All that a step changes, so that one which fails can be taken back."""
        velocities = [drive.velocity for drive in self._drives]
        return self.atoms.positions.copy(), self.momenta.copy(), velocities

    def go_back(self, saved: Phase) -> None:
        self.atoms.positions[:], self.momenta[:], velocities = saved
        for drive, velocity in zip(self._drives, velocities, strict=True):
            drive.velocity = velocity

    def driving_power(self, forces: np.ndarray) -> float:
        """The power that holds the driven atoms at their velocity, against the forces on them."""
        if not self._drives:
            return 0.0
        if self._through_ase:  # those have had their say
            forces = self.atoms.get_forces(apply_constraint=False)
        power = 0.0
        for drive in self._drives:
            needed = self._masses.take(drive.index).sum() * np.array(drive.acceleration)
            power += (needed - np.einsum("ic->c", forces.take(drive.index, axis=0))) @ drive.speeds
        return float(power)

    def kinetic_energy(self, momenta: np.ndarray | None = None) -> float:
        """That of the atoms' momenta, or of others."""
        momenta = plain(self.momenta if momenta is None else momenta)
        return self._kinetic_energy(momenta.ravel(), self._components)

    def kick(self, forces: np.ndarray, time: float) -> None:
        momenta, reach = self.momenta, _LONGEST_MOVE / self.timestep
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
        moves = np.abs(momenta).max(axis=1) / self._masses * self.timestep
        atom = int(np.nan_to_num(moves, nan=np.inf).argmax())
        if not moves[atom] <= _LONGEST_MOVE:
            raise SlabError(
                f"Atom {atom} would move by {moves[atom]:.3g} Å in one step, and the force on "
                f"it is {np.linalg.norm(forces[atom]):.3g} eV/Å."
            )

    def drift(self, time: float) -> None:
        """Move the atoms. The momenta become those that lead to the constrained positions."""
        atoms, new = self.atoms, self._new
        positions, momenta = atoms.positions.ravel(), self.momenta.ravel()
        if not (self._molecules or self._through_ase):
            self._advance(positions, momenta, self._components, time, positions)
            return
        self._advance(positions, momenta, self._components, time, new.ravel())
        for molecules in self._molecules:
            molecules.adjust(atoms, new, are_positions=True)
        for constraint in self._through_ase:
            if getattr(type(constraint), "adjust_positions", None) is FixVelocity.adjust_positions:
                constraint._advance(atoms, new, time)  # type: ignore[attr-defined]
            else:
                constraint.adjust_positions(atoms, new)
        self._commit(positions, momenta, self._components, time, new.ravel())

    def hold(self) -> None:
        """Give fixed and driven components their momenta. Kicks and drifts leave those alone."""
        momenta = self.momenta
        momenta.ravel()[self._held] = 0.0
        for drive in () if self._through_ase else self._drives:
            momenta[drive.index] += self._masses[drive.index, None] * drive.speeds

    def project(self) -> None:
        """Take from the momenta what the constraints do not allow."""
        atoms, momenta = self.atoms, self.momenta
        for molecules in self._molecules:
            molecules.adjust(atoms, momenta, are_positions=False)
        for constraint in self.constraints.on_momenta if self._through_ase else ():
            constraint.adjust_momenta(atoms, momenta)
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
