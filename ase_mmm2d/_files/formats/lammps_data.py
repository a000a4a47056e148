"""LAMMPS's data files."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms

from . import elements
from .lammps_styles import atom_columns
from .lammps_units import Units, restricted_cell, set_velocities, units_of
from .source import Block, LazyFrame, Source, count_in, fault, order_by_id, places_of, with_arrays

_BOX_WORDS = {"xlo xhi": 2, "ylo yhi": 2, "zlo zhi": 2, "xy xz yz": 3}
_BOX_WORDS |= dict.fromkeys(("avec", "bvec", "cvec", "abc origin"), 3)
_TOPOLOGY = {"Bonds": 2, "Angles": 3, "Dihedrals": 4, "Impropers": 4}
_LABEL = re.compile(r"(?<!\S)[^\s\d#*+.-]\S*")


class _Section(NamedTuple):
    comment: str
    block: Block


def frames(source: Source) -> Iterator[LazyFrame]:
    yield lambda: _DataFile(source).atoms()


class _DataFile:
    def __init__(self, source: Source) -> None:
        with source.lines() as lines:
            text = lines.rest()
        self._source = source
        self._end = len(text.lines)
        self._title = text.lines[0].strip() if text.lines else ""
        starts = [n for n, line in enumerate(text.lines) if line.lstrip() >= "A"]
        starts = [n for n in starts if n and text.lines[n].lstrip()[0].isalpha()]
        self._read_header(text.part(1, min(starts, default=None)))
        self._sections: dict[str, _Section] = {}
        for start, end in itertools.pairwise([*starts, self._end]):
            name, _, comment = text.lines[start].partition("#")
            if (name := " ".join(name.split())) in self._sections and name in ("Atoms", *_TOPOLOGY):
                raise fault(start + 1, f"there is a second {name} section")
            self._sections[name] = _Section(comment, text.part(start + 1, end))

    def _read_header(self, block: Block) -> None:
        self._counts = dict[str, int]()
        self._box = dict[str, list[float]]()
        for n in block.rows():
            words = block.lines[n].split("#")[0].split()
            size = next((k for k, word in enumerate(words) if word[0].isalpha()), len(words))
            keyword = " ".join(words[size:])
            if size != _BOX_WORDS.get(keyword, 1) or not re.fullmatch("[a-z /]+", keyword):
                raise fault(block.first + n, f"{' '.join(words)!r:.60} is no line of a header")
            if keyword in _BOX_WORDS:
                self._box[keyword] = [block.number(n, word) for word in words[:size]]
            else:
                self._counts[keyword] = count_in(block, n, words[0])
        self._header_end = block.first + len(block.lines)
        if "atoms" not in self._counts:
            raise fault(self._header_end, "the header ends without the number of atoms")

    def _cell(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell vectors, and their origin."""
        box = self._box
        for keyword in (
            ("avec", "bvec", "cvec") if "avec" in box else ("xlo xhi", "ylo yhi", "zlo zhi")
        ):
            if keyword not in box and keyword not in ("cvec", "zlo zhi"):
                raise fault(
                    self._header_end, f"the header ends without `{keyword}`, so there is no cell"
                )
        if "avec" in box:
            vectors = [box["avec"], box["bvec"], box.get("cvec", [0, 0, 1])]
            return np.array(vectors), np.array(box.get("abc origin", [0.0] * 3))
        lows, highs = np.transpose(
            [box["xlo xhi"], box["ylo yhi"], box.get("zlo zhi", [-0.5, 0.5])]
        )
        if (highs <= lows).any():
            raise fault(self._header_end, "in the header, a box's hi is not above its lo")
        return restricted_cell(lows, highs, box.get("xy xz yz", [0.0] * 3)), lows

    def _labels(self, kind: str) -> dict[str, int]:
        block = self._sections.get(f"{kind} Type Labels", _Section("", Block(0, []))).block
        rows = {n: block.words(n, 2, "a type label") for n in block.rows()}
        return {words[1]: block.integer(n, words[0]) for n, words in rows.items()}

    def _table(self, name: str, counted: str, kind: str, least: int) -> tuple[Block, np.ndarray]:
        """A section's rows, as many as the header says, with type labels turned into numbers."""
        expected = self._counts.get(counted, 0)
        if name not in self._sections:
            if expected:
                raise fault(
                    self._end, f"the file ends too early, with {expected} {counted} and no {name}"
                )
            return Block(self._end, []), np.zeros((0, least))
        block = self._sections[name].block
        labels = self._labels(kind)
        if labels:
            numbers = {label: str(number) for label, number in labels.items()}
            text = _LABEL.sub(lambda label: numbers.get(label[0], label[0]), "".join(block.lines))
            block = Block(block.first, text.split("\n"))
        if len(table := block.table()) != expected:
            ending = "; it ends too early" if len(table) < expected else ""
            raise fault(
                block.first - 1,
                f"the header says {expected} {counted}, but the {name} section has {len(table)} "
                f"rows{ending}",
            )
        if expected and table.shape[1] < least:
            raise block.row_fault(
                0, f"a row of {name} needs {least} values, and has {table.shape[1]}"
            )
        return block, table if expected else np.zeros((0, least))

    def atoms(self) -> Atoms:
        match = re.search(
            r"\bunits\s*(?:=\s*(\w+)|\s(real|metal|nano|micro|si|cgs|electron|lj)\b)", self._title
        )
        style = match[1] or match[2] if match else self._source.units
        scale = units_of(style, 1, self._source)
        cell, origin = self._cell()
        block, table = self._table("Atoms", "atoms", "Atom", 5)
        if not len(table):
            raise fault(self._end, "there are no atoms")
        types = self._counts.get("atom types", 2**31)
        has_bonds = bool(self._counts.get("bonds"))
        columns = atom_columns(block, table, self._sections["Atoms"].comment, types, has_bonds)
        arrays = {
            name: block.integers(columns[key], f"the {key}")
            for key, name in (("id", "id"), ("type", "type"), ("mol", "mol-id"))
            if key in columns
        }
        arrays["positions"] = np.column_stack([columns[axis] for axis in "xyz"]) * scale.length
        if "ix" in columns:
            flags = [block.integers(columns["i" + axis], "an image flag") for axis in "xyz"]
            arrays["image_flags"] = np.column_stack(flags)
        arrays |= {
            name: values for name, values in columns.items() if name.startswith(("column", "mu"))
        }
        if "q" in columns:
            arrays["initial_charges"] = arrays["mmcharges"] = columns["q"] * scale.charge
        arrays |= self._by_type(arrays["type"], scale.mass, style)
        if "name" in arrays and "masses" not in arrays:
            arrays["numbers"] = elements.from_names(
                arrays["name"], arrays["positions"], cell * scale.length
            )
        order = order_by_id(block, arrays["id"])
        atoms = Atoms(cell=cell * scale.length, celldisp=origin * scale.length, pbc=True)
        with_arrays(atoms, arrays, order)
        atoms.info |= {"comment": self._title} | ({"units": style} if style else {})
        self._add_velocities(atoms, scale)
        self._add_topology(atoms)
        return atoms

    def _by_type(
        self, types: np.ndarray, mass_unit: float, style: str | None
    ) -> dict[str, np.ndarray]:
        """Masses, names and elements. A name is a type's label, or the comment on its mass."""
        labels = self._labels("Atom")
        masses = dict[int, float]()
        names = dict[int, str]()
        block = self._sections.get("Masses", _Section("", Block(0, []))).block
        for n in block.rows():
            word, mass = block.words(n, 2, "a mass")[:2]
            number = labels.get(word) or block.integer(n, word)
            masses[number] = block.number(n, mass.split("#")[0]) * mass_unit
            if len(comment := block.lines[n].partition("#")[2].split()) == 1:
                names[number] = comment[0]
        names |= {number: label for label, number in labels.items()}
        present, of_atoms = np.unique(types, return_inverse=True)
        if masses and (missing := sorted(set(present) - masses.keys())):
            raise fault(block.first - 1, f"the Masses section has no row for the type {missing[0]}")
        found = {"numbers": np.zeros(len(present), dtype=int)}
        if masses:
            found["masses"] = np.array([masses[number] for number in present])
            if style != "lj":
                found["numbers"] = elements.from_masses(found["masses"])
        if names:
            found["name"] = np.array([names.get(number, "") for number in present])
        return {name: values[of_atoms] for name, values in found.items()}

    def _add_velocities(self, atoms: Atoms, scale: Units) -> None:
        if "Velocities" in self._sections:
            block, table = self._table("Velocities", "atoms", "", 4)
            order = order_by_id(block, block.integers(table[:, 0], "the id"))
            places_of(block, table[:, :1], atoms.arrays["id"])
            set_velocities(atoms, table[order, 1:4], scale)

    def _add_topology(self, atoms: Atoms) -> None:
        for name, width in _TOPOLOGY.items():
            block, table = self._table(name, key := name.lower(), name[:-1], width + 2)
            if len(table):
                indices = places_of(block, table[:, 2 : width + 2], atoms.arrays["id"])
                types = block.integers(table[:, 1], "the type")
                atoms.info[key], atoms.info[f"{key[:-1]}_types"] = indices, types
                atoms.arrays[key] = as_ases_strings(indices, types, len(atoms))


def as_ases_strings(indices: np.ndarray, types: np.ndarray, count: int) -> np.ndarray:
    """Bonds, angles or dihedrals as the strings that ASE's LAMMPS reader and writer use."""
    owner = int(indices.shape[1] == 3)
    others = np.delete(indices, owner, axis=1).T.tolist()
    pattern, texts = "-".join(["%d"] * len(others)) + "(%d)", ["_"] * count
    for atom, row in zip(
        indices[:, owner].tolist(), zip(*others, types.tolist(), strict=True), strict=True
    ):
        texts[atom] = pattern % row if texts[atom] == "_" else f"{texts[atom]},{pattern % row}"
    return np.array(texts)
