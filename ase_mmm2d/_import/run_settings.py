"""What an importer says of the input's own run: `info["dynamics"]` and `info["steps"]`."""

import dataclasses
import os

import ase.io
import numpy as np
from ase import Atoms

from .._constraints.constraint_set import Constraints
from .._dynamics.degrees_of_freedom import DegreesOfFreedom
from .._dynamics.thermostat import Thermostat
from .._runtime.errors import SlabError
from .report import Report

Start = Atoms | str | os.PathLike[str]
BAROSTAT = (
    "a barostat; HoldTension(dynamics, tension, temperature_K) holds the tension in the plane, and "
    "a RigidPlate with a ConstantForce is a piston"
)


def read_start(start: Start | None) -> Atoms | None:
    if isinstance(start, str | os.PathLike):
        return ase.io.read(os.fspath(start), -1)  # type: ignore[return-value]
    if not isinstance(start, Atoms | None):
        raise SlabError(f"start must be Atoms, or a file that ASE reads; not {start!r:.60}.")
    return start


class RunSettings:
    """The input's time step in ASE's unit, and its thermostats. Set the constraints first."""

    def __init__(self, atoms: Atoms, timestep: float, steps: int, report: Report) -> None:
        self._atoms, self._report = atoms, report
        self.timestep, self.steps = timestep, steps
        self.thermostats: list[Thermostat] = []
        self.remove_drift = np.zeros(3, dtype=bool)
        self._constraints = Constraints(atoms)
        self.is_free = DegreesOfFreedom(atoms, self._constraints, ()).is_free

    def add(self, thermostat: Thermostat, members: np.ndarray, source: str, *names: str) -> None:
        """Add a thermostat for the atoms of a mask, or report why they cannot have it."""
        acts = members & (self.is_free & thermostat.axes).any(axis=1)
        if not acts.any():
            return
        members = members & self.is_free.any(axis=1)
        indices = None if members.all() else np.flatnonzero(members)
        thermostat = dataclasses.replace(thermostat, indices=indices)
        try:
            DegreesOfFreedom(self._atoms, self._constraints, (*self.thermostats, thermostat))
        except SlabError as error:
            self._report.lack(f"{source} ({str(error).partition('. ')[0]})", *names)
        else:
            self.thermostats.append(thermostat)

    def covers_all(self, members: np.ndarray) -> bool:
        """Whether a mask has every atom that can move."""
        return not self.is_free[~members].any()

    def store(self) -> None:
        self._atoms.info["steps"] = self.steps
        self._atoms.info["dynamics"] = {
            "timestep": self.timestep,
            "thermostats": list(self.thermostats),
            "remove_drift": self.remove_drift.tolist(),
        }
        self._report.note(
            'To run it: SlabDynamics(atoms, **atoms.info["dynamics"]).run(atoms.info["steps"])'
        )
