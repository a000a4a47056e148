"""Atoms that move at a given velocity, or together: `RigidPlate` and `FixVelocity`."""

import operator
from collections.abc import Sequence
from types import FrameType

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixBondLengths, FixConstraint
from ase.geometry import find_mic
from numpy.typing import ArrayLike

from .._runtime.errors import SlabError
from .._values import checks
from .._values.frozen import fingerprint
from .._values.words import name_atoms
from .ase_integrators import (
    FAULTS_WITH_A_DRIVE,
    FAULTS_WITH_CONSTRAINTS,
    check_integrator,
    has_returned,
    steps_under_way,
)
from .in_place import working_copy, write_back
from .plate_record import RECORD, OwnRecord, plates_in, record_of

Velocity = Sequence[float | None]
_LONGEST_MOVE = 1.0  # Å in a step; a longer one may be a wrap around the cell


class FixVelocity(FixConstraint):
    """Drives atoms at a given velocity along some axes, and leaves them free along the others.

    Files hold this constraint as a `FixCartesian`, which is turned back when the atoms get an
    `MMM2DCalculator` or go into `SlabDynamics`.

    Parameters
    ----------
    indices : array_like
        The atoms, or a mask.
    velocity : (float or None,) * 3
        Along x, y and z, in ASE's units. None is a free component. It may be changed in a run.
    together : (bool,) * 3
        The free axes along which the atoms move as one.
    acceleration : (float,) * 3
        Of the driven components, in ASE's units. It changes `velocity` in each step of the
        dynamics, and may be changed in a run too.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import FixVelocity
    >>> atoms = Atoms("Ar", constraint=FixVelocity([0], (0.5, None, 0)))
    >>> atoms.set_velocities([(1, 1, 1)])
    >>> atoms.get_velocities().tolist()
    [[0.5, 1.0, 0.0]]
    """

    __module__ = "ase_mmm2d"
    _last_steps: Sequence[FrameType] = ()  # the calls of a step within which it last advanced
    _checked_for: object = None

    def __init__(
        self,
        indices: ArrayLike,
        velocity: Velocity,
        together: Sequence[bool] = (False,) * 3,
        acceleration: Sequence[float] = (0.0,) * 3,
    ) -> None:
        self._name = name = type(self).__name__
        self._mask_length = checks.mask_length(indices)
        self.index = checks.atom_set(f"The indices of {name}", indices)
        if not len(self.index):
            raise SlabError(f"{name} is empty. Give it the indices of at least one atom.")
        self.velocity = velocity
        self.together = checks.axis_flags(f"{name}'s together", together)
        self.acceleration = acceleration

    @property
    def velocity(self) -> Velocity:
        return self._velocity

    @velocity.setter
    def velocity(self, velocity: Velocity) -> None:
        label = f"The velocity of {self._name}"
        parts = [None if part is None else checks.finite(label, part) for part in _three(velocity)]
        self._check_axes(parts, self.acceleration)
        self._velocity = tuple(parts)

    @property
    def acceleration(self) -> Sequence[float]:
        return vars(self).get("acceleration", (0.0, 0.0, 0.0))  # where pickles have it

    @acceleration.setter
    def acceleration(self, acceleration: Sequence[float]) -> None:
        label = f"The acceleration of {self._name}"
        parts = [checks.finite(label, part) for part in _three(acceleration)]
        self._check_axes(self._velocity, parts)
        vars(self)["acceleration"] = tuple(parts)

    def _check_axes(self, velocity: Velocity, acceleration: Sequence[float]) -> None:
        if any(gain and speed is None for speed, gain in zip(velocity, acceleration, strict=True)):
            raise SlabError(
                f"{self._name} has an acceleration along a free axis. Give a velocity there, or "
                "no acceleration."
            )

    @property
    def _is_moving(self) -> bool:
        return any(self._velocity) or any(self.acceleration)

    def _definition(self) -> object:
        """All that it is, but for the size of its velocity and acceleration."""
        kind = [speed is None for speed in self._velocity], self._is_moving, any(self.acceleration)
        return fingerprint(self.index), [*self.together], kind

    @property
    def is_driven(self) -> np.ndarray:
        """For x, y and z, whether the velocity is given."""
        return np.array([speed is not None for speed in self._velocity])

    @property
    def is_rigid(self) -> bool:
        """Whether its atoms move as one along every axis."""
        return bool((self.is_driven | self.together).all())

    @property
    def speeds(self) -> np.ndarray:
        """The velocity, with zero for a free component."""
        return np.array([speed or 0.0 for speed in self._velocity])

    def get_force(self, atoms: Atoms) -> np.ndarray:
        """The calculator's force on all these atoms together, in eV/Å, any load included."""
        self._meet(atoms)
        return atoms.get_forces(apply_constraint=False)[self.index].sum(axis=0)

    def adjust_positions(self, atoms: Atoms, new: np.ndarray) -> None:
        positions = working_copy(self._name, atoms, new)
        self._advance(atoms, positions, self._time_to_advance(atoms, positions))
        write_back(self._name, new, positions)

    def _advance(self, atoms: Atoms, new: np.ndarray, time: float | None) -> None:
        """Put its atoms where they are after a time. Without one, they keep their shape."""
        masses, old = self._masses(atoms), atoms.positions[self.index]
        moves = new[self.index] - old
        if time is None:  # a frame that is being loaded may be wrapped otherwise
            unwrapped = moves[0] + find_mic(moves - moves[0], atoms.cell, atoms.pbc)[0]
            old, moves = old + (moves - unwrapped), unwrapped
        elif np.abs(moves).max() > _LONGEST_MOVE:
            expected = time * self.speeds
            unwrapped = expected + find_mic(moves - expected, atoms.cell, atoms.pbc)[0]
            old, moves = old + (moves - unwrapped), unwrapped
        mean = np.einsum("i,ic", masses, moves) / masses.sum()
        driven = np.where(self.speeds == 0, 0.0, mean) if time is None else time * self.speeds
        if time and any(self.acceleration):
            gain = time * np.array(self.acceleration)
            driven = driven + time * gain / 2
            self.velocity = np.where(self.is_driven, self.speeds + gain, np.array(None)).tolist()
            self._meet(atoms)
        free = np.where(self.together, mean, moves)
        new[self.index] = old + np.where(self.is_driven, driven, free)

    def _time_to_advance(self, atoms: Atoms, new: np.ndarray) -> float | None:
        """A whole time step once in each, at the first call that moves any atom; None outside one.

        Some integrators set the positions several times in a step. A step and those that it calls
        count as one, but two that it calls in turn as two.
        """
        dynamics, steps = steps_under_way(atoms)
        if dynamics is None or not steps:
            if dynamics and any(self.acceleration):
                raise SlabError(
                    f"{type(dynamics).__name__} moves the atoms outside its method step, so "
                    f"{self._name} cannot tell the time for its acceleration. Take each step in a "
                    "method of that name, or use SlabDynamics."
                )
            return None
        has_advanced = self._last_steps and all(map(operator.is_, steps, self._last_steps))
        if has_advanced or (np.array_equal(new, atoms.positions) and atoms.get_momenta().any()):
            return 0.0
        self._last_steps = steps
        return float(dynamics.dt)

    def adjust_momenta(self, atoms: Atoms, momenta: np.ndarray) -> None:
        faults = FAULTS_WITH_A_DRIVE if self._is_moving else FAULTS_WITH_CONSTRAINTS
        check_integrator(atoms, self._name, faults)
        self._share(atoms, momenta, are_momenta=True)

    def adjust_forces(self, atoms: Atoms, forces: np.ndarray) -> None:
        if self._last_steps and has_returned(self._last_steps[0]):
            self._last_steps = ()  # they would keep the whole run in memory
        self._share(atoms, forces, are_momenta=False)

    def adjust_potential_energy(self, atoms: Atoms) -> float:
        """Without this, ASE's dynamics would not call `adjust_forces`."""
        return 0.0

    def _share(self, atoms: Atoms, values: np.ndarray, are_momenta: bool) -> None:
        """Make momenta or forces proportional to the masses, wherever atoms are not free."""
        masses, adjusted = self._masses(atoms), working_copy(self._name, atoms, values)
        for axis, speed in enumerate(self._velocity):
            column = adjusted[:, axis]
            if speed is not None:
                column[self.index] = masses * speed if are_momenta else 0.0
            elif self.together[axis]:
                column[self.index] = masses * (column[self.index].sum() / masses.sum())
        write_back(self._name, values, adjusted)

    def _masses(self, atoms: Atoms) -> np.ndarray:
        self._meet(atoms)
        return (atoms.arrays["masses"] if atoms.has("masses") else atoms.get_masses())[self.index]

    def _meet(self, atoms: Atoms) -> None:
        """Check it against the atoms, and leave in their `info` what a file would lose of it."""
        own = self.index.tobytes(), self._velocity, [*self.together], self.acceleration
        state = len(atoms), [*map(id, atoms.constraints)], own
        if (state, atoms.info.get(RECORD)) != self._checked_for:
            checks.mask_fits(self._name, self._mask_length, len(atoms))
            checks.within(self._name, self.index, len(atoms))
            self._check_apart(atoms)
            if plates_of(atoms):
                restore_plates(atoms)  # others that a file has recorded would be forgotten
                atoms.info[RECORD] = record_of(plates_of(atoms))
            self._checked_for = state, atoms.info.get(RECORD)

    def _check_apart(self, atoms: Atoms) -> None:
        for other in atoms.constraints:
            if other is self or not isinstance(other, FixAtoms | FixBondLengths | FixVelocity):
                continue
            theirs = other.pairs if isinstance(other, FixBondLengths) else other.index
            is_twin = type(other) is type(self) and np.array_equal(theirs, self.index)
            shared = np.intersect1d(self.index, theirs)
            if len(shared) and not (is_twin and self not in atoms.constraints):
                raise SlabError(
                    f"{self._name} and {type(other).__name__} both hold {name_atoms(shared)}, and "
                    "would undo each other. Leave those out of one."
                )

    def get_removed_dof(self, atoms: Atoms) -> int:
        count = len(self.index)
        return int(np.where(self.is_driven, count, np.where(self.together, count - 1, 0)).sum())

    def get_indices(self) -> np.ndarray:
        return self.index.copy()

    def index_shuffle(self, atoms: Atoms, ind: ArrayLike) -> None:
        kept = np.flatnonzero(np.isin(np.arange(len(atoms))[ind], self.index))  # type: ignore[index]
        if not len(kept):
            raise IndexError("Constraint not part of slice")
        self.index = kept
        self._mask_length = self._checked_for = None

    def todict(self) -> dict[str, object]:
        """ASE reads no constraint that is not its own."""
        arguments = {"a": self.index.tolist(), "mask": self.is_driven.tolist()}
        return {"name": "FixCartesian", "kwargs": arguments}

    def __getstate__(self) -> dict[str, object]:
        """A copy has met no atoms and no run."""
        met = "_last_steps", "_checked_for"
        return {name: value for name, value in vars(self).items() if name not in met}

    def __repr__(self) -> str:
        return f"{self._name}({len(self.index)} atoms, velocity={self.velocity})"


class RigidPlate(FixVelocity):
    """Atoms that move as one, without turning: a piston, or a wall that shears.

    Parameters
    ----------
    indices : array_like
        The atoms, or a mask.
    velocity : (float or None,) * 3
        Along x, y and z, in ASE's units. None is a component that follows the force.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import RigidPlate
    >>> atoms = Atoms("Ar2", [(0, 0, 0), (3, 0, 0)], constraint=RigidPlate([0, 1]))
    >>> atoms.set_velocities([(1, 1, 1), (0, 0, 0)])
    >>> atoms.get_velocities().tolist()
    [[0.0, 0.0, 0.5], [0.0, 0.0, 0.5]]
    """

    __module__ = "ase_mmm2d"

    def __init__(self, indices: ArrayLike, velocity: Velocity = (0, 0, None)) -> None:
        super().__init__(indices, velocity, together=(True,) * 3)


def plates_of(atoms: Atoms) -> list[FixVelocity]:
    return [constraint for constraint in atoms.constraints if isinstance(constraint, FixVelocity)]


def restore_plates(atoms: Atoms, stored: str | None = None, is_asked_for: bool = False) -> None:
    """Put back the plates that a file has recorded, in `info` or in the calculator's options.

    Each takes the place of its `FixCartesian`. If it `is_asked_for`, it needs none. A record that
    the atoms' own plates have written restores nothing, since a `FixCartesian` beside it is the
    user's. That record is only brought up to date, lest it bring back a plate that has gone.
    """
    if (record := atoms.info.get(RECORD, stored)) is None:
        return
    if not isinstance(record, OwnRecord):
        if not (found := plates_in(record, atoms, is_asked_for)):
            return
        constraints = list(atoms.constraints)
        for stand_in, indices, (name, velocity, together, *more) in found:
            plate = (RigidPlate if name == "RigidPlate" else FixVelocity)(indices, velocity)
            plate.together = tuple(together)
            plate.acceleration = more[0] if more else (0.0, 0.0, 0.0)
            place = constraints.index(stand_in) if stand_in else len(constraints)
            constraints[place : place + 1] = [plate]
        atoms.set_constraint(constraints)
    atoms.info[RECORD] = record_of(plates_of(atoms))


def _three(values: Sequence[object]) -> Sequence[object]:
    if np.shape(np.array(values, dtype=object)) != (3,):
        raise SlabError(f"Give one value for each of x, y and z, not {values!r:.60}.")
    return values
