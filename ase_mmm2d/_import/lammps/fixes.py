"""Sorts a script's fixes. One with a keyword that is not known to be translated is lacking."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .interpreter import FixLine
from .script import Command, blamed
from .state import Simulation, VariesError

ONLY_WATCHES = re.compile(
    r"ave/.*|print|store/.*|property/atom|vector|halt|balance|tune/kspace|pair"
)
INTEGRATES = re.compile(r"nve(/limit|/noforce)?|nvt|npt|nph|rigid(/n..)?(/small)?|move")
# The arguments that each style may have, as patterns in which X is any word.
_NOSE_HOOVER = "temp X X X |tchain X |tloop X |tparam X X X |drag X "
_ARGUMENTS = {
    "nve|nve/noforce": "",
    "nve/limit|viscous": "X ",
    "nvt": f"({_NOSE_HOOVER})+",
    "npt|nph|press/berendsen|rigid/np[th](/small)?": "(X )*",
    "rigid(/nv[et])?(/small)?": f"(single |molecule |group \\d+ (?:(?!infile)X )+?)({_NOSE_HOOVER}"
    "|langevin X X X X |(force|torque) X X X X |mol X |reinit X )*",
    "move": "linear X X X (units X )?",
    "langevin": "X X X X ((zero|tally|gjf) X )*",
    "temp/berendsen": "X X X ",
    "temp/csvr|temp/csld": "X X X X ",
    "temp/rescale": "X X X X X ",
    "momentum": "X linear X X X (rescale )?",
    "recenter": "X X X ((units|shift) X )*",
    "shake|rattle": "(X )+",
    "electrode/con[pq]": "X X (couple X X |algo X (\\d\\S* )?"
    "|(symm|ffield|etypes|qtotal|(write|read)_(mat|inv|vec)) X )*",
    "wall/(lj93|lj126|lj1043|harmonic)": "([xyz](lo|hi) X X X X |(units|fld|pbc) X )+",
    "efield(/tip4p)?|addforce": "X X X (energy X |every 1 )*",
    "aveforce|setforce": "X X X ",
    "spring/self": "X ([xyz]+ )?",
}


class Fix(NamedTuple):
    line: FixLine
    name: str
    style: str
    arguments: list[str]
    members: np.ndarray  # a mask

    @property
    def command(self) -> Command:
        return self.line.command

    def after(self, keyword: str, count: int = 1) -> list[str]:
        """The values of a keyword; none if it is not there."""
        if keyword not in self.arguments:
            return []
        at = self.arguments.index(keyword) + 1
        return self.arguments[at : at + count]

    def lattice_scale(self, axis: int) -> float:
        """The fix's unit of length in Å, which is the lattice spacing without `units box`."""
        return 1.0 if self.after("units") == ["box"] else float(self.line.spacings[axis])


def lack(simulation: Simulation, fix: Fix, reason: str = "") -> None:
    description = f"{fix.command} ({reason})" if reason else str(fix.command)
    simulation.report.lack(description, fix.name, fix.style)
    simulation.lacking_fixes.add(fix.name)


@contextlib.contextmanager
def fix_errors(simulation: Simulation, fix: Fix) -> Iterator[None]:
    """Errors name the fix's line, and an argument that varies makes it one that we lack."""
    with blamed(fix.command):
        try:
            yield
        except VariesError:
            lack(simulation, fix, "it varies")


def active_fixes(simulation: Simulation) -> list[Fix]:
    """The fixes that can be translated, in their order. The others are reported."""
    transcript, fixes = simulation.transcript, []
    for line in transcript.fixes.values():
        _, name, group, style, *arguments = line.command.words
        if ONLY_WATCHES.fullmatch(style):
            continue
        fix = Fix(line, name, style, arguments, simulation.lammps.group(group))
        pattern = next((_ARGUMENTS[key] for key in _ARGUMENTS if re.fullmatch(key, style)), None)
        if pattern is None:
            lack(simulation, fix)
            if style == "cmap":
                simulation.lammps.run(f"unfix {name}")
        elif not re.fullmatch(pattern.replace("X", r"\S+"), " ".join([*arguments, ""])):
            lack(simulation, fix, "it has a keyword that is not read")
        elif transcript.definition("group", group)[:1] == ["dynamic"]:
            lack(simulation, fix, "its group is dynamic")
        else:
            fixes.append(fix)
    return fixes
