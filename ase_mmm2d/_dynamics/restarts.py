"""Saves a run with its observers, between its steps, and lets the same script go on with it."""

import collections
import contextlib
import dataclasses
import math
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from types import FrameType
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.md.md import MolecularDynamics

from .._ase.calculator import MMM2DCalculator
from .._constraints.plates import plates_of
from .._runtime.errors import SlabError
from .._terms.term import Term
from .._values.storable import State, same
from .heat_baths import BathState
from .output import Name, Output, writable_path
from .random_numbers import RandomNumbers
from .restart_file import Restart, read_restart, write_restart
from .thermostat import Thermostat, thermostats_from

_SECONDS_BETWEEN_SAVES = 120.0
_SIGNALS: tuple[int, ...] = signal.SIGINT, signal.SIGTERM


@dataclasses.dataclass
class RunState:
    """What a run carries from step to step, besides its atoms."""

    random: RandomNumbers
    thermostats: tuple[Thermostat, ...]
    steps_taken: int = 0  # `nsteps` misses those of a plain call of `step`
    clock: float = 0.0  # the time of those steps, which may have had different lengths
    ramp_starts: dict[str, float] = dataclasses.field(default_factory=dict)  # on that clock
    baths: list[BathState] = dataclasses.field(default_factory=list)
    energy_in: float = 0.0  # eV: the thermostats' heat, and the work of driving
    potential: float | None = None  # eV, as the last step left it
    has_been_observed: bool = False  # at the start


class Restarts:
    """A script that runs again also repeats what it did between its runs, such as setting momenta.

    So the file is applied at once, and again at each call of `run` up to the one that wrote it.
    """

    def __init__(
        self, name: Name, dynamics: MolecularDynamics, state: RunState, output: Output
    ) -> None:
        self.path = writable_path("restart", name)
        self._dynamics, self._state, self._output = dynamics, state, output
        self._first_cell = dynamics.atoms.cell.array.copy()
        self._first_settings = _settings_of(dynamics.atoms)
        self._first_thermostats = state.thermostats
        self._loaded: Restart | None = None
        self._unclaimed: dict[str, State] = {}  # of observers that are not attached yet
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
        self._output.resume(restart.state["files"])
        self._loaded, self._first_cell = restart, restart.first_cell
        self._unclaimed = restart.state["observers"]
        self._apply(restart)

    def _apply(self, restart: Restart) -> None:
        atoms, state, stored = self._dynamics.atoms, self._state, restart.state
        _apply_settings(stored["settings"], atoms)
        atoms.cell, atoms.positions = restart.cell, restart.positions
        atoms.set_momenta(restart.momenta.copy(), apply_constraint=False)
        self._dynamics.nsteps = stored["step"]
        state.thermostats = thermostats_from(stored.get("thermostats", state.thermostats))
        state.random, state.steps_taken = RandomNumbers(np.array(stored["seed"])), stored["draws"]
        # Files of 0.4 have neither. Their ramps began at step 0, as the constructor's do.
        state.clock = stored.get("clock", stored["draws"] * stored["timestep"])
        state.ramp_starts = dict(stored.get("ramp_starts", state.ramp_starts))
        state.baths = [
            BathState(bath.get("group"), tuple(bath["frictions"]), bath["freedom"])
            for bath in stored["baths"]
        ]
        state.energy_in, state.potential = stored["put_in"], stored["potential"]
        state.has_been_observed = True

    def begin_run(self, steps: int) -> bool:
        """Returns False for a run that an earlier job has finished."""
        for name, observer in self._observers().items():
            if name in self._unclaimed:
                observer._load_state_dict(self._unclaimed[name])
                del self._unclaimed[name]
        if (loaded := self._loaded) is None:
            return True
        if not steps or loaded.state["step"] < loaded.state["last_step"]:
            self._apply(loaded)
        if steps:
            self._loaded = None
        return bool(steps)

    def _observers(self) -> dict[str, Any]:
        """Those that have a state, by their class and their place among those of that class."""
        found, counts = {}, collections.Counter[str]()
        for function, *_ in self._dynamics.observers:
            observer = getattr(function, "__self__", function)
            if hasattr(observer, "_load_state_dict"):
                kind = type(observer).__name__
                found[f"{kind} {counts[kind]}"] = observer
                counts[kind] += 1
        return found

    def saving(self, steps: Iterator[bool], is_watched: bool) -> Generator[bool, None, None]:
        """A run's steps, with a save at its start and end, from time to time, and on a signal."""
        dynamics, signals = self._dynamics, _DeferredSignals(self.save)
        first = dynamics.nsteps
        saved = time.monotonic() if self._state.has_been_observed else -math.inf
        with signals.installed():
            for is_last in steps:
                is_due = time.monotonic() - saved > _SECONDS_BETWEEN_SAVES
                pending = self._agreed(signals.pending)
                if pending or is_due or (is_last and dynamics.nsteps > first):
                    self.save()
                    saved = time.monotonic()
                if pending or is_last:
                    self._agreed(0)  # no rank may go on before the first has saved
                if pending:
                    signals.deliver(pending)
                signals.is_busy = not is_watched or dynamics.comm.size > 1
                yield is_last
                signals.is_busy = True

    def _agreed(self, number: int) -> int:
        """The signal that any rank has got."""
        if (comm := self._dynamics.comm).size == 1:
            return number
        numbers = np.zeros(comm.size, dtype=np.int64)
        numbers[comm.rank] = number
        comm.sum(numbers)
        return int(numbers.max())

    def save(self) -> None:
        """Write the file, on the first rank. The keys are a stored format."""
        dynamics, atoms, state = self._dynamics, self._dynamics.atoms, self._state
        if dynamics.comm.rank:
            return
        observers = {name: observer._state_dict() for name, observer in self._observers().items()}
        settings, first = _settings_of(atoms), self._first_settings
        stored = {
            "step": dynamics.nsteps,
            "last_step": dynamics.max_steps,
            "timestep": dynamics.dt,
            "seed": state.random.seed.tolist(),
            "draws": state.steps_taken,
            "clock": state.clock,
            "ramp_starts": state.ramp_starts,
            "baths": [
                {"group": bath.group, "frictions": bath.frictions, "freedom": bath.counted}
                for bath in state.baths
            ],
            "put_in": state.energy_in,
            "potential": state.potential,
            "cell_changes": not np.array_equal(atoms.cell.array, self._first_cell),
            "settings": {
                name: value for name, value in settings.items() if not same(value, first.get(name))
            },
            "observers": observers | self._unclaimed,
            "files": self._output.bookmarks(is_durable=True),
        }
        if state.thermostats != self._first_thermostats:
            stored["thermostats"] = [thermostat.todict() for thermostat in state.thermostats]
        identity = atoms.numbers, atoms.get_masses(), atoms.pbc, self._first_cell
        phase = atoms.cell.array, atoms.positions, atoms.get_momenta()
        write_restart(self.path, Restart(*identity, *phase, stored))


def _settings_of(atoms: Atoms) -> State:
    """What a script may change during a run: options, single terms, plates and charges."""
    settings: State = {"charges": atoms.get_initial_charges()}
    for n, plate in enumerate(plates_of(atoms)):
        settings[f"plate {n}"] = [*plate.velocity, *plate.acceleration]
    if isinstance(atoms.calc, MMM2DCalculator):
        options = atoms.calc._options
        settings |= {f"option {name}": value for name, value in options.stored().items()}
        if len(options.terms) < len(options.short_range):  # other calculators cannot be stored
            for n, stored in enumerate(settings.pop("option short_range")):
                if isinstance(options.short_range[n], Term):
                    settings[f"term {n}"] = stored
    return settings


def _apply_settings(settings: State, atoms: Atoms) -> None:
    options = {}
    for key, value in settings.items():
        kind, _, name = key.partition(" ")
        if kind == "charges":
            atoms.set_initial_charges(value)
        elif kind == "plate":
            for plate in plates_of(atoms)[int(name) :][:1]:
                acceleration = value[3:] if len(value) > 3 else plate.acceleration  # as before 0.6
                plate.acceleration = 0.0, 0.0, 0.0  # the new velocity may leave its axis free
                plate.velocity, plate.acceleration = value[:3], acceleration
        elif kind == "option":
            options[name] = value
        else:
            parts = options.setdefault("short_range", list(atoms.calc._options.short_range))
            parts[int(name)] = value
    if options:
        atoms.calc.set(**options)


class _DeferredSignals:
    """Lets a run finish its step and save it before SIGTERM or Ctrl-C takes effect.

    While `is_busy`, a signal waits in `pending`. A second one does not wait.
    """

    def __init__(self, save: Callable[[], None]) -> None:
        self._save = save
        self._earlier: dict[int, object] = {}
        self.is_busy, self.pending = True, 0

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Only the main thread gets signals, and one that is ignored stays so."""
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._earlier[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in self._earlier.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, handler)  # type: ignore[arg-type]
            if self.pending:
                self.deliver(self.pending)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.is_busy and not self.pending:
            self.pending = number
            return
        if not self.is_busy:
            self._save()
        self.deliver(number)

    def deliver(self, number: int) -> None:
        """Do what the signal would have done without us."""
        self.pending = 0
        if number in self._earlier:
            ours = signal.signal(number, self._earlier[number])  # type: ignore[arg-type]
            try:
                signal.raise_signal(number)
            finally:
                signal.signal(number, ours)
