"""xyz files without a description of their columns, whose first may hold names or types."""

import functools
from collections.abc import Iterator

import numpy as np
from ase import Atoms

from . import elements
from .source import Block, LazyFrame, Source, count_in, fault, with_arrays


def frames(source: Source) -> Iterator[LazyFrame]:
    with source.lines() as lines:
        while head := lines.next_filled():
            if len(words := head.lines[0].split()) > 1:
                raise fault(head.first, "a count of atoms should come here; there may be more rows")
            count = count_in(head, 0, words[0])
            _comment = lines.take(1)
            yield functools.partial(_atoms, lines.atom_lines(count))


def _atoms(block: Block) -> Atoms:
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
