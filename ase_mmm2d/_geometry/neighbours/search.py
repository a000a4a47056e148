"""Lists the neighbours of a domain's own targets, a batch at a time. Each pair is met once.

Up to GROUP targets that follow each other in a row are the centres of one list, which has the
entries within the cutoff of any of them. The search is in single precision whatever is summed, and
errs on the side of listing too many.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.binding import WHOLE, Part
from ..._runtime.chains import Call
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    ALL_LANES,
    LONGEST_SINGLE_OFFSET,
    TILE,
    Precision,
    Scratch,
    Vector,
    append_lanes,
    bits,
    item,
    keep,
    load_tile,
    maximum,
    minimum,
    splat_like,
    sqrt,
    store,
)
from ..triples import Triple, Triples, dot, minus
from .cell_list import Bins, CellList, first_bin, own_entries

GROUP, _SMALL_GROUP = 8, 4  # centres, at the most
FIRST, SIZE, END = range(3)  # columns of `Lists.groups`
_WIDEST_GROUP = 2.0  # cutoffs, along each axis
# A centre is up to three cutoffs from a listed entry, and that offset must not wrap.
LONGEST_SINGLE_CUTOFF = 0.3 * LONGEST_SINGLE_OFFSET

LISTED, RESUME = range(2)  # of `Lists.progress`
_BLUR = 1e-6  # of the domain's extent; rounding is less
_KIND, _ROW_STEP, _LAYER_STEP = range(3)  # columns of the stencil
_Y_LOW, _Y_HIGH, _Z_LOW, _FIRST_BIN, _END_BIN = range(5)  # rows of `_Search.rows`
_RUN_AT, _RUN_END = range(2)  # columns of `_Search.runs`


class Lists(NamedTuple):
    """A batch has the lists of some groups end to end, and then TILE spare entries.

    If the targets are mutual, it starts with the centres but the first, which pair only with those
    before them.
    """

    neighbours: np.ndarray  # int32: entries
    groups: np.ndarray  # (groups, 3): the FIRST centre, the group's SIZE, and the END of its list
    progress: np.ndarray  # how many groups are LISTED, and the target at which to RESUME, or 0


class _Search(NamedTuple):
    columns: np.ndarray  # as in `Entries`
    edges: np.ndarray  # of the rows, along y
    stencil: np.ndarray  # the steps from a target's row to each of its neighbours
    strides: np.ndarray  # the same in bins
    rows: np.ndarray  # work: a column for each row of the stencil
    runs: np.ndarray  # work: a row for each tile of entries to try
    centres: np.ndarray  # work: a row for each centre
    group: int  # the most centres
    cutoff: float
    per_bin: float  # bins an Å
    layer_height: float
    mutual: bool


class _Box(NamedTuple):
    """This box bounds the centres of a group."""

    x_low: float
    x_high: float
    y_low: float
    y_high: float
    z_low: float
    z_high: float


def group_size(precision: Precision) -> int:
    """Choose how many centres share a list.

    More centres fetch a neighbour less often, but have more lanes beyond the cutoff.

    That pays where a tile is cheap, because it fits into one register.
    """
    return GROUP if precision is np.float32 else _SMALL_GROUP


@functools.cache
def _stencil(mutual: bool, kinds: int, span: int) -> np.ndarray:
    """Targets see only those that come after them, so that each pair is met once."""
    steps = [(y, z) for y in range(-span, span + 1) for z in range(-span, span + 1)]
    stencil = [(0, *step) for step in steps if step >= (0, 0) and mutual]
    return np.array(stencil + [(1, *step) for step in steps if kinds == 2], dtype=np.int64)


class PairSearch:
    """Searches a cell list while that keeps its `entries`, within no more than its cutoff.

    A `batch` has about so many listed entries.
    """

    def __init__(
        self, cell_list: CellList, cutoff: float, group: int, scratch: Scratch, batch: int
    ) -> None:
        layers, bins, room = cell_list.layers, cell_list.bins, cell_list.entries.columns.shape[1]
        stencil = _stencil(cell_list.mutual, bins.shape.kinds, layers.span)
        length = bins.shape.bins / cell_list.per_bin
        extent = max(length, cell_list.edges[-1], layers.stored_count * layers.height)
        self.entries, self.cutoff, self.group = cell_list.entries, cutoff, group
        search = _Search(
            cell_list.entries.columns,
            cell_list.edges,
            stencil,
            stencil @ np.cumprod(bins.shape[:0:-1])[::-1],
            scratch.take("rows", (5, (len(stencil) // TILE + 1) * TILE), np.float32),
            scratch.take("runs", (room // TILE + len(stencil) + 2, 2), np.int64),
            scratch.take("centres to search for", (GROUP, 4), np.float32),
            group,
            cutoff + _BLUR * float(extent),
            cell_list.per_bin,
            layers.height,
            cell_list.mutual,
        )
        self.lists = Lists(
            scratch.take("lists", (batch + room + TILE,), np.int32),
            scratch.take("groups", (batch // TILE, 3), np.int64),
            scratch.take("progress", (2,), np.int64),
        )
        self.lists.progress[:] = 0
        self.listing: Call = pinned(_list_batch), search, bins, self.lists  # of the next batch

    def batches(self, stop: np.ndarray) -> Iterator[Lists]:
        """Yield the lists a batch at a time. Each batch overwrites the last."""
        (list_batch, *arguments), (neighbours, groups, progress) = self.listing, self.lists
        while not stop[0]:
            list_batch(WHOLE, *arguments)
            yield Lists(neighbours, groups[: progress[LISTED]], progress)
            if not progress[RESUME]:
                return


@inlined
def _place_of(columns: np.ndarray, i: int) -> Triple:
    return item(columns, (0, i)), item(columns, (1, i)), item(columns, (2, i))


@inlined
def _gather_group(search: _Search, first: int, row_end: int) -> tuple[int, _Box]:
    """Count the centres from `first` on that are near enough to share a list, and box them."""
    columns, widest = search.columns, _WIDEST_GROUP * search.cutoff
    x, y, z = _place_of(columns, first)
    box = _Box(x, x, y, y, z, z)
    size = 1
    for i in range(first + 1, min(first + search.group, row_end)):
        x, y, z = _place_of(columns, i)
        wider = _Box(
            min(box.x_low, x), max(box.x_high, x),
            min(box.y_low, y), max(box.y_high, y),
            min(box.z_low, z), max(box.z_high, z),
        )  # fmt: skip
        across = max(wider.y_high - wider.y_low, wider.z_high - wider.z_low)
        if max(wider.x_high - wider.x_low, across) > widest:
            break
        box, size = wider, size + 1
    return size, box


@inlined
def _list_runs(search: _Search, bins: Bins, box: _Box, row_start: int, after: int) -> int:
    """List each tile of entries that may be within the cutoff of a box, and its run's end."""
    starts, shape, margin, _ = bins
    rows, runs, stencil, per_bin = search.rows, search.runs, search.stencil, search.per_bin
    for s in range(0, len(stencil), TILE):
        floor = load_tile(rows, (_Z_LOW, s))
        zero = splat_like(floor, 0.0)
        below, above = load_tile(rows, (_Y_LOW, s)), load_tile(rows, (_Y_HIGH, s))
        dy = maximum(maximum(below - box.y_high, box.y_low - above), zero)
        dz = maximum(maximum(floor - box.z_high, (box.z_low - search.layer_height) - floor), zero)
        room = search.cutoff * search.cutoff - dy * dy - dz * dz
        half_chord = sqrt(maximum(room, zero)) * per_bin
        store(rows, (_FIRST_BIN, s), maximum((box.x_low * per_bin + margin) - half_chord, zero))
        end_bin = (box.x_high * per_bin + margin + 1) + half_chord
        store(rows, (_END_BIN, s), keep(room >= 0.0, end_bin))
    count = 0
    for s in range(len(stencil)):
        first = row_start + item(search.strides, s)
        j = max(item(starts, first + int(item(rows, (_FIRST_BIN, s)))), after)
        end = item(starts, first + min(int(item(rows, (_END_BIN, s))), shape.bins))
        # Three are written and the count says how many hold, which spares a branch.
        while True:
            for _ in range(3):
                runs[np.uintp(count), _RUN_AT], runs[np.uintp(count), _RUN_END] = j, end
                count += j < end
                j += TILE
            if j >= end:
                break
    return count


@inlined
def _least_excess(centres: np.ndarray, first: int, end: int, r: Triples, least: Vector) -> Vector:
    """Give the least d² − 2 d · r over some centres, each at an offset d from the first."""
    for centre in range(first, end):
        excess = r[0] * item(centres, (centre, 0)) + item(centres, (centre, 3))
        excess = r[2] * item(centres, (centre, 2)) + (r[1] * item(centres, (centre, 1)) + excess)
        least = minimum(least, excess)
    return least


@inlined
def _filter(search: _Search, runs: int, first: int, size: int, listed: np.ndarray, end: int) -> int:
    """Append the entries within the cutoff of any centre.

    With r and d from the first centre, |r − d|² = r² + (d² − 2 d · r).
    """
    columns, centres, reach = search.columns, search.centres, search.cutoff * search.cutoff
    origin = _place_of(columns, first)
    for centre in range(1, search.group):
        d = minus(_place_of(columns, first + min(centre, size - 1)), origin)
        for column, value in enumerate((-2.0 * d[0], -2.0 * d[1], -2.0 * d[2], 1.0 * dot(d, d))):
            centres[centre, column] = value
    for n in range(runs):
        j = item(search.runs, (n, _RUN_AT))
        x = load_tile(columns, (0, j)) - origin[0]
        y = load_tile(columns, (1, j)) - origin[1]
        z = load_tile(columns, (2, j)) - origin[2]
        least = _least_excess(centres, 1, _SMALL_GROUP, (x, y, z), splat_like(x, 0.0))
        if size > _SMALL_GROUP:
            least = _least_excess(centres, _SMALL_GROUP, GROUP, (x, y, z), least)
        is_near = x * x + y * y + z * z + least < reach
        in_run = (1 << min(item(search.runs, (n, _RUN_END)) - j, TILE)) - 1
        end += append_lanes(listed, end, j, bits(is_near) & in_run)
    return end


@kernel
def _list_batch(_: Part, search: _Search, bins: Bins, lists: Lists) -> None:
    """List the neighbours of the targets from where the last batch ended, until this is full."""
    listed, groups, progress = lists
    resume = progress[RESUME]
    shape, stencil, spare = bins.shape, search.stencil, search.columns.shape[1] - TILE
    assert search.runs.shape[1] == 2 and groups.shape[1] == stencil.shape[1] == 3
    assert search.centres.shape[1] == 4
    count = used = 0
    for row in range(bins.outer_rows, shape.rows - bins.outer_rows):
        for layer in range(shape.layers):
            first, row_end = own_entries(bins, 0, row, layer)
            first = max(first, resume)
            if first >= row_end:
                continue
            for s in range(len(stencil)):
                search.rows[_Y_LOW, s] = item(search.edges, row + stencil[s, _ROW_STEP])
                search.rows[_Y_HIGH, s] = item(search.edges, row + stencil[s, _ROW_STEP] + 1)
                search.rows[_Z_LOW, s] = (layer + stencil[s, _LAYER_STEP]) * search.layer_height
            while first < row_end:
                if used > TILE * len(groups) or count == len(groups):
                    progress[LISTED], progress[RESUME] = count, first
                    return
                size, box = _gather_group(search, first, row_end)
                runs = _list_runs(search, bins, box, first_bin(shape, 0, row, layer), first + size)
                others = (1 << (size - 1)) - 1 if search.mutual else 0
                used += append_lanes(listed, used, first + 1, others)
                used = _filter(search, runs, first, size, listed, used)
                append_lanes(listed, used, spare, ALL_LANES)
                for column, value in enumerate((first, size, used)):
                    groups[np.uintp(count), column] = value
                count, first = count + 1, first + size
    progress[LISTED], progress[RESUME] = count, 0
