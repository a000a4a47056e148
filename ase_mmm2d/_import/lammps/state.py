"""The system that LAMMPS has built, in ASE's units."""

import re
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from ..._files.formats.elements import from_masses
from ..._runtime.errors import SlabError
from ..report import Report
from .interpreter import KINDS, Transcript
from .process import Lammps

UNITS = {"real": (units.kcal / units.mol, units.fs), "metal": (1.0, 1000 * units.fs)}
_CONSTANT_WORDS = {"PI", "sqrt", "exp", "ln", "log", "abs", "sin", "cos", "tan"}
_CONSTANT_WORDS |= {"lx", "ly", "lz", "xlo", "xhi", "ylo", "yhi", "zlo", "zhi", "vol", "atoms"}


class Topology(NamedTuple):
    """Bonds, angles, dihedrals or impropers."""

    types: np.ndarray
    atoms: np.ndarray


class VariesError(Exception):
    """An argument is a variable that changes with time or from atom to atom."""


class Simulation:
    """All that the parts of the importer draw on. `energy` and `time` are LAMMPS's units."""

    def __init__(self, lammps: Lammps, transcript: Transcript, report: Report) -> None:
        self.lammps, self.transcript, self.report = lammps, transcript, report
        self.lacking_fixes: set[str] = set()
        style = lammps.ask(str, "extract_global", "units")
        if style not in UNITS or lammps.setting("dimension") != 3:
            raise SlabError(
                f"The script has units {style} in {lammps.setting('dimension')} dimensions. Only "
                "real and metal units in three are read."
            )
        if lammps.ask(str, "extract_global", "atom_style").startswith("template"):
            raise SlabError("LAMMPS does not show the bonds of atom_style template. Use full.")
        self.energy, self.time = UNITS[style]
        self.atoms = self._atoms()
        self.types: np.ndarray = self.atoms.arrays["type"]
        self.topology = {kind: self._topology(kind) for kind in KINDS[1:]}

    def _atoms(self) -> Atoms:
        lammps = self.lammps
        lows, *_, periodic, _ = lammps.ask(tuple, "extract_box")
        cell, masses = lammps.cell(), lammps.each("mass")
        atoms = Atoms(from_masses(masses), cell=cell, celldisp=lows, pbc=periodic, masses=masses)
        atoms.positions = lammps.ask(np.ndarray, "per_atom", "x")
        atoms.set_velocities(lammps.ask(np.ndarray, "per_atom", "v") / self.time)
        atoms.set_initial_charges(lammps.each("q") if lammps.setting("q_flag") else 0 * masses)
        atoms.arrays["id"] = lammps.each("id").astype(int)
        atoms.arrays["type"] = lammps.each("type").astype(int)
        if lammps.setting("molecule_flag"):
            atoms.arrays["mol-id"] = lammps.each("mol").astype(int)
        groups = [
            name for name in lammps.ask(list, "available_ids", "group") if name not in (None, "all")
        ]
        atoms.info["groups"] = {name: np.flatnonzero(lammps.group(name)) for name in groups}
        return atoms

    def _topology(self, kind: str) -> Topology:
        width = {"bond": 2, "angle": 3}.get(kind, 4)
        rows = np.zeros((0, width + 1), dtype=int)
        if self.lammps.ask(int, "extract_global", f"n{kind}s"):
            rows = self.lammps.ask(np.ndarray, "topology", kind).astype(int)
        return Topology(rows[:, 0], self.atoms.arrays["id"].searchsorted(rows[:, 1:]))

    def lines(self, *names: str) -> str:
        """The script's commands of these names, as lines for an error message."""
        return "".join(f"\n  {command}" for command in self.transcript.named(*names))

    def whole_types(self, mask: np.ndarray) -> set[int] | None:
        """The types that a mask consists of, or None if it has only a part of one."""
        inside = set(self.types[mask].tolist())
        return inside if inside.isdisjoint(self.types[~mask].tolist()) else None

    def constant(self, word: str) -> float:
        """A number, or the value of a variable that never changes."""
        if not word.startswith("v_"):
            return float(word)
        self._check_constant(word[2:])
        return self.lammps.number(word)

    def _check_constant(self, name: str) -> None:
        definition = self.transcript.definition("variable", name)
        if not definition or definition[0] in ("index", "string", "loop", "getenv"):
            return
        style, formula = definition[:2]
        formula = re.sub(r"\b(count|mass)\(\w+\)", "1", formula)
        if style != "equal":
            raise VariesError
        for word in re.findall(r"(?<![\w.])[A-Za-z]\w*", formula):
            if word.startswith("v_"):
                self._check_constant(word[2:])
            elif word not in _CONSTANT_WORDS:
                raise VariesError
