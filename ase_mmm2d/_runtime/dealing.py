"""Deals rows of atoms, such as bonds, to parts that must write to no atom in common.

Each part owns a range of the atoms, gets every row that has one of those, and writes only to its
own. So the few rows that lie across a border are computed twice, and nothing is merged later.
"""

from typing import NamedTuple

import numpy as np

from .simd import LANES

FIRST_BATCH, END_BATCH, SIZE, LOW, HIGH = range(5)  # columns of `Deal.hands`


class Deal(NamedTuple):
    """The parts' rows follow each other. Each part's last one is repeated to fill a batch."""

    rows: np.ndarray
    is_real: np.ndarray  # and not such a repeat
    counts: np.ndarray  # 1.0 in the one place where a row adds to totals, and else 0.0
    hands: np.ndarray  # for each part its batches, its real rows, and its range of atoms


def deal(atoms: np.ndarray, parts: int) -> Deal:
    """Deal a table of atoms so that the parts get about equally many rows."""
    count, cuts = len(atoms), np.zeros(0, dtype=np.int64)
    rows, owners = np.arange(count), np.zeros(count, dtype=np.int64)
    if parts > 1:
        cuts = np.sort(atoms.min(axis=1))[count * np.arange(1, parts) // parts]
        keys = cuts.searchsorted(atoms, "right") * count + rows[:, None]
        owners, rows = np.divmod(np.unique(keys), count)
    sizes = np.bincount(owners, minlength=parts)
    batches = np.append(0, (-(-sizes // LANES)).cumsum())
    of_places = np.repeat(np.arange(parts), LANES * np.diff(batches))
    places = np.arange(len(of_places)) - LANES * batches[of_places]
    is_real = places < sizes[of_places]
    rows = rows[is_real.cumsum() - 1]
    counts = is_real & (cuts.searchsorted(atoms[rows, 0], "right") == of_places)
    borders = np.concatenate(([0], cuts, [1 << 40]))
    hands = np.column_stack((batches[:-1], batches[1:], sizes, borders[:-1], borders[1:]))
    return Deal(rows, is_real, counts.astype(float), hands)
