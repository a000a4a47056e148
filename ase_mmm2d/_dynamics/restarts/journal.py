"""The journal of a run, by which a script that is submitted again goes on where it was killed.

The script runs again from its first line. Each call of `run`, `irun` or `run_until` is a stage. A
finished one takes no step, and leaves everything as it left it the first time. So the script does
between the stages what it did before, and reaches the unfinished one as the killed job did.
"""

import inspect
import itertools
import time
import warnings
import weakref
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
from ase import Atoms, units
from ase.md.md import MolecularDynamics

from ..._analysis.sampler import live_samplers
from ..._runtime.errors import SlabError
from ..._values.reuse import Reuse
from ..._values.storable import State
from ..mpi import gathered, on_first_rank
from ..output.bookmarks import Bookmark
from ..output.run_output import Output
from ..run_state import RunState
from ..thermostat import thermostats_from
from .observer_states import Participants, attached, intervals, load_as_in_version_1
from .restart_file import ADVICE, RestartFile, Save, Stage
from .run_model import apply_changes, checksum, in_words, is_of_the_model, put_array, settings_of
from .signals import DeferredSignals

_SECONDS_BETWEEN_SAVES = 120.0
_NEW_RUN = (
    "To start a new run from the saved atoms, make the SlabDynamics with this file as before, and "
    "do not run it; then make another of the same atoms, with a new restart file."
)

# The ends of stages that were left early. The job may be ending, so each counts only once the
# script goes on to another run of the same atoms.
_unconfirmed: dict[Path, tuple[weakref.ref[Atoms], RestartFile, Save]] = {}


def confirm_stages(atoms: Atoms) -> None:
    """The script goes on with these atoms, so it meant to leave any stage that it left early."""
    for path, (own, file, save) in list(_unconfirmed.items()):
        if own() is atoms or own() is None:
            del _unconfirmed[path]
            if own() is atoms and path.exists():
                file.write(save, is_durable=True)


class _UnderWay(NamedTuple):
    """A stage that is taking steps, and what it began with."""

    stage: Stage
    model: dict[str, int]  # the checksum of each setting
    participants: Participants
    cell: np.ndarray
    resumes: Stage | None = None  # as an earlier job has saved it
    needs_a_save: bool = False  # at its start


class Journal:
    """It replays the stages that the restart file has, and saves those that follow."""

    def __init__(
        self, path: Path, dynamics: MolecularDynamics, state: RunState, output: Output, fixed: State
    ) -> None:
        """The `fixed` settings are those of the dynamics that no script can change."""
        _unconfirmed.pop(path, None)  # this is the next job
        self.path, self._file = path, RestartFile(path)
        self._dynamics: MolecularDynamics = weakref.proxy(dynamics)
        self._state, self._output, self._fixed = state, output, fixed
        self._reuse = Reuse(None)
        atoms, stages = dynamics.atoms, self._file.stages
        self._start = {  # what the dynamics was made with
            "timestep": dynamics.dt,
            "numbers": atoms.numbers.copy(),
            "masses": atoms.get_masses(),
            "pbc": atoms.pbc.copy(),
            "first_cell": atoms.cell.array.copy(),
        }
        self._first_counts = {id(sampler): sampler.samples for sampler in live_samplers(atoms)}
        self._number = 0  # of the next stage
        self._known = len(stages) if stages and stages[-1].step >= 0 else 0  # to be replayed
        self._shown: int | None = None  # the saved step, until the first call goes back from it
        self._migrated: State | None = None  # a file of version 1, until the script has passed it
        self._went_on = self._file.has_tail or not stages or stages[-1].ending != "finished"
        self._is_beyond_repeating = self._has_replayed = False
        self._signals = DeferredSignals()
        self._sizes: object = None  # of the output at the last save
        self._under_way: _UnderWay | None = None
        self._steps: weakref.ref[Generator[bool, None, None]] | None = None  # of that stage
        if stages:
            last = self._file.read(-1, is_whole=False)
            if self._known:
                self._check_start((first := self._file.read(0))["start"], last["cell"])
            output.resume(last["files"])
            self._sizes = _sizes(last["files"])
            if self._known:
                self._show(first, last)

    def _check_start(self, first: State, last_cell: np.ndarray) -> None:
        if difference := _difference(first, last_cell, self._dynamics.atoms):
            raise SlabError(
                f"The restart file {self.path} is for other atoms: {difference}. {ADVICE}"
            )
        if not np.isclose(step := first["timestep"], self._dynamics.dt, 1e-12):
            raise SlabError(
                f"The run in {self.path} began with a time step of {step / units.fs:g} fs. Keep "
                f"that, and set dynamics.dt before a later call. {_NEW_RUN} {ADVICE}"
            )
        self._start = first

    def _show(self, first: State, last: State) -> None:
        """Give the dynamics the saved step and atoms, before the script has called it."""
        stages = self._file.stages
        if stages[0].ending == "migrated":
            self._migrated = first
            if self._dynamics.atoms.calc is not None:
                self._apply(stages[0], first)
        if len(last["positions"]) == len(self._dynamics.atoms):
            self._apply(stages[-1], last | {"changes": {}})
        self._dynamics.nsteps = self._shown = stages[-1].step

    def _apply(self, stage: Stage, saved: State) -> None:
        dynamics, atoms, changes = self._dynamics, self._dynamics.atoms, saved["changes"]
        atoms.cell = saved["cell"]
        for name in "positions", "momenta":
            put_array(atoms, name, saved[name])
        apply_changes(changes, atoms)
        dynamics.nsteps, dynamics.dt = stage.step, changes.get("timestep", dynamics.dt)
        self._state.thermostats = thermostats_from(
            changes.get("thermostats", self._state.thermostats)
        )
        self._state.load_state_dict(saved["run"])

    def _settings(self) -> tuple[State, dict[str, int]]:
        dynamics, self._reuse = self._dynamics, Reuse(self._reuse.made)
        settings, sums = settings_of(dynamics.atoms, self._reuse)
        own = self._fixed | {"timestep": float(dynamics.dt)}
        own["thermostats"] = [thermostat.todict() for thermostat in self._state.thermostats]
        own["observers with a state"] = sorted(intervals(dynamics))
        for barostat in attached(dynamics):
            if hasattr(barostat, "_model"):
                own[f"settings of {type(barostat).__name__}"] = barostat._model
        return settings | own, sums | {name: checksum(value) for name, value in own.items()}

    def go_to_the_stage_for(self, last_step: int, may_skip: bool) -> None:
        """Put the dynamics at the start of the stage that a call up to some step stands for.

        It passes stages that were taken up again after Ctrl-C, and those that a script `may_skip`.
        """
        dynamics, stages = self._dynamics, self._file.stages
        if dynamics.nsteps == self._shown:
            dynamics.nsteps = stages[0].first_step
        self._shown = None
        while not self._migrated and self._number + 1 < self._known:
            stage, following = stages[self._number : self._number + 2]
            is_taken_up = stage.ending == "interrupted" and following.last_step == stage.last_step
            is_over = is_taken_up or (may_skip and stage.step < last_step != stage.last_step)
            if not is_over or following.last_step > last_step:
                break
            self._replay(stage, self._file.read(stage.number), Participants(dynamics))
            self._move_on()

    def begin(self, steps: int) -> bool:
        """Begin a stage, and set the dynamics' last step. Returns False if it has no work left."""
        dynamics, stages = self._dynamics, self._file.stages
        was_open = self._close_the_last()
        confirm_stages(dynamics.atoms)
        if self._number > self._known:  # the last stage was this job's own
            self._file.move_on()
        if not steps and self._state.has_been_observed and not self._is_next_empty():
            self._pass_migrated(steps)
            return False
        first = stages[0].first_step if dynamics.nsteps == self._shown else dynamics.nsteps
        last = first + steps
        if self._shown is not None and not self._migrated and stages[0].last_step != last:
            # As in run(total - dynamics.nsteps), which means run_until(total).
            is_rest = self._shown + steps == stages[-1].last_step
            last = stages[-1].last_step if is_rest else last
            self.go_to_the_stage_for(last, may_skip=is_rest)
        self.go_to_the_stage_for(last, may_skip=False)
        self._pass_migrated(steps)
        dynamics.max_steps = last
        stage = Stage(self._number, dynamics.nsteps, last)
        participants = Participants(dynamics, None if self._number else self._first_counts)
        under_way = _UnderWay(
            stage, self._settings()[1], participants, dynamics.atoms.cell.array.copy()
        )
        if self._number < self._known:
            known, saved = stages[self._number], self._file.read(self._number)
            self._check_stage(under_way, known, saved)
            self._replay(known, saved, participants)
            self._has_replayed = True
            if known.ending == "finished" and known.last_step == last:
                self._move_on()
                return False
            under_way = under_way._replace(model=under_way.model | saved["model"], resumes=known)
        # An open stage's end holds what the script has done since, which must not be done twice.
        self._go_live(under_way._replace(needs_a_save=was_open or not stages))
        return True

    def _close_the_last(self) -> bool:
        """End a stage whose generator the script has kept unfinished. Returns if there was one."""
        if not self._under_way or not (steps := self._steps and self._steps()):
            return False
        if inspect.getgeneratorstate(steps) == inspect.GEN_RUNNING:
            raise SlabError(
                "With a restart file, an observer cannot start a run of its own dynamics."
            )
        steps.close()
        return True

    def _is_next_empty(self) -> bool:
        """Whether the next stage to replay is a `run(0)` in which the observers saw step 0."""
        if self._migrated or self._number >= self._known:
            return False
        stage = self._file.stages[self._number]
        return stage.first_step == stage.last_step

    def _pass_migrated(self, steps: int) -> None:
        """A file of version 1 is applied at each call, up to the first that has steps to take."""
        if saved := self._migrated:
            stage = self._file.stages[0]
            load_as_in_version_1(self._dynamics, saved["observers"])
            if not steps or stage.step < stage.last_step:
                self._apply(stage, saved)
            if steps:
                self._migrated, self._number = None, 1

    def _move_on(self) -> None:
        self._file.move_on()
        self._number += 1

    def _replay(self, stage: Stage, saved: State, participants: Participants) -> None:
        try:
            participants.load(saved)
        except SlabError as error:
            self._refuse(stage, f"has {error}".removesuffix("."))
        self._apply(stage, saved)
        self._is_beyond_repeating |= "is_beyond_repeating" in saved

    def _check_stage(self, now: _UnderWay, known: Stage, saved: State) -> None:
        stage, model, earlier = now.stage, now.model, saved["model"]
        names = sorted(name for name in {*model, *earlier} if model.get(name) != earlier.get(name))
        names = [name for name in names if name != "seed" or name in model]
        names = [name for name in names if is_of_the_model(name, self._dynamics.atoms)]
        # Before its first call the script has the saved cell, and not its own.
        if self._has_replayed and not np.allclose(now.cell, saved["first_cell"], 1e-5, 1e-5):
            names.append("cell")
        if changed := " and ".join(map(in_words, names)):
            self._refuse(
                known,
                f"began with another model: this script has changed {changed}. If that follows "
                "from the atoms, read them before you make the SlabDynamics, which gives them "
                "their saved state",
            )
        is_last = known.number + 1 == self._known
        if known.ending == "interrupted" and not is_last:
            end = self._file.stages[-1].last_step
            self._refuse(
                known,
                f"was broken off at step {known.step}, and other calls followed, which this script "
                f"cannot repeat. run_until({end}) goes on from the last of them",
            )
        fits = stage.last_step == known.last_step or (is_last and stage.last_step >= known.step)
        if stage.first_step != known.first_step or not fits:
            self._refuse(
                known,
                f"was to end at step {known.last_step} and has reached {known.step}, but this "
                f"script runs from step {stage.first_step} to {stage.last_step}. Only the last "
                "stage can be given another end",
            )

    def __del__(self) -> None:
        """No error can tell that a script has ended too soon, so this warns."""
        if getattr(self, "_has_replayed", False) and self._number < self._known:
            stages = self._file.stages
            warnings.warn(
                f"The script has stopped at step {stages[self._number].first_step}, but "
                f"{self.path} goes on to step {stages[-1].step}. If it leaves out calls of run "
                "that an earlier job has finished, it has missed the later ones. Make them all.",
                stacklevel=1,
            )

    def _refuse(self, stage: Stage, cause: str) -> NoReturn:
        self._has_replayed = False  # so that no warning follows
        raise SlabError(
            f"The stage from step {stage.first_step} in {self.path} {cause}. To change something "
            f"from now on, leave that call as it was, and add another after it. {_NEW_RUN} {ADVICE}"
        )

    def _go_live(self, under_way: _UnderWay) -> None:
        self._has_replayed = False  # the replay is over
        if self._is_beyond_repeating:
            self._refuse(
                under_way.stage,
                "cannot go on, since a sampler was made or an observer was attached in the middle "
                "of a stage. Do that between two calls of run",
            )
        on_first_rank(
            self._dynamics.comm, lambda: self._output.begin(self.path.name, self._went_on)
        )
        self._under_way, self._known, self._number = under_way, 0, under_way.stage.number + 1

    @property
    def is_resuming(self) -> bool:
        """Whether the stage under way goes on from an earlier job's save."""
        return bool(self._under_way and self._under_way.resumes)

    def note_the_start(self) -> None:
        """Let the next job know which part of the output this stage has written."""
        assert self._under_way is not None
        has_grown = _sizes(self._output.bookmarks(False)) != self._sizes
        if self._under_way.needs_a_save or has_grown or not self._state.has_been_observed:
            self.save()
        else:
            self._file.mark()

    def saving(self, steps: Iterator[bool], is_watched: bool) -> Generator[bool, None, None]:
        """A stage's steps, with a save at its end, from time to time, and on a signal."""
        self._steps = weakref.ref(saving := self._saving(steps, is_watched))
        return saving

    def _saving(self, steps: Iterator[bool], is_watched: bool) -> Generator[bool, None, None]:
        assert self._under_way is not None
        signals, saved, comm = self._signals, time.monotonic(), self._dynamics.comm
        earlier = self._under_way.resumes
        repeated = int(bool(earlier and earlier.ending))  # a raised end has been yielded before
        try:
            with signals.installed():
                for is_last in itertools.islice(steps, repeated, None):
                    is_due = time.monotonic() - saved > _SECONDS_BETWEEN_SAVES
                    pending = max(gathered(comm, signals.pending))
                    if pending or is_due or (is_last and is_watched):  # it may be asked no more
                        self.save(is_durable=bool(pending) or is_due)
                        saved = time.monotonic()
                    if pending:
                        gathered(comm, 0)  # no rank may go before the first has saved
                        signals.deliver(pending)
                    yield is_last
                self.save("finished", is_durable=False)
                self._under_way = None
                gathered(comm, 0)
        except BaseException as error:
            is_unplanned = isinstance(error, KeyboardInterrupt | SystemExit | SlabError)
            self._leave("interrupted" if is_unplanned else "finished")
            raise

    def _leave(self, ending: str) -> None:
        """End a stage early. The next job takes it up again, unless the script goes on."""
        try:
            if not self._state.has_been_observed:  # so nothing has begun
                self._number = 0
            elif self._under_way and self._dynamics.comm.rank == 0:
                atoms = weakref.ref(self._dynamics.atoms)
                _unconfirmed[self.path] = atoms, self._file, self._prepare(ending, True)
        finally:
            self._under_way = None

    def save(self, ending: str = "", is_durable: bool = True) -> None:
        """Save the stage that is under way, on the first rank."""
        if self._under_way and self._dynamics.comm.rank == 0:
            is_durable |= self._file.needs_sync
            self._file.write(self._prepare(ending, is_durable), is_durable)

    def _prepare(self, ending: str, is_durable: bool) -> Save:
        assert self._under_way is not None
        (stage, model, participants, cell, *_), dynamics = self._under_way, self._dynamics
        atoms, (settings, sums) = dynamics.atoms, self._settings()
        changed = [name for name in {*sums, *model} if sums.get(name) != model.get(name)]
        saved = participants.save() | {
            "model": model,
            "first_cell": cell,
            "changes": {name: settings.get(name) for name in sorted(changed)},
            "run": self._state.state_dict(),
            "files": (marks := self._output.bookmarks(is_durable)),
            "cell": atoms.cell.array,
            "positions": atoms.positions,
            "momenta": atoms.get_momenta(),
        }
        self._sizes = _sizes(marks)
        if not stage.number:
            saved["start"] = self._start
        step = dynamics.nsteps if self._state.has_been_observed else -1
        return self._file.prepare(stage._replace(step=step, ending=ending), saved)


def _sizes(marks: dict[str, Bookmark]) -> dict[str, int]:
    return {role: mark["size"] for role, mark in marks.items()}


def _difference(first: State, last_cell: np.ndarray, atoms: Atoms) -> str:
    """How the atoms differ from those with which a run began."""
    if len(first["numbers"]) != len(atoms):
        return f"it has {len(first['numbers'])}, and these are {len(atoms)}"
    if (first["numbers"] != atoms.numbers).any():
        return "their elements, or the order of those, differ"
    if not np.allclose(first["masses"], atoms.get_masses(), rtol=1e-9, equal_nan=True):
        return "their masses differ"
    cells = [cell[atoms.pbc] for cell in (atoms.cell.array, first["first_cell"], last_cell)]
    is_known = np.allclose(*cells[:2]) or not np.allclose(*cells[1:])  # or the run changes it
    return "" if is_known and (first["pbc"] == atoms.pbc).all() else "their cell differs"
