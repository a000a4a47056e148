"""xyz files: plain ones, whose first column may hold names or types, and extended ones."""

import functools
import io
from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.io.extxyz import read_xyz

from ..._runtime.errors import SlabError
from . import elements
from .source import Block, LazyFrame, Source, count_in, fault, with_arrays


def _atom_count(head: Block) -> int:
    if len(words := head.lines[0].split()) > 1:
        raise fault(head.first, "a count of atoms should come here; there may be more rows")
    return count_in(head, 0, words[0])


def plain_frames(source: Source) -> Iterator[LazyFrame]:
    with source.lines() as lines:
        while head := lines.next_filled():
            count = _atom_count(head)
            _comment = lines.take(1)
            yield functools.partial(_plain_atoms, lines.atom_lines(count))


def _plain_atoms(block: Block) -> Atoms:
    rows = block.split()
    for n in range(len(block.lines)):
        if len(rows.get(n, ())) < 4:
            raise fault(block.first + n, "an atom needs a name, x, y and z")
    names = np.array([words[0] for words in rows.values()], dtype=str)
    values = [[block.number(n, word) for word in words[1:]] for n, words in rows.items()]
    table = np.array(values).reshape(len(rows), -1 if rows else 3)
    arrays = {f"column{n + 2}": table[:, n] for n in range(3, table.shape[1])}
    arrays |= {
        "positions": table[:, :3],
        "numbers": elements.from_names(names, table[:, :3]),
    }
    is_typed = len(names) and all(name.isdecimal() and len(name) < 10 for name in names)
    return with_arrays(
        Atoms(), arrays | ({"type": names.astype(int)} if is_typed else {"name": names})
    )


def extended_frames(source: Source) -> Iterator[LazyFrame]:
    """ASE gets one frame at a time. It would trust a count, and stop silently at a blank line."""
    with source.lines() as lines:
        head = lines.next_filled()
        while head:
            first = head.first
            comment = lines.take(1).lines
            try:
                text = [*head.lines, *comment, *lines.atom_lines(_atom_count(head)).lines]
            except SlabError as error:
                raise SlabError(f"cannot be read: {error}") from None
            while (head := lines.next_filled()) and head.lines[0].lstrip().startswith("VEC"):
                text += head.lines
            yield functools.partial(_extended_atoms, first, text)


def _extended_atoms(first: int, lines: list[str]) -> Atoms:
    try:
        return next(read_xyz(io.StringIO("".join(lines).rstrip() + "\n"), 0))
    except KeyError as error:
        cause = f"{error} is no element; put such names into a column of their own"
    except (ValueError, OSError, IndexError, AssertionError) as error:
        cause = str(error).rstrip(".")
    raise fault(first, f"the frame that begins here cannot be read: {cause}")
