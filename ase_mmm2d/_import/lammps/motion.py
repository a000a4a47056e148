"""How a script lets its atoms move: not at all, at a given velocity, together, or freely."""

import numpy as np
from ase.constraints import FixAtoms, FixCartesian, FixConstraint

from ..._constraints.driven import FixVelocity, RigidPlate
from .fixes import INTEGRATES, Fix, importing, lack
from .state import Simulation

_EQUAL_SPEEDS = 1e-9  # in ASE's unit


class Motion:
    """For each atom and axis, its given speed or NaN, and the number of those it moves with or 0.

    `bodies` are the atoms of each rigid body that may turn.
    """

    def __init__(self, simulation: Simulation, fixes: list[Fix]) -> None:
        self._simulation = simulation
        self._velocities = simulation.atoms.get_velocities()
        self._speeds = np.full(self._velocities.shape, np.nan)
        self._teams = np.zeros(self._velocities.shape, dtype=int)
        self.bodies: list[np.ndarray] = []
        self._hold_the_idle(fixes)
        for fix in fixes:
            with importing(simulation, fix):
                self._take(fix)

    @property
    def immobile(self) -> np.ndarray:
        return (self._speeds == 0).all(axis=1)

    @property
    def is_guided(self) -> np.ndarray:
        """Marks the atoms that one of `constraints` has, other than `FixAtoms`."""
        return (~np.isnan(self._speeds) | (self._teams > 0)).any(axis=1) & ~self.immobile

    def _hold_the_idle(self, fixes: list[Fix]) -> None:
        """A script without any integrator is for minimising, which moves all atoms."""
        lammps = self._simulation.lammps
        others = [
            lammps.group(command.words[2])
            for command in self._simulation.reading.fixes.values()
            if command.words[3].startswith(("nve", "nvt", "npt", "nph", "rigid", "brownian"))
        ]
        moved = [fix.members for fix in fixes if INTEGRATES.fullmatch(fix.style)] + others
        if moved:
            self._speeds[~np.any(moved, axis=0)] = 0.0

    def _take(self, fix: Fix) -> None:
        members = fix.members & ~self.immobile
        axes = [axis for axis, word in enumerate(fix.arguments[:3]) if word != "NULL"]
        if not members.any():
            return
        if fix.style in ("setforce", "aveforce") and "region" in fix.arguments:
            lack(self._simulation, fix, "it has a region")
        elif fix.style == "setforce":
            if any(self._simulation.constant(fix.arguments[axis]) for axis in axes):
                lack(self._simulation, fix, "the force is not zero")
            else:
                self._coast(fix, members, axes)
        elif fix.style == "nve/noforce":
            self._coast(fix, members, [0, 1, 2])
        elif fix.style == "aveforce":
            if axes and np.ptp(self._simulation.atoms.get_masses()[members]):
                lack(self._simulation, fix, "equal forces would tear unequal masses apart")
            else:
                self._join(members, axes)
        elif fix.style == "move":
            self._take_move(fix, members)
        elif fix.style.startswith("rigid"):
            self._take_rigid(fix)

    def _coast(self, fix: Fix, members: np.ndarray, axes: list[int]) -> None:
        """With no force, atoms keep the velocity that they have."""
        speeds = self._velocities[members][:, axes]
        if axes and np.ptp(speeds, axis=0).max() > _EQUAL_SPEEDS:
            lack(self._simulation, fix, "its atoms would coast apart; give them one velocity")
        else:
            self._speeds[np.ix_(members, np.array(axes, dtype=int))] = speeds[0]

    def _join(self, members: np.ndarray, axes: list[int]) -> None:
        self._teams[np.ix_(members, np.array(axes, dtype=int))] = self._teams.max() + 1

    def _take_move(self, fix: Fix, members: np.ndarray) -> None:
        if fix.arguments[0] != "linear":
            lack(self._simulation, fix, "only linear motion is read")
            return
        for axis, word in enumerate(fix.arguments[1:4]):
            if word != "NULL":
                speed = float(word) * lattice_scale(self._simulation, fix, axis)
                self._speeds[members, axis] = speed / self._simulation.time

    def _take_rigid(self, fix: Fix) -> None:
        bodies = _bodies_of(self._simulation, fix)
        if bodies is None or "infile" in fix.arguments:
            lack(self._simulation, fix, "its bodies come from a file or a variable")
            return
        switches = _switches(fix, len(bodies))
        masses = self._simulation.atoms.get_masses()
        for body, (forces, torques) in zip(bodies, switches, strict=True):
            members = np.isin(np.arange(len(masses)), body) if not torques.all() else None
            if forces.all() and torques.all():
                self.bodies.append(body)
            elif members is None or torques.any():
                lack(self._simulation, fix, "a body may turn about some axes only, or while held")
            else:
                self._join(members, [0, 1, 2])
                mean = masses[body] @ self._velocities[body] / masses[body].sum()
                mean[np.abs(mean) < _EQUAL_SPEEDS] = 0.0
                self._speeds[np.ix_(members, ~forces)] = mean[~forces]

    def constraints(self) -> list[FixConstraint]:
        """One for each set of atoms that are held alike."""
        is_driven = ~np.isnan(self._speeds)
        table = np.hstack(
            (is_driven, np.nan_to_num(self._speeds), np.where(is_driven, 0, self._teams))
        )
        held = np.flatnonzero(table.any(axis=1))
        rows, kinds = np.unique(table[held], axis=0, return_inverse=True)
        made: list[FixConstraint] = []
        for n, (driven, speeds, teams) in enumerate(rows.reshape(-1, 3, 3)):
            atoms, together = held[kinds.ravel() == n], teams > 0
            velocity = [
                float(it) if given else None for it, given in zip(speeds, driven, strict=True)
            ]
            if not speeds.any() and not together.any():
                made.append(FixAtoms(atoms) if driven.all() else FixCartesian(atoms, driven > 0))
            elif (together | (driven > 0)).all():
                made.append(RigidPlate(atoms, velocity))
            else:
                made.append(FixVelocity(atoms, velocity, together.tolist()))
        return made


def lattice_scale(simulation: Simulation, fix: Fix, axis: int) -> float:
    """Lengths of these fixes are in lattice spacings unless it says otherwise."""
    return 1.0 if fix.after("units") == ["box"] else simulation.lammps.number("xyz"[axis] + "lat")


def _bodies_of(simulation: Simulation, fix: Fix) -> list[np.ndarray] | None:
    members = np.flatnonzero(fix.members)
    match fix.arguments:
        case "single", *_:
            return [members]
        case "molecule", *_:
            ids = simulation.atoms.arrays["mol-id"][members]
            order = ids.argsort(kind="stable")
            return np.split(members[order], np.flatnonzero(np.diff(ids[order])) + 1)
        case "group", count, *names:
            masks = [simulation.lammps.group(name) for name in names[: int(count)]]
            return [np.flatnonzero(mask & fix.members) for mask in masks]
    return None


def _switches(fix: Fix, count: int) -> np.ndarray:
    """For each body, whether the force and the torque act along each axis."""
    switches = np.ones((count, 2, 3), dtype=bool)
    for at, word in enumerate(fix.arguments):
        if word in ("force", "torque"):
            first, star, last = fix.arguments[at + 1].partition("*")
            chosen = slice(int(first or 1) - 1, int(last or count) if star else int(first))
            switches[chosen, int(word == "torque")] = [
                it == "on" for it in fix.arguments[at + 2 : at + 5]
            ]
    return switches
