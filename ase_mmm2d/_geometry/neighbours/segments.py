"""Sorts each site's neighbours by their kind, so that a vector of them shares its parameters."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import LANES, Precision, Scratch, item, poll
from ..arrangement import Arrangement
from ..exclusions import Exclusions
from ..lattice import Lattice, offset
from .search import BEFORE_THE_FIRST, Lists, Search, next_batch, prepare_search
from .strip import Entries, Strip

OWNER, ROW = range(2)  # columns of `Segments.table`
_MOST_NEIGHBOURS = 20_000  # of a site, on average


class Segments(NamedTuple):
    """Vectors of neighbours, each of one OWNER and one ROW."""

    neighbours: np.ndarray  # (1, length), int32: entries, and spare ones that fill the vectors
    table: np.ndarray  # (vectors, 2), int32
    scales: np.ndarray  # (vectors,): the share of the interaction that stays


class Partners(NamedTuple):
    """Site i's excluded partners are others[starts[i] : starts[i + 1]]."""

    starts: np.ndarray
    others: np.ndarray
    scales: np.ndarray

    @classmethod
    def among(cls, members: np.ndarray, exclusions: Exclusions) -> "Partners":
        """Counted among the members, which rise."""
        pairs = members.searchsorted(exclusions.pairs)
        kept = (np.append(members, -1)[pairs] == exclusions.pairs).all(axis=1)
        kept &= exclusions.scales != 1
        first, second = np.concatenate((pairs[kept], pairs[kept, ::-1])).T
        order = first.argsort(kind="stable")
        starts = first[order].searchsorted(np.arange(len(members) + 1))
        return cls(starts, second[order], np.tile(exclusions.scales[kept], 2)[order])


class _Sorting(NamedTuple):
    kinds: np.ndarray  # of each entry; a spare one's is the number of kinds
    rows: np.ndarray  # as in `KeptLists`
    marks: np.ndarray  # work: for each site, −1 or its place among the owner's partners
    buckets: np.ndarray  # work: (kinds + 1, most neighbours of one owner)
    counts: np.ndarray  # work: how full each bucket is


def list_segments(
    strip: Strip,
    arrangement: Arrangement,
    reach: float,
    kinds: np.ndarray,
    rows: np.ndarray,
    partners: Partners,
    expected: int,
    precision: Precision,
    scratch: Scratch,
    stop: np.ndarray,
) -> tuple[Segments, float]:
    """The segments, and how far pairs may move before an exclusion passes to another image."""
    search, lists = prepare_search(strip, scratch, precision)
    search = search._replace(cutoff=reach)
    origins = strip.entries.origins
    kind_of_entry = np.append(kinds.take(origins), np.full(LANES, len(rows)))
    own = min(len(origins), len(kinds))
    length, width = min(int(1.2 * expected), 300 * own) + 2 * LANES * own + 64, 512
    while True:
        count = length // LANES + 1
        segments = Segments(
            scratch.take("listed", (1, length // 2 + 1)).view(np.int32),
            scratch.take("segments", (count, 1)).view(np.int32),
            scratch.take("scales", (count,)),
        )
        buckets = np.empty((len(rows) + 1, width), np.int32)
        counts = np.zeros(len(rows) + 1, int)
        sorting = _Sorting(kind_of_entry, rows, np.full(len(kinds), -1), buckets, counts)
        needed, widest, slack = _sort_neighbours(
            arrangement.lattice, arrangement.sites, strip.entries, search, lists, sorting, partners,
            segments, stop,
        )  # fmt: skip
        if needed <= length and widest <= width:
            count = needed // LANES
            return Segments(
                segments.neighbours, segments.table[:count], segments.scales[:count]
            ), slack
        if needed > min(_MOST_NEIGHBOURS * own + 10**7, 2**31 - 1):
            raise SlabError(
                f"There are more than {needed:.1e} pairs within {reach:g} Å. Check the cutoff and "
                "the positions, which must both be in Å."
            )
        length, width = max(length, needed), max(width, 2 * widest)


@inlined
def _append(
    segments: Segments,
    used: int,
    owner: int,
    row: int,
    scale: float,
    source: np.ndarray,
    at: tuple[int, int],
    size: int,
    spare: int,
) -> int:
    """Write a segment of `size` entries from source[at] on, if there is room. Returns its end."""
    end = used + (size + LANES - 1) // LANES * LANES
    if end <= segments.neighbours.shape[1]:
        for n in range(LANES):
            segments.neighbours[0, np.uintp(end - LANES + n)] = spare + n
        for n in range(size):
            segments.neighbours[0, np.uintp(used + n)] = item(source, (at[0], at[1] + n))
        for n in range(used // LANES, end // LANES):
            segments.table[n, OWNER], segments.table[n, ROW], segments.scales[n] = owner, row, scale
    return end


@inlined
def _take_out_partners(
    lattice: Lattice,
    sites: np.ndarray,
    entries: Entries,
    sorting: _Sorting,
    partners: Partners,
    segments: Segments,
    used: int,
    i: int,
    listed: np.ndarray,
    span: tuple[int, int, int],
) -> tuple[int, float]:
    """Strike the excluded partners of entry i from its list, and give scaled ones a segment.

    `span` is the list's row, begin and end. Returns the segments' new length, and the slack.
    """
    side, begin, end = span
    kinds, rows, marks = sorting.kinds, sorting.rows, sorting.marks
    origins = entries.origins
    site = origins[i]
    spare = len(origins)
    slack = np.inf
    for n in range(partners.starts[site], partners.starts[site + 1]):
        marks[partners.others[n]] = n
    for at in range(begin, end):
        j = item(listed, (side, at))
        if j >= spare or marks[np.uintp(origins[j])] < 0:
            continue
        # An exclusion is of the nearest image alone, with ties broken as for charges.
        other = origins[j]
        nearest = offset(lattice, sites, min(site, other), max(site, other))
        apart = length = least = 0.0
        for c in range(3):
            step = entries.sites[i, c] - entries.sites[j, c]
            apart += abs((step if site < other else -step) - nearest[c])
            length += step * step
            least += nearest[c] ** 2
        if apart > 0.5 * lattice.lx:
            slack = min(slack, abs(math.sqrt(length) - math.sqrt(least)) / 2)
            continue
        scale, row = partners.scales[marks[other]], rows[kinds[i], kinds[j]]
        if scale and row >= 0:
            used = _append(segments, used, i, row, scale, listed, (side, at), 1, spare)
        listed[side, at] = spare
    for n in range(partners.starts[site], partners.starts[site + 1]):
        marks[partners.others[n]] = -1
    return used, slack


@kernel
def _sort_neighbours(
    lattice: Lattice,
    sites: np.ndarray,
    entries: Entries,
    search: Search,
    lists: Lists,
    sorting: _Sorting,
    partners: Partners,
    segments: Segments,
    stop: np.ndarray,
) -> tuple[int, int, float]:
    """Returns the segments' length, the longest list of an owner, and the slack.

    The segments hold only if the length and that list fit their arrays.
    """
    kinds, rows, _, buckets, counts = sorting
    listed, owners = lists
    origins = entries.origins
    spare = len(entries.origins)
    batch = BEFORE_THE_FIRST
    used = 0
    widest = 0
    slack = np.inf
    while not poll(stop):
        batch = next_batch(search, lists, batch)
        if batch.first == batch.end:
            break
        for side in range(2):
            end = 0
            while end < batch.lengths[side]:
                begin, i = end, owners[side, end // LANES]
                while end < batch.lengths[side] and item(owners, (side, end // LANES)) == i:
                    end += LANES
                widest = max(widest, end - begin)
                site = origins[i]
                kind = kinds[i]
                if end - begin > buckets.shape[1]:
                    used += end - begin
                    continue
                if partners.starts[site] < partners.starts[site + 1]:
                    used, room = _take_out_partners(
                        lattice, sites, entries, sorting, partners, segments, used,
                        i, listed, (side, begin, end),
                    )  # fmt: skip
                    slack = min(slack, room)
                for at in range(begin, end):
                    j = item(listed, (side, at))
                    bucket = np.uintp(item(kinds, j))
                    buckets[bucket, np.uintp(counts[bucket])] = j
                    counts[bucket] += 1
                for other in range(len(rows)):
                    if counts[other] and rows[kind, other] >= 0:
                        row, size = rows[kind, other], counts[other]
                        used = _append(
                            segments, used, i, row, 1.0, buckets, (other, 0), size, spare
                        )
                    counts[other] = 0
                counts[len(rows)] = 0
    return used, widest, slack
