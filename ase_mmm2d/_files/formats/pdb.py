"""PDB files, and PQR files, which have charges in place of the occupancies."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms

from . import elements
from .molecule_ids import residue_molecules
from .source import Block, LazyFrame, Source, cell_from_parameters, fault, with_arrays

# Its columns may be fixed and touch, or be free; a chain and an insertion code are optional.
_PQR_ROW = re.compile(
    r"(?:ATOM|HETATM)\s*(\S+)\s+(\S{1,4})\s*(\S+?)\s+(?:([A-Za-z]|\d(?=\s))\s*)?(-?\d+)([A-Za-z]?)\s+"
    + r"(-?\d+\.\d{3}(?=\d+\.)|-?\d+\.\d+)\s*" * 3
    + r"([-+]?\d*\.\d+)\s+\d*\.\d+\s*([A-Za-z]{0,2})\s*$"
)


class _Row(NamedTuple):
    serial: str
    name: str
    residue: str
    place: tuple[str, ...]  # chain, number, and whatever else tells residues apart
    position: list[float]
    element: str
    values: dict[str, float]
    location: str = ""  # its letter, if the atom has several


def _pdb_row(block: Block) -> _Row:
    line = block.lines[0].rstrip()
    if len(line) < 54 or line[34] + line[42] + line[50] != "...":
        raise fault(block.first, "the coordinates are not in the format's columns 31 to 54")
    position = [block.number(0, line[at : at + 8]) for at in (30, 38, 46)]
    values = {}
    for name, at, usual in (("occupancy", 54, 1.0), ("bfactor", 60, 0.0)):
        try:
            values[name] = float(line[at : at + 6].strip() or usual)
        except ValueError:  # stars for an overflow; refused only if taken for charges
            values[name] = np.nan
    place = line[21], line[22:26].strip(), line[26], line[72:76].strip()
    return _Row(
        line[6:11].strip(),
        line[12:16].strip(),
        line[17:21].strip(),
        place,
        position,
        line[76:78],
        values,
        line[16].strip(),
    )


def _pqr_row(block: Block) -> _Row:
    if not (match := _PQR_ROW.match(block.lines[0])):
        raise fault(
            block.first,
            "an atom needs serial, name, residue, its number, x, y, z, charge and radius",
        )
    serial, name, residue, chain, number, code, x, y, z, charge, element = match.groups("")
    values = {"initial_charges": float(charge)}
    return _Row(
        serial, name, residue, (chain, number, code), [*map(float, (x, y, z))], element, values
    )


def _frames(parse: Callable[[Block], _Row], source: Source) -> Iterator[LazyFrame]:
    """Bonds may follow the last model, and belong to all, so they are read first."""
    with source.lines() as lines:
        bonds = [
            block for block in iter(lines.next_filled, None) if block.lines[0].startswith("CONECT")
        ]
    cell = None
    rows = list[tuple[int, Block]]()
    chains = 0
    with source.lines() as lines:
        for block in iter(lines.next_filled, None):
            record = block.lines[0][:6].rstrip()
            chains += record[:3] == "TER"
            if record.startswith(("ATOM", "HETATM")):
                rows.append((chains, block))
            elif re.match(r"[^A-Z]*(?i:ATOM|HETATM)\s*\d", block.lines[0]):
                raise fault(block.first, "an atom's line must begin with ATOM or HETATM")
            elif rows and record in ("END", "ENDMDL", "MODEL"):
                yield functools.partial(_atoms, parse, cell, rows, bonds, source)
                rows = []
            cell = block if record == "CRYST1" else cell
        if rows:
            yield functools.partial(_atoms, parse, cell, rows, bonds, source)


def _cell(block: Block | None) -> np.ndarray | None:
    if block is None:
        return None
    line = block.lines[0]
    words = [line[a:b] for a, b in ((6, 15), (15, 24), (24, 33), (33, 40), (40, 47), (47, 54))]
    if not all(word[-5:].count(".") == 1 for word in words):
        words = block.words(0, 7, "CRYST1")[1:7]
    parameters = [block.number(0, word) for word in words]
    # A cube of 1 Å is the format's way to say that there is no cell; some programs write zeros.
    return (
        None
        if parameters[:3] in ([1, 1, 1], [0, 0, 0])
        else cell_from_parameters(block, 0, parameters)
    )


def _atoms(
    parse: Callable[[Block], _Row],
    cell_line: Block | None,
    lines: list[tuple[int, Block]],
    bond_lines: list[Block],
    source: Source,
) -> Atoms:
    rows = [parse(block) for _, block in lines]
    locations: dict[tuple[str, ...], str] = {}
    for row, (_, block) in zip(rows, lines, strict=True):
        if (
            row.location
            and locations.setdefault((row.name, *row.place), row.location) != row.location
        ):
            raise fault(block.first, f"{row.name} has alternative locations. Keep one of them")
    cell = _cell(cell_line)
    keys = [(chain, row.residue, *row.place) for (chain, _), row in zip(lines, rows, strict=True)]
    names, residues = np.array([row.name for row in rows]), np.array([row.residue for row in rows])
    positions = np.array([row.position for row in rows])
    molecules = residue_molecules(list(keys), names.tolist(), positions, source.say)
    numbers = np.array([elements.symbol_number(row.element) for row in rows])
    if not (named := np.array([bool(row.element.strip()) for row in rows])).all():
        numbers = np.where(
            named, numbers, elements.from_names(names, positions, cell, residues, molecules)
        )
    arrays = {name: np.array([row.values[name] for row in rows]) for name in rows[0].values}
    arrays |= {
        "name": names,
        "atomtypes": names.copy(),
        "residuenames": residues,
        "mol-id": molecules,
    }
    # Large files go on in hexadecimal, or with stars.
    arrays["residuenumbers"] = np.array(
        [int(row.place[1]) if re.fullmatch(r"-?\d+", row.place[1]) else 0 for row in rows]
    )
    arrays |= {"positions": positions, "numbers": numbers}
    atoms = with_arrays(Atoms(cell=cell, pbc=cell is not None), arrays)
    indices = {row.serial: n for n, row in enumerate(rows)}
    if len(indices) == len(rows) and (bonds := _bonds(bond_lines, indices)):
        atoms.info["bonds"] = np.array(sorted(bonds))
    return atoms


def _bonds(lines: list[Block], indices: dict[str, int]) -> set[tuple[int, int]]:
    bonds = set()
    for block in lines:
        line = block.lines[0].rstrip()
        serials = [line[at : at + 5].strip() for at in range(6, min(len(line), 31), 5)]
        if not indices.keys() >= set(serials):
            serials = line.split()[1:]
        if unknown := set(serials) - indices.keys():
            raise fault(block.first, f"there is no atom with the serial {min(unknown)}")
        first, *others = [indices[serial] for serial in serials] or [0]
        bonds |= {(min(first, other), max(first, other)) for other in others if other != first}
    return bonds


pdb_frames = functools.partial(_frames, _pdb_row)
pqr_frames = functools.partial(_frames, _pqr_row)
