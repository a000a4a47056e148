"""Takes LAMMPS through a script to one of its stages: it minimises, and skips earlier dynamics."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms

from ..._runtime.errors import SlabError
from ..report import Report
from .fixes import ONLY_WATCHES
from .interpreter import Interpreter, Transcript
from .process import Lammps, started
from .script import Command, blamed
from .stages import Stage, listed
from .state import UNITS

_MOST_STAGES = 1000
_IDLE_IN_A_MINIMISATION = "temp/", "langevin", "momentum", "recenter", "viscous", "press/", "nv"


class Request(NamedTuple):
    path: Path
    variables: Mapping[str, object]
    run: int
    start: Atoms | None


@contextlib.contextmanager
def at_the_stage(request: Request, report: Report) -> Iterator[tuple[Interpreter, Stage]]:
    """A script with several stages is read twice: first only to find them."""
    with _interpreter(request, draft := report.draft()) as interpreter:
        stages = iter(interpreter)
        first = next(stages, None)
        if (first is None or not interpreter.script.may_run_again) and request.run in (0, -1):
            report.adopt(draft)
            _check_atoms(interpreter.lammps, request.path)
            _place(interpreter.lammps, request.start)
            yield interpreter, first or Stage(Command("", "", ["run"]), 0, (0, 1))
            return
        found, failure = [first] if first else [], None
        try:
            for stage in itertools.islice(stages, _MOST_STAGES):
                found.append(stage)
        except SlabError as error:
            failure = error
    number = _number_of(request, found, failure)
    if len(found) > number + 1 or failure:
        report.note(
            f"The script goes on after run={number}, which was read. Its stages are:{listed(found)}"
            + (f"\n  The rest cannot be followed. {failure}" if failure else "")
        )
    with _interpreter(request, report) as interpreter:
        stage = _advance(interpreter, found[:number], request.start)
        _check_atoms(interpreter.lammps, request.path)
        yield interpreter, stage


@contextlib.contextmanager
def _interpreter(request: Request, report: Report) -> Iterator[Interpreter]:
    with started() as lammps:
        for name, value in request.variables.items():
            with blamed(f"variables[{name!r}]"):
                lammps.run(f'variable {name} index "{value}"')
        yield Interpreter(lammps, request.path, report)


def _number_of(request: Request, found: list[Stage], failure: SlabError | None) -> int:
    run = request.run
    if failure and not 0 <= run < len(found):
        raise failure
    if len(found) > _MOST_STAGES and run < 0:
        raise SlabError(
            f"{request.path.name} has over {_MOST_STAGES} stages. Count from its start."
        )
    if not -len(found) <= run < len(found):
        raise SlabError(f"{request.path.name} has no stage run={run}. It has:{listed(found)}")
    if run == 0:  # a first `run 0` only sets things up
        return next((n for n, stage in enumerate(found) if not stage.is_idle), 0)
    return run % len(found)


def _advance(interpreter: Interpreter, earlier: list[Stage], start: Atoms | None) -> Stage:
    """Go through the earlier stages. `start` stands for the end of the last skipped run."""
    lammps, report = interpreter.lammps, interpreter.report
    skipped = [n for n, stage in enumerate(earlier) if stage.steps]
    for n, stage in enumerate(interpreter):
        if n == len(earlier):
            _place(lammps, start)
            return stage
        if stage.command.name == "minimize":
            _minimise(lammps, interpreter.transcript, stage, report)
        elif skipped[-1:] == [n]:
            hint = "Give its last frame as start." if start is None else "start is its last frame."
            report.note(f"Earlier dynamics is skipped, up to {stage.command}. {hint}")
            if start is not None and len(start) == lammps.ask(int, "get_natoms"):
                _place(lammps, start)
                start = None
    raise SlabError("The script's stages depend on the results of its minimisations. Split it.")


def _minimise(lammps: Lammps, transcript: Transcript, stage: Stage, report: Report) -> None:
    for name, line in transcript.fixes.items():
        style = line.command.words[3]
        is_idle = ONLY_WATCHES.fullmatch(style) or style.startswith(_IDLE_IN_A_MINIMISATION)
        if not (line.is_passed or is_idle):
            report.lack(f"{line.command} (during {stage.command})", name, style)
    before = lammps.number("step")
    with blamed(stage.command):
        lammps.run(stage.command.text)
    transcript.step += int(lammps.number("step") - before)


def _check_atoms(lammps: Lammps, path: Path) -> None:
    if not lammps.setting("box_exist") or not lammps.ask(int, "get_natoms"):
        raise SlabError(f"{path.name} has made no atoms by that run. Is it the main script?")


def _place(lammps: Lammps, start: Atoms | None) -> None:
    if start is None:
        return
    if len(start) != (count := lammps.ask(int, "get_natoms")):
        raise SlabError(f"start has {len(start)} atoms, and the script {count}. Give its own.")
    lows, *_, periodic, _ = lammps.ask(tuple, "extract_box")
    cell = lammps.cell()
    for axis in np.flatnonzero(np.array(periodic) & start.pbc):
        if np.abs(np.delete(start.cell[axis] - cell[axis], axis)).max() > 1e-4:
            raise SlabError(
                "The cell of start is tilted otherwise than the script's. Give its own."
            )
        if abs(start.cell[axis, axis] - cell[axis, axis]) > 1e-9:
            ends = f"{lows[axis]!r} {float(lows[axis] + start.cell[axis, axis])!r}"
            lammps.run(f"change_box all {'xyz'[axis]} final {ends} units box")
    lammps.ask(object, "place", start.positions)
    if lammps.ask(int, "get_natoms") != count:
        raise SlabError("start has atoms outside the script's box. Move them into it.")
    time = UNITS.get(lammps.ask(str, "extract_global", "units"), (1.0, 1.0))[1]
    if start.has("momenta"):
        lammps.ask(object, "put", "v", start.get_velocities() * time)
