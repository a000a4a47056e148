"""Atoms that move at a given velocity, or together: `RigidPlate` and `FixVelocity`."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixBondLengths, FixConstraint
from ase.geometry import find_mic
from numpy.typing import ArrayLike

from .._runtime.errors import SlabError
from .._values import checks
from .._values.words import name_atoms
from .adjustable import adjustable
from .integrators import (
    FAULTS_WITH_A_DRIVE,
    FAULTS_WITH_CONSTRAINTS,
    check_integrator,
    steps_under_way,
)
from .plate_record import RECORD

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
        Of the driven components, in ASE's units. It changes `velocity` in each step.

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
    acceleration = 0.0, 0.0, 0.0
    _last_asked = b""  # the places that were last asked for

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
        x, y, z = (checks.finite(f"The acceleration of {name}", it) for it in _three(acceleration))
        self.acceleration = x, y, z
        if np.any(self.acceleration, where=~self.is_driven):
            raise SlabError(f"{name} has an acceleration along a free axis. Give a velocity there.")
        self._checked_for: object = None

    @property
    def velocity(self) -> Velocity:
        return self._velocity

    @velocity.setter
    def velocity(self, velocity: Velocity) -> None:
        label = f"The velocity of {self._name}"
        parts = [None if it is None else checks.finite(label, it) for it in _three(velocity)]
        self._velocity = tuple(parts)

    @property
    def is_driven(self) -> np.ndarray:
        """For x, y and z, whether the velocity is given."""
        return np.array([it is not None for it in self._velocity])

    @property
    def is_rigid(self) -> bool:
        """Whether its atoms move as one along every axis."""
        return all(v is not None or it for v, it in zip(self._velocity, self.together, strict=True))

    @property
    def speeds(self) -> np.ndarray:
        """The velocity, with zero for a free component."""
        return np.array([it or 0.0 for it in self._velocity])

    def get_force(self, atoms: Atoms) -> np.ndarray:
        """The calculator's force on all these atoms together, in eV/Å, any load included."""
        self._masses(atoms)
        return atoms.get_forces(apply_constraint=False)[self.index].sum(axis=0)

    def adjust_positions(self, atoms: Atoms, new: np.ndarray) -> None:
        masses, time = self._masses(atoms), self._time_to_advance(atoms, new)
        old = atoms.positions[self.index]
        moves = adjustable(self._name, atoms, new)[self.index] - old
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
        free = np.where(self.together, mean, moves)
        new[self.index] = old + np.where(self.is_driven, driven, free)

    def _time_to_advance(self, atoms: Atoms, new: np.ndarray) -> float | None:
        """A whole time step once in each, at the first call that moves any atom; None outside one.

        Some integrators set the positions several times in a step, at first to the last ones.
        """
        if not (steps := list(steps_under_way())):
            return None
        step = next(it for it in reversed(steps) if it.dynamics is steps[0].dynamics)
        last, asked = self._last_asked, new.tobytes()
        self._last_asked = asked
        is_at_rest = not atoms.get_momenta().any()
        if id(self) in step.notes or (asked == last and not is_at_rest):
            return 0.0
        step.notes.add(id(self))
        return float(step.dynamics.dt)

    def adjust_momenta(self, atoms: Atoms, momenta: np.ndarray) -> None:
        is_moving = any(self._velocity) or any(self.acceleration)
        check_integrator(self._name, FAULTS_WITH_A_DRIVE if is_moving else FAULTS_WITH_CONSTRAINTS)
        self._share(atoms, momenta, self.speeds)

    def adjust_forces(self, atoms: Atoms, forces: np.ndarray) -> None:
        self._share(atoms, forces, np.zeros(3))

    def adjust_potential_energy(self, atoms: Atoms) -> float:
        """Without this, ASE's dynamics would not call `adjust_forces`."""
        return 0.0

    def _share(self, atoms: Atoms, values: np.ndarray, driven: np.ndarray) -> None:
        """Make momenta or forces proportional to the masses, wherever atoms are not free."""
        masses = self._masses(atoms)
        own = adjustable(self._name, atoms, values)[self.index]
        per_mass = np.where(self.is_driven, driven, np.einsum("ic->c", own) / masses.sum())
        values[self.index] = np.where(
            self.is_driven | self.together, masses[:, None] * per_mass, own
        )

    def _masses(self, atoms: Atoms) -> np.ndarray:
        """Also checks new atoms, and leaves in them what a `FixCartesian` cannot hold."""
        state = len(atoms), self._velocity, [*map(id, atoms.constraints)], atoms.info.get(RECORD)
        if state != self._checked_for:
            checks.mask_fits(self._name, self._mask_length, len(atoms))
            checks.within(self._name, self.index, len(atoms))
            self._check_apart(atoms)
            if any(isinstance(it, FixVelocity) for it in atoms.constraints):
                from .restoring import note_plates, restore_plates  # which make these classes

                restore_plates(atoms)  # others that a file has recorded would be forgotten
                note_plates(atoms)
            self._checked_for = (*state[:3], atoms.info.get(RECORD))
        if atoms.has("masses"):
            return atoms.arrays["masses"].take(self.index)
        return atoms.get_masses().take(self.index)

    def _check_apart(self, atoms: Atoms) -> None:
        for other in atoms.constraints:
            if other is self or not isinstance(other, FixAtoms | FixBondLengths | FixVelocity):
                continue
            theirs = other.pairs if isinstance(other, FixBondLengths) else other.index
            is_twin = type(other) is type(self) and np.array_equal(theirs, self.index)
            if len(shared := np.intersect1d(self.index, theirs)) and not (
                is_twin and all(it is not self for it in atoms.constraints)
            ):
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

    @classmethod
    def restore(cls, atoms: Atoms) -> None:
        """Turn back every `RigidPlate` and `FixVelocity` of atoms that were read from a file."""
        from .restoring import restore_plates  # which makes these classes

        if RECORD not in atoms.info:
            raise SlabError(
                f"The atoms have no info[{RECORD!r}], which a run leaves in a trajectory. Make "
                f"the {cls.__name__} anew, in place of the FixCartesian."
            )
        restore_plates(atoms, is_asked_for=True)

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


def _three(values: Sequence[object]) -> Sequence[object]:
    if np.shape(np.array(values, dtype=object)) != (3,):
        raise SlabError(f"Give one value for each of x, y and z, not {values!r:.60}.")
    return values
