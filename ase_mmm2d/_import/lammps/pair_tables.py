"""The files of `pair_style table`."""

from pathlib import Path

import numpy as np

from ..._files.text import open_text


def read_table(path: Path, keyword: str) -> tuple[np.ndarray, np.ndarray]:
    """The distances and the energies of a section, which LAMMPS has accepted already."""
    with open_text(path) as file:
        rows = [words for line in file if (words := line.partition("#")[0].split())]
    start = next(n for n, row in enumerate(rows) if row[0] == keyword and rows[n + 1][0] == "N")
    header = rows[start + 1]
    count = int(header[1])
    r, energies = np.array([row[1:3] for row in rows[start + 2 : start + 2 + count]], float).T
    for spacing, power in (("R", 1), ("RSQ", 2)):  # these overrule the column
        if spacing in header:
            at = header.index(spacing)
            ends = np.array(header[at + 1 : at + 3], dtype=float) ** power
            r = np.linspace(ends[0], ends[1], count) ** (1 / power)
    order = r.argsort()
    return r[order], energies[order]
