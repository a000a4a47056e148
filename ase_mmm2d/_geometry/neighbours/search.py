"""Lists the neighbours of a strip's own targets, a batch at a time. Each pair is met once.

Only a quarter of the sites in the neighbouring runs are within the cutoff. Listing those that are
is cheap, and lets the caller do its arithmetic on full vectors. Targets go in twos, each into one
of two lists.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    LANES,
    Precision,
    Scratch,
    append_lanes,
    in_precision_of,
    item,
    keep,
    lane_numbers,
    load,
    maximum,
    splat,
    sqrt,
    store,
)
from .strip import Bins, Strip, first_bin, own_entries

_BATCH = 32  # the most targets whose lists are made at once

_KIND, _ROW_STEP, _LAYER_STEP = range(3)  # columns of `Search.stencil`
_Y_LOW, _Y_HIGH, _Z_LOW, _FIRST_BIN, _END_BIN = range(5)  # rows of `Search.rows`
_RUN_AT, _RUN_END = range(2)  # rows of `Search.runs`


class Search(NamedTuple):
    """What `next_batch` needs of a strip."""

    sites: np.ndarray  # as in `Entries`
    columns: np.ndarray  # (3, entries + LANES): x, y and the height over the bottom, as rows
    bins: Bins
    edges: np.ndarray  # of the rows, along y
    stencil: np.ndarray  # the steps from a target's row to each of its neighbours
    cutoff: float
    per_bin: float  # bins an Å
    bottom: float  # of the layers
    layer_height: float
    rows: np.ndarray  # work: a column for each row of the stencil
    runs: np.ndarray  # work: a column for each vector of entries to try


class Lists(NamedTuple):
    """Two lists. Each target fills whole vectors of one, at the end with spare entries."""

    neighbours: np.ndarray  # (2, length), int32: entries
    owners: np.ndarray  # (2, length/LANES): the target that each vector belongs to


class Batch(NamedTuple):
    """The targets from `first` to `end`, which lie in one row; there are none after the last."""

    row: int
    layer: int
    row_end: int
    first: int
    end: int
    lengths: tuple[int, int]  # of the two lists


class _Box(NamedTuple):
    """Around two targets. Heights count from the floor of their layer."""

    x_low: float
    x_high: float
    y_low: float
    y_high: float
    z_low: float
    z_high: float


@functools.cache
def _stencil(mutual: bool, kinds: int) -> np.ndarray:
    """Targets see only those that come after them, so that each pair is met once."""
    steps = [(y, z) for y in (-1, 0, 1) for z in (-1, 0, 1)]
    stencil = [(0, *step) for step in steps if step >= (0, 0) and mutual]
    return np.array(stencil + [(1, *step) for step in steps if kinds == 2], dtype=np.int64)


@kernel
def _fill_columns(sites: np.ndarray, bottom: float, columns: np.ndarray) -> None:
    for n in range(len(sites)):
        columns[0, n], columns[1, n], columns[2, n] = sites[n, 0], sites[n, 1], sites[n, 2] - bottom


def prepare_search(
    strip: Strip, scratch: Scratch, precision: Precision = np.float64
) -> tuple[Search, Lists]:
    """In single precision, the cutoff is only as sharp as 1e-7 of the strip's size."""
    columns = scratch.take("columns", (3, len(strip.entries.sites)), precision)
    _fill_columns(strip.entries.sites, strip.layers.bottom, columns)
    stencil = _stencil(strip.mutual, strip.bins.shape.kinds)
    vectors = len(strip.entries.origins) // LANES + 8 * _BATCH + len(stencil)
    search = Search(
        strip.entries.sites, columns, strip.bins, strip.edges, stencil,
        strip.cutoff, strip.per_bin, strip.layers.bottom, strip.layers.height,
        scratch.take("neighbours", (5, 2 * LANES)), scratch.take("runs", (2, vectors), precision),
    )  # fmt: skip
    return search, Lists(
        scratch.take("lists", (2, vectors * LANES), np.int32),
        scratch.take("owners", (2, vectors), np.int32),
    )


BEFORE_THE_FIRST = Batch(0, 1 << 62, 0, 0, 0, (0, 0))


@inlined
def _list_runs(search: Search, box: _Box, row_start: int, i: int) -> int:
    """List each vector of entries that may be within the cutoff of a box, and its run's end."""
    starts, shape, margin = search.bins
    rows, runs, stencil, per_bin = search.rows, search.runs, search.stencil, search.per_bin
    zero = splat(0.0)
    for s in range(0, len(stencil), LANES):
        dy = maximum(load(rows, (_Y_LOW, s)) - box.y_high, box.y_low - load(rows, (_Y_HIGH, s)))
        floor = load(rows, (_Z_LOW, s))
        dz = maximum(floor - box.z_high, (box.z_low - search.layer_height) - floor)
        dy, dz = maximum(dy, zero), maximum(dz, zero)
        room = search.cutoff * search.cutoff - dy * dy - dz * dz
        half_chord = sqrt(maximum(room, zero)) * per_bin
        store(rows, (_FIRST_BIN, s), (box.x_low * per_bin + margin) - half_chord)
        end_bin = (box.x_high * per_bin + margin + 1) + half_chord
        store(rows, (_END_BIN, s), keep(room >= 0.0, end_bin))
    count = 0
    for s in range(len(stencil)):
        kind, row_step = item(stencil, (s, _KIND)), item(stencil, (s, _ROW_STEP))
        first = row_start + first_bin(shape, kind, row_step, item(stencil, (s, _LAYER_STEP)))
        j = max(item(starts, first + int(item(rows, (_FIRST_BIN, s)))), i + 1)
        end = item(starts, first + min(int(item(rows, (_END_BIN, s))), shape.bins))
        # Whole vectors are written and the count says how many hold, which spares a branch.
        while True:
            store(runs, (_RUN_AT, count), in_precision_of(runs, lane_numbers() * LANES) + j)
            store(runs, (_RUN_END, count), in_precision_of(runs, end))
            if end - j <= LANES * LANES:
                count += max(end - j + LANES - 1, 0) // LANES
                break
            count, j = count + LANES, j + LANES * LANES
    return count


@inlined
def _close_list(lists: Lists, side: int, begin: int, end: int, owner: int, spare: int) -> int:
    """Fill a target's list up to whole vectors with the spare entries, and mark them as its own."""
    append_lanes(lists.neighbours, (side, end), spare, splat(0.0) < 1.0)
    vector, last = begin // LANES, (end + LANES - 1) // LANES
    while True:
        for n in range(LANES):
            lists.owners[side, np.uintp(vector + n)] = owner
        vector += LANES
        if vector >= last:
            return last * LANES


@inlined
def _filter(
    columns: np.ndarray,
    i: int,
    other: int,
    runs: np.ndarray,
    count: int,
    cutoff: float,
    lists: np.ndarray,
    end_a: int,
    end_b: int,
) -> tuple[int, int]:
    """Append the entries within the cutoff of `i`, and of `other`, to their two lists."""
    xa, ya, za = item(columns, (0, i)), item(columns, (1, i)), item(columns, (2, i))
    xb, yb, zb = item(columns, (0, other)), item(columns, (1, other)), item(columns, (2, other))
    after = in_precision_of(runs, float(other) if other > i else np.inf)
    lanes, reach = in_precision_of(runs, lane_numbers()), in_precision_of(runs, cutoff * cutoff)
    for n in range(count):
        j = int(item(runs, (_RUN_AT, n)))
        entries = lanes + item(runs, (_RUN_AT, n))
        x, y, z = load(columns, (0, j)), load(columns, (1, j)), load(columns, (2, j))
        in_run = entries < item(runs, (_RUN_END, n))
        to_a = (x - xa) * (x - xa) + (y - ya) * (y - ya) + (z - za) * (z - za)
        to_b = (x - xb) * (x - xb) + (y - yb) * (y - yb) + (z - zb) * (z - zb)
        end_a += append_lanes(lists, (0, end_a), j, in_run & (to_a < reach))
        in_run = in_run & (after < entries)
        end_b += append_lanes(lists, (1, end_b), j, in_run & (to_b < reach))
    return end_a, end_b


@inlined
def next_batch(search: Search, lists: Lists, last: Batch) -> Batch:
    """Fill the lists for the targets that follow the last batch, or `BEFORE_THE_FIRST`."""
    columns, shape, stencil = search.columns, search.bins.shape, search.stencil
    row, layer, row_end, first = last.row, last.layer, last.row_end, last.end
    while first >= row_end:
        layer += 1
        if layer >= shape.layers - 1:
            row, layer = row + 1, 1
            if row == shape.rows - 1:
                return Batch(row, layer, 0, 0, 0, (0, 0))
            for s in range(len(stencil)):
                search.rows[_Y_LOW, s] = search.edges[row + stencil[s, _ROW_STEP]]
                search.rows[_Y_HIGH, s] = search.edges[row + stencil[s, _ROW_STEP] + 1]
                search.rows[_Z_LOW, s] = stencil[s, _LAYER_STEP] * search.layer_height
        first, row_end = own_entries(search.bins, 0, row, layer)

    sites = search.sites
    height, spare = search.layer_height, columns.shape[1] - LANES
    floor = search.bottom + height * int((sites[first, 2] - search.bottom) * (1 / height))
    i = first
    end = min(row_end, first + _BATCH)
    used_a = 0
    used_b = 0
    while i < end and max(used_a, used_b) < 4 * _BATCH * LANES:
        other = min(i + 1, end - 1)
        xa = item(sites, (i, 0))
        ya = item(sites, (i, 1))
        za = item(sites, (i, 2)) - floor
        xb, yb = item(sites, (other, 0)), item(sites, (other, 1))
        zb = item(sites, (other, 2)) - floor
        box = _Box(min(xa, xb), max(xa, xb), min(ya, yb), max(ya, yb), min(za, zb), max(za, zb))
        count = _list_runs(search, box, first_bin(shape, 0, row, layer), i)
        end_a, end_b = _filter(
            columns, i, other, search.runs, count, search.cutoff, lists.neighbours, used_a, used_b
        )
        used_a = _close_list(lists, 0, used_a, end_a, i, spare)
        used_b = _close_list(lists, 1, used_b, end_b, other, spare)
        i = other + 1
    return Batch(row, layer, row_end, first, i, (used_a, used_b))
