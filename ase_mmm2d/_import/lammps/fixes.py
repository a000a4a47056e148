"""Sorts a script's fixes, and says what is left to the user in ASE's terms."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import units

from .script import Command, blamed
from .state import Simulation, VariesError

_ONLY_WATCHES = re.compile(
    r"ave/.*|print|store/.*|property/atom|vector|halt|balance|tune/kspace|pair"
)
INTEGRATES = re.compile(r"nve(/limit|/noforce)?|nvt|npt|nph|rigid(/n..)?(/small)?|move")
_THERMOSTAT = re.compile(r"langevin|temp/(berendsen|csvr|csld|rescale)|press/berendsen")
_IMPORTED = re.compile(
    r"shake|rattle|electrode/con[pq]|wall/(lj93|lj126|lj1043|harmonic)|efield(/tip4p)?|addforce"
    r"|aveforce|setforce|spring/self"
)


class Fix(NamedTuple):
    command: Command
    name: str
    style: str
    arguments: list[str]
    members: np.ndarray  # a mask

    def after(self, keyword: str, count: int = 1) -> list[str]:
        """The values of a keyword; none if it is not there."""
        if keyword not in self.arguments:
            return []
        at = self.arguments.index(keyword) + 1
        return self.arguments[at : at + count]


def lack(simulation: Simulation, fix: Fix, reason: str = "") -> None:
    description = f"{fix.command} ({reason})" if reason else str(fix.command)
    simulation.report.lack(description, fix.name, fix.style)


@contextlib.contextmanager
def importing(simulation: Simulation, fix: Fix) -> Iterator[None]:
    """Errors name the fix's line, and an argument that varies makes it one that we lack."""
    with blamed(fix.command):
        try:
            yield
        except VariesError:
            lack(simulation, fix, "it varies")


def active_fixes(simulation: Simulation) -> list[Fix]:
    """Those that the importer has a use for, in their order. It reports the others."""
    reading, fixes = simulation.reading, []
    dynamic = {it.words[1] for it in reading.named("group") if it.words[2:3] == ["dynamic"]}
    for command in reading.fixes.values():
        _, name, group, style, *arguments = command.words
        if _ONLY_WATCHES.fullmatch(style):
            continue
        fix = Fix(command, name, style, arguments, simulation.lammps.group(group))
        if _THERMOSTAT.fullmatch(style) or INTEGRATES.fullmatch(style):
            _advise(simulation, fix, group)
        elif style == "momentum" or (style == "recenter" and fix.members.all()):
            simulation.report.note(f"{command}\n  Nothing holds the centre of mass here.")
            continue
        elif not _IMPORTED.fullmatch(style):
            lack(simulation, fix)
            if style == "cmap":
                simulation.lammps.run(f"unfix {name}")
            continue
        if group in dynamic and not _THERMOSTAT.fullmatch(style):
            lack(simulation, fix, "its group is dynamic")
        else:
            fixes.append(fix)
    if not any(fix.style in ("nvt", "npt") or _THERMOSTAT.fullmatch(fix.style) for fix in fixes):
        simulation.report.note(f"The integrator: VelocityVerlet(atoms, {_step(simulation)})")
    return fixes


def _step(simulation: Simulation) -> str:
    return f"{simulation.lammps.number('dt') * simulation.time / units.fs:g} * units.fs"


def _advise(simulation: Simulation, fix: Fix, group: str) -> None:
    """ASE's line for a thermostat."""
    has_barostat = re.search("npt|nph|press", fix.style)
    values = fix.after("temp", 3) or fix.after("langevin", 3)
    if fix.style == "temp/rescale":
        values = [*fix.arguments[1:3], str(100 * simulation.lammps.number("dt"))]
    elif _THERMOSTAT.fullmatch(fix.style) and not has_barostat:
        values = fix.arguments[:3]
    advice = []
    if values:
        kelvin, _, damping = (simulation.lammps.number(word) for word in values)
        friction = f"{units.fs / (damping * simulation.time):.4g} / units.fs"
        if group != "all":
            friction += f" * np.isin(range(len(atoms)), atoms.info['groups'][{group!r}])[:, None]"
        advice.append(
            f"Langevin(atoms, {_step(simulation)}, temperature_K={kelvin:g}, "
            f"friction={friction}, fixcm=False)"
        )
    modified = simulation.reading.named("fix_modify")
    if values and any(it.words[1] == fix.name and "temp" in it.words for it in modified):
        advice.append("It has a temperature of its own. To spare an axis, give it no friction.")
    if has_barostat:
        advice.append("The cell stays as it is. HoldTension holds the tension in the plane.")
    if advice:
        simulation.report.note("\n  ".join([str(fix.command), *advice]))
