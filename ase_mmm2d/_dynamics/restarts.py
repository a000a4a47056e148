"""Saves a run with its observers, and lets the same script go on with it."""

import collections
import copy
import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from ase import units

from .._runtime.errors import SlabError
from .._values.resumable import Resumable, Sums, resume, sums_of
from .appending import Bookmark
from .integrator import BathState
from .output import Name, writable_path
from .random_numbers import RandomNumbers
from .restart_file import Restart, read_restart, write_restart
from .settings import apply_changes, changes_since, settings_of

if TYPE_CHECKING:
    from .slab_dynamics import SlabDynamics


@dataclasses.dataclass
class RunState:
    """What a run carries from step to step, besides its atoms."""

    random: RandomNumbers
    draws: int = 0  # the steps taken; `nsteps` misses those of a plain call of `step`
    clock: float = 0.0  # the time of those steps, which may have had different lengths
    ramp_starts: dict[str, float] = dataclasses.field(default_factory=dict)  # on that clock
    baths: list[BathState] = dataclasses.field(default_factory=list)
    put_in: float = 0.0  # eV, by thermostats and driving
    potential: float | None = None  # eV, as the last step left it
    has_been_observed: bool = False  # at the start

    def advance(self, time: float, baths: list[BathState], put_in: float, potential: float) -> None:
        self.draws += 1
        self.clock += time
        self.baths, self.potential = baths, potential
        self.put_in += put_in


class Restarts:
    """A script that runs again also repeats what it did between its runs, such as setting momenta.

    So the file is applied at once, and again at each call of `run` up to the one that wrote it.
    """

    def __init__(self, name: Name, dynamics: "SlabDynamics", state: RunState) -> None:
        self.path = writable_path("restart", name)
        self._dynamics, self._state = dynamics, state
        self._first_cell = dynamics.atoms.cell.array.copy()
        self._first_settings = settings_of(dynamics.atoms)
        self._first_thermostats = dynamics.thermostats
        self._loaded: Restart | None = None
        self._unclaimed: dict[str, Sums] = {}  # of observers that are not attached yet
        self.bookmarks: dict[str, Bookmark] = {}
        if self.path.exists():
            self._load(read_restart(self.path, dynamics.atoms))

    @property
    def is_replaying(self) -> bool:
        """Whether the script is still repeating what an earlier job has done."""
        return self._loaded is not None

    def _load(self, restart: Restart) -> None:
        if not np.isclose(restart.state["timestep"], self._dynamics.dt, rtol=1e-12):
            raise SlabError(
                f"The run in {self.path} has a time step of "
                f"{restart.state['timestep'] / units.fs:g} fs. Keep that, or start a new run from "
                "its last frame with another restart file."
            )
        self._loaded, self._first_cell = restart, restart.first_cell
        self._unclaimed, self.bookmarks = restart.state["observers"], restart.state["files"]
        self._apply(restart)

    def _apply(self, restart: Restart) -> None:
        atoms, state, stored = self._dynamics.atoms, self._state, restart.state
        apply_changes(stored["settings"], atoms)
        if (thermostats := stored.get("thermostats")) is not None:  # before their state
            self._dynamics.thermostats = thermostats
        atoms.cell, atoms.positions = restart.cell, restart.positions
        atoms.set_momenta(restart.momenta.copy(), apply_constraint=False)
        self._dynamics.nsteps = stored["step"]
        state.random, state.draws = RandomNumbers(np.array(stored["seed"])), stored["draws"]
        # Files of 0.4 have neither. Their ramps began at step 0, as the constructor's do.
        state.clock = stored.get("clock", stored["draws"] * stored["timestep"])
        state.ramp_starts = dict(stored.get("ramp_starts", state.ramp_starts))
        state.baths, state.put_in = copy.deepcopy(stored["baths"]), stored["put_in"]
        state.potential, state.has_been_observed = stored["potential"], True

    def begin_run(self, steps: int) -> bool:
        """Returns False for a run that an earlier job has finished."""
        for name, observer in self._observers().items():
            if name in self._unclaimed:
                resume(observer, self._unclaimed[name])
                del self._unclaimed[name]
        if (loaded := self._loaded) is None:
            return True
        if not steps or loaded.state["step"] < loaded.state["last_step"]:
            self._apply(loaded)
        if steps:
            self._loaded = None
        return bool(steps)

    def _observers(self) -> dict[str, Resumable]:
        """By their class, and their place among those of that class."""
        found: dict[str, Resumable] = {}
        counts = collections.Counter[str]()
        for function, *_ in self._dynamics.observers:
            observer = getattr(function, "__self__", function)
            if isinstance(observer, Resumable):
                kind = type(observer).__name__
                found[f"{kind} {counts[kind]}"] = observer
                counts[kind] += 1
        return found

    def save(self, bookmarks: dict[str, Bookmark]) -> None:
        dynamics, atoms, state = self._dynamics, self._dynamics.atoms, self._state
        observers = {name: sums_of(it) for name, it in self._observers().items()}
        stored = {
            "step": dynamics.nsteps,
            "last_step": dynamics.max_steps,
            "timestep": dynamics.dt,
            "seed": state.random.seed.tolist(),
            "draws": state.draws,
            "clock": state.clock,
            "ramp_starts": state.ramp_starts,
            "baths": state.baths,
            "put_in": state.put_in,
            "potential": state.potential,
            "cell_changes": not np.array_equal(atoms.cell.array, self._first_cell),
            "settings": changes_since(self._first_settings, atoms),
            "observers": observers | self._unclaimed,
            "files": bookmarks,
        }
        if dynamics.thermostats != self._first_thermostats:
            stored["thermostats"] = [it.todict() for it in dynamics.thermostats]
        identity = atoms.numbers, atoms.get_masses(), atoms.pbc, self._first_cell
        phase = atoms.cell.array, atoms.positions, atoms.get_momenta()
        write_restart(self.path, Restart(*identity, *phase, stored))
