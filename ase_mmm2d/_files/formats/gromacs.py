"""GROMACS's .gro files, with any number of frames."""

import functools
from collections.abc import Iterator

import numpy as np
from ase import Atoms, units

from . import elements
from .molecule_ids import residue_molecules
from .source import VELOCITIES, Block, LazyFrame, Source, count_in, fault, with_arrays

_NM = 10.0
_FIRST_COORDINATE = 20  # its column


def frames(source: Source) -> Iterator[LazyFrame]:
    with source.lines() as lines:
        while "".join((head := lines.take(2)).lines).strip():  # the title may be blank
            rows = lines.atom_lines(count_in(head, 1, head.words(1, 1, "the number of atoms")[0]))
            yield functools.partial(_atoms, rows, lines.take(1), source)
        if stray := lines.next_filled():
            raise fault(stray.first, "blank lines stand where a frame's title and count should")


def _cell(block: Block) -> np.ndarray:
    words = block.words(0, 3, "the box")
    if len(words) not in (3, 9) or any(word[0].isalpha() or word[-1].isalpha() for word in words):
        raise fault(
            block.first, "the box's 3 or 9 numbers should come here; is the count of atoms wrong"
        )
    cell = np.zeros(9)
    cell[[0, 4, 8, 1, 2, 3, 5, 6, 7][: len(words)]] = block.numbers(0, len(words), "the box")
    return _NM * cell.reshape(3, 3)


def _atoms(block: Block, box: Block, source: Source) -> Atoms:
    """The columns are as wide as the decimal points of the first row are apart."""
    cell = _cell(box)
    rows = [line.rstrip() for line in block.lines]
    first_row = rows[0] if rows else ""
    points = [n for n in range(_FIRST_COORDINATE, len(first_row)) if first_row[n] == "."]
    width, count = (
        (points[1] - points[0], 6 if len(points) >= 6 else 3) if len(points) > 2 else (8, 3)
    )
    if count == 6 and any(row.count(".", _FIRST_COORDINATE) == 3 for row in rows):
        source.say("some atoms have no velocities, so none are read.")
        count = 3
    starts = range(_FIRST_COORDINATE, _FIRST_COORDINATE + count * width, width)
    for n, row in enumerate(rows):
        if (
            not all(row[at : at + 1] == "." for at in points[:count])
            or len(row) < starts[-1] + width
            or len(points) < 3
            or points[0] != _FIRST_COORDINATE + 4
        ):
            raise fault(block.first + n, "the coordinates are not in the format's fixed columns")
    values = np.array(
        [[block.number(n, row[at : at + width]) for at in starts] for n, row in enumerate(rows)]
    )
    values = values.reshape(len(rows), count)
    numbers = [block.integer(n, row[:5]) for n, row in enumerate(rows)]
    residues, names = ([row[at : at + 5].strip() for row in rows] for at in (5, 10))
    arrays = {
        "positions": _NM * values[:, :3],
        "name": np.array(names, dtype=str),
        "residuenames": np.array(residues, dtype=str),
        "residuenumbers": np.array(numbers, dtype=int),
    }
    keys: list[tuple[object, ...]] = list(zip(numbers, residues, strict=True))
    arrays["mol-id"] = residue_molecules(keys, names, arrays["positions"], source.say)
    arrays["atomtypes"] = arrays["name"].copy()
    arrays["numbers"] = elements.from_names(
        arrays["name"], arrays["positions"], cell, arrays["residuenames"], arrays["mol-id"]
    )
    if count == 6:
        arrays[VELOCITIES] = values[:, 3:] * _NM / (1000 * units.fs)
    return with_arrays(Atoms(cell=cell, pbc=cell.any(axis=1)), arrays)
