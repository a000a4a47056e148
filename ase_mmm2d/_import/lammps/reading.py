"""Lets LAMMPS build a script's system, and keeps the commands that say what acts on it.

Only commands that are known to write nothing and to run nothing are passed on.
"""

import dataclasses
import re
from pathlib import Path

from ..._files.text import open_text
from ..._runtime.errors import SlabError
from ..report import Report
from .process import Lammps, LammpsError
from .script import Command, Script, blamed

KINDS = "pair", "bond", "angle", "dihedral", "improper"
_BUILDING = {
    "atom_modify", "atom_style", "boundary", "box", "change_box", "comm_modify", "create_atoms",
    "create_bonds", "create_box", "delete_atoms", "delete_bonds", "dielectric", "dimension",
    "displace_atoms", "group", "labelmap", "lattice", "mass", "molecule", "neighbor", "newton",
    "read_data", "read_dump", "read_restart", "region", "replicate", "reset_atoms", "set",
    "reset_timestep", "special_bonds", "timestep", "units", "variable", "velocity", "clear",
    "pair_modify", *(f"{kind}_{part}" for kind in KINDS for part in ("style", "coeff")),
}  # fmt: skip
IDLE_SOLVER = "kspace_style zero 1e-4", "kspace_modify gewald 0.2"
_ENDING = {"run", "minimize", "rerun", "quit", "neb", "prd", "tad", "hyper", "temper"}
_NOT_RUN = {"shell", "python"}
_RUNS_CODE = re.compile(r"\b(python|mliap|kim|mdi)\b")
_ACCELERATED = re.compile(r"/(cs|omp|opt|gpu|intel|kk(/host|/device)?)\b")
# Long-range dispersion is judged as it is read: cut off, with its tail added later.
_LONG_DISPERSION = re.compile(r"\b(lj|buck)/long/(coul|tip4p)/long\s+(\w+)\s+(\w+)")
_COEFFICIENTS = re.compile(
    r"^\s*(Pair|PairIJ|Bond|Angle|Dihedral|Improper) Coeffs\b.*\n.*\n((?:[ \t]*[^\s#].*\n?)*)",
    re.MULTILINE,
)


@dataclasses.dataclass
class Reading:
    """The commands in their order, with a data file's coefficients among them; and the fixes."""

    commands: list[Command] = dataclasses.field(default_factory=list)
    fixes: dict[str, Command] = dataclasses.field(default_factory=dict)
    folder: Path = Path()
    has_long_dispersion: bool = False

    def named(self, *names: str) -> list[Command]:
        return [command for command in self.commands if command.name in names]

    def last(self, name: str) -> Command | None:
        return next(reversed(self.named(name)), None)


def read(lammps: Lammps, path: Path, report: Report) -> Reading:
    script, reading = Script(lammps, path), Reading()
    for command in script:
        if command.name in _ENDING:
            report.note(f"All after this line is unread. {command}")
            break
        if command.name == "clear":
            reading = Reading()
        with blamed(command):
            if command.words[:2] == ["shell", "cd"]:
                script.enter(command.words[2])
            else:
                reading.folder = script.folder
                _take(lammps, _plain(command, reading), reading, report)
    if not lammps.setting("box_exist") or not lammps.ask(int, "get_natoms"):
        raise SlabError(f"{path.name} has made no atoms by its first run. Is it the main script?")
    return reading


def _plain(command: Command, reading: Reading) -> Command:
    """Without the variants of a style that differ only in how LAMMPS computes it."""
    if not command.name.endswith(("_style", "_coeff", "pair_modify", "fix")):
        return command
    text = _ACCELERATED.sub("", command.text)
    if command.name.startswith("pair_"):
        if match := _LONG_DISPERSION.search(text):
            reading.has_long_dispersion = match[3] == "long"
        text = _LONG_DISPERSION.sub(lambda it: it[0].split()[0], text)
        text = re.sub(r"\blj/long/", "lj/cut/", text).replace("buck/long/", "buck/")
        text = text.replace("coul/msm", "coul/long")
    return command if text == command.text else Command(command.place, text, text.split())


def _take(lammps: Lammps, command: Command, reading: Reading, report: Report) -> None:
    name, words = command.name, command.words
    reading.commands.append(command)
    if name in _NOT_RUN or (name == "variable" and words[2] == "python"):
        report.note(f"This was not run. {command}")
    elif name.endswith("_style") and _RUNS_CODE.search(command.text):
        raise SlabError(
            f"{command}\nThis would run other code. Take it out of a copy of the script."
        )
    elif name == "variable" and words[2] in ("universe", "uloop"):  # these write a lock file
        style = "index" if words[2] == "universe" else "loop"
        lammps.run(command.text.replace(f" {words[2]}", f" {style}", 1))
    elif name in _BUILDING:
        _build(lammps, command)
        if name == "read_data":
            reading.commands += _coefficients_in(reading.folder / words[1], words)
    elif name == "fix":
        reading.fixes[words[1]] = command
        if words[3] in ("property/atom", "cmap"):  # a data file may have sections for them
            lammps.run(command.text)
    elif name == "unfix":
        del reading.fixes[words[1]]
    elif name in ("compute", "uncompute", "compute_modify"):
        try:
            lammps.run(command.text)  # `velocity` may use one
        except LammpsError:
            reading.commands.pop()  # it measures something that was left out
    elif name not in ("kspace_style", "kspace_modify", "fix_modify", "neigh_modify"):
        report.lack(str(command), name)


def _build(lammps: Lammps, command: Command) -> None:
    """Some commands want a whole force field, and so a solver for Coulomb."""
    try:
        lammps.run(command.text)
    except LammpsError as error:
        if "requires a KSpace" not in str(error):
            raise
        lammps.run(*IDLE_SOLVER, command.text)


def _coefficients_in(path: Path, words: list[str]) -> list[Command]:
    """A data file's sections of coefficients, as commands. LAMMPS itself shows only six digits."""
    if "nocoeff" in words:
        return []
    offsets = dict.fromkeys(KINDS, 0)
    if "offset" in words:
        offsets = dict(zip(KINDS, map(int, words[words.index("offset") + 1 :]), strict=False))
    with open_text(path) as file:
        text = file.read()
    commands = []
    for section, rows in _COEFFICIENTS.findall(text):
        kind = section.removesuffix("IJ").lower()
        for row in rows.splitlines():
            values = row.partition("#")[0].split()
            values = [values[0], *values] if section == "Pair" else values
            for n in range(2 if kind == "pair" else 1):
                if values[n].isdecimal():
                    values[n] = str(int(values[n]) + offsets[kind])
            values = [f"{kind}_coeff", *values]
            commands.append(Command(f"{path.name}, {section} Coeffs", " ".join(values), values))
    return commands
