"""DL_POLY's HISTORY files, and its CONFIG and REVCON."""

import functools
from collections.abc import Iterator

import numpy as np
from ase import Atoms, units

from . import elements
from .source import VELOCITIES, Block, LazyFrame, Source, count_in, fault, order_by_id, with_arrays

_SLAB = 6  # the code of a cell that is periodic along x and y alone


def _detail(block: Block, n: int, word: str) -> int:
    """How many lines follow each position: none, the velocity, or also the force."""
    if (level := count_in(block, n, word)) > 2:
        raise fault(block.first + n, f"the level of detail must be 0, 1 or 2, not {level}")
    return level


def history_frames(source: Source) -> Iterator[LazyFrame]:
    with source.lines() as lines:
        head = lines.next_filled()
        boundary = None
        if head and not head.lines[0].lstrip().startswith("timestep"):  # a continued file has none
            keys = head if head.first > 1 else lines.take(1)  # the title may be blank
            boundary = keys.integer(0, keys.words(0, 3, "the header")[1])
            head = lines.next_filled()
        while head:
            words = head.words(0, 5, "a frame's heading")
            if words[0] != "timestep":
                raise fault(head.first, "a line `timestep ...` should come here")
            count = count_in(head, 0, words[2])
            level = _detail(head, 0, words[3])
            own = head.integer(0, words[4]) if boundary is None or boundary else 0
            cell = lines.take(3 if own else 0)
            rows = lines.atom_lines(count, level + 2)
            yield functools.partial(_atoms, own, cell, rows, level, True)
            head = lines.next_filled()


def config_frames(source: Source) -> Iterator[LazyFrame]:
    with source.lines() as lines:
        head = lines.take(2)
        words = head.words(1, 2, "the header")
        level = _detail(head, 1, words[0])
        boundary = head.integer(1, words[1])
        cell = lines.take(3 if boundary else 0)
        rest = lines.rest()
    rows = rest.part(0, max(rest.rows(), default=-1) + 1)
    if len(rows.lines) % (level + 2):
        raise fault(rows.first + len(rows.lines), "the file ends too early, within an atom's lines")
    yield functools.partial(_atoms, boundary, cell, rows, level, False)


def _atoms(boundary: int, cell: Block, block: Block, level: int, is_history: bool) -> Atoms:
    if boundary not in (0, 1, 2, 3, _SLAB):
        raise fault(cell.first - 1, f"a cell of the kind {boundary} is no parallelepiped")
    starts = range(0, len(block.lines), level + 2)
    heads = {
        n: block.words(n, 4 if is_history else 1, "an atom's name, index, mass and charge")
        for n in starts
    }
    arrays = {
        "name": np.array([words[0] for words in heads.values()], dtype=str),
        "positions": np.reshape([block.numbers(n + 1, 3, "a position") for n in starts], (-1, 3)),
    }
    arrays["dlp4_labels"] = arrays["name"].copy()
    order = np.arange(len(starts))
    if all(len(words) > 1 for words in heads.values()):
        ids = np.array([block.integer(n, words[1]) for n, words in heads.items()], dtype=int)
        order = order_by_id(block, ids, level + 2)
    vectors = [cell.numbers(n, 3, "a cell vector") for n in range(3)] if boundary else None
    atoms = Atoms(cell=vectors, pbc=(bool(boundary), bool(boundary), boundary not in (0, _SLAB)))
    if is_history:
        for name, at in (("masses", 2), ("initial_charges", 3)):
            arrays[name] = np.array([block.number(n, words[at]) for n, words in heads.items()])
        arrays["numbers"] = elements.from_masses(arrays["masses"])
    else:
        arrays["numbers"] = elements.from_names(
            arrays["name"], arrays["positions"], atoms.cell.array
        )
    if level:
        velocities = np.reshape([block.numbers(n + 2, 3, "a velocity") for n in starts], (-1, 3))
        arrays[VELOCITIES] = velocities / (1000 * units.fs)
    return with_arrays(atoms, arrays, order)
