"""The steps that all loops over pairs share.

A *tile* is the 16 pairs between four consecutive entries, the *owners*, and four entries from their
list of neighbours. A loop takes a chunk of tiles through several short passes: the offsets, the
potential, and the sums. The processor overlaps the turns of a short loop, and would wait in a long
one. Each entry's sums are four numbers: a scalar, and a vector along the offset.
"""

import numpy as np

from ..._runtime.jit import inlined
from ..._runtime.simd import (
    Vector,
    accumulate,
    add_to_records,
    by_neighbour,
    by_owner,
    difference,
    fetch_records,
    for_neighbours,
    for_owners,
    load_tile,
    running_sums,
    store,
)

CHUNK = 32  # tiles
Columns = tuple[Vector, ...]  # four tiles


@inlined
def owners_at(places: np.ndarray, first: int) -> Columns:
    """x, y, z and the weight of the four entries from `first` on."""
    return by_owner(load_tile(places, 4 * first))


@inlined
def offsets_to(listed: np.ndarray, at: int, places: np.ndarray, owners: Columns) -> Columns:
    """From the owners to the neighbours that are listed from `at` on; and those ones' weights."""
    x, y, z, weight = by_neighbour(fetch_records(listed, at, places))
    return difference(x, owners[0]), difference(y, owners[1]), difference(z, owners[2]), weight


@inlined
def no_sums(tile: Vector) -> Columns:
    zero = running_sums(tile)
    return zero, zero, zero, zero


@inlined
def plus_tile(sums: Columns, tile: Columns) -> Columns:
    """The owners' running sums, with one more tile in them."""
    return (
        accumulate(sums[0], tile[0]),
        accumulate(sums[1], tile[1]),
        accumulate(sums[2], tile[2]),
        accumulate(sums[3], tile[3]),
    )


@inlined
def add_to_neighbours(listed: np.ndarray, at: int, totals: np.ndarray, tile: Columns) -> None:
    add_to_records(listed, at, totals, for_neighbours(tile[0], tile[1], tile[2], tile[3]))


@inlined
def add_to_owners(totals: np.ndarray, first: int, sums: Columns) -> None:
    """Seen from the owners, the offsets and so the vectors have the other sign."""
    ours = for_owners(sums[0], 0.0 - sums[1], 0.0 - sums[2], 0.0 - sums[3])
    store(totals, 4 * first, load_tile(totals, 4 * first) + ours)
