"""Sorts each group's neighbours by their kind, so that a run of tiles shares its parameters."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import GROUP, TILE, Scratch, item
from ..exclusions import Exclusions
from ..lattice import Lattice, offset
from ..site_set import SiteSet
from .cell_list import CellList, Entries
from .search import END, FIRST, SIZE, Lists, PairSearch

OWNER, LAST = range(2)  # columns of `Segments.table`
_MOST_NEIGHBOURS = 20_000  # of a site, on average
_PLAIN = (np.arange(TILE) % GROUP < np.arange(GROUP + 1)[:, None]).astype(float)  # by the size


class Segments(NamedTuple):
    """Runs of tiles. Each has the GROUP entries from its OWNER on, and neighbours of one kind.

    A segment follows the one before it, and ends with its LAST tile.
    """

    table: np.ndarray  # (segments, 2), int32
    rows: np.ndarray  # int32, GROUP for each segment: that of each owner with these neighbours
    neighbours: np.ndarray  # int32, GROUP for each tile: entries, and spare ones to fill it
    patterns: np.ndarray  # int32: each tile's row of `shares`
    shares: np.ndarray  # (patterns, TILE): how much of each pair's interaction stays


class ExcludedPartners(NamedTuple):
    """Site i's excluded partners are others[starts[i] : starts[i + 1]]."""

    starts: np.ndarray
    others: np.ndarray
    scales: np.ndarray

    @classmethod
    def among(cls, members: np.ndarray, exclusions: Exclusions) -> "ExcludedPartners":
        """Counted among the members, which rise."""
        pairs = members.searchsorted(exclusions.pairs)
        kept = (np.append(members, -1)[pairs] == exclusions.pairs).all(axis=1)
        kept &= exclusions.scales != 1
        first, second = np.concatenate((pairs[kept], pairs[kept, ::-1])).T
        order = first.argsort(kind="stable")
        starts = first[order].searchsorted(np.arange(len(members) + 1))
        return cls(starts, second[order], np.tile(exclusions.scales[kept], 2)[order])


class Kinds(NamedTuple):
    """A site or an entry of kind a meets one of kind b with the row rows[a, b]."""

    of_each: np.ndarray  # a spare entry's is the number of kinds
    rows: np.ndarray
    idle: int  # the row after the last, of kinds that do not interact

    @classmethod
    def of(cls, kinds: np.ndarray, rows: np.ndarray) -> "Kinds":
        """From the arguments of `NeighbourList`."""
        idle = int(rows.max()) + 1
        return cls(kinds, np.where(rows < 0, idle, rows), idle)


class _PlacedEntries(NamedTuple):
    lattice: Lattice
    sites: np.ndarray  # that the entries stand for
    entries: Entries


class _Used(NamedTuple):
    """How much of the arrays of `Segments` is filled."""

    segments: int
    tiles: int
    patterns: int


def list_segments(
    cell_list: CellList,
    site_set: SiteSet,
    reach: float,
    rules: tuple[Kinds, ExcludedPartners],
    scratch: Scratch,
    stop: np.ndarray,
) -> tuple[Segments, float]:
    """The segments, and how far pairs may move before an exclusion passes to another image."""
    kinds, partners = rules
    origins, sites, kind_count = cell_list.entries.origins, len(kinds.of_each), len(kinds.rows)
    of_entries = np.full(len(origins) + TILE, kind_count)
    of_entries[:-TILE] = kinds.of_each.take(origins)
    kinds, counts = kinds._replace(of_each=of_entries), np.empty(kind_count + 1, dtype=np.int64)
    marks = np.full((sites if len(partners.others) else 0, GROUP), -1)
    used = _Used(0, 0, len(_PLAIN))
    scratch.take("shares", _PLAIN.shape)[:] = _PLAIN
    slack = math.inf
    for lists in PairSearch(cell_list, reach, scratch).batches(stop):
        if not len(lists.groups):
            continue
        listed = int(lists.groups[-1, END])
        most = min(len(lists.groups) * kind_count, listed)
        tiles = used.tiles + listed // GROUP + most
        refuse_too_many(TILE * used.tiles, min(len(origins), sites), reach)
        own_patterns = tiles - used.tiles if len(marks) else min(most, 3 * len(lists.groups))
        segments = _with_room(
            scratch, _Used(used.segments + most, tiles, used.patterns + own_patterns)
        )
        first_segment = used.segments
        used = _Used(*_sort_neighbours(lists, kinds, counts, segments, used))
        if len(marks):
            placed = _PlacedEntries(site_set.lattice, site_set.sites, cell_list.entries)
            patterns, room = _mark_partners(placed, partners, marks, segments, first_segment, used)
            used, slack = used._replace(patterns=patterns), min(slack, room)
    return _with_room(scratch, used), slack


def refuse_too_many(pairs: float, sites: int, reach: float) -> None:
    """`pairs` may be too high by up to a factor of two."""
    most = min(_MOST_NEIGHBOURS * sites + 10**7, 2**32)
    if pairs > 2 * most:
        raise SlabError(
            f"There are more than {most:.1e} pairs within {reach:g} Å. Check the cutoff and the "
            "positions, which must both be in Å."
        )


def _with_room(scratch: Scratch, room: _Used) -> Segments:
    """Longer or shorter than before, and with the same contents."""
    return Segments(
        scratch.resize("segments", (room.segments, 2), np.int32),
        scratch.resize("segment rows", (GROUP * room.segments,), np.int32),
        scratch.resize("neighbours", (GROUP * room.tiles,), np.int32),
        scratch.resize("patterns", (room.tiles,), np.int32),
        scratch.resize("shares", (room.patterns, TILE)),
    )


@inlined
def _set_share(segments: Segments, patterns: int, at: int, owner: int, share: float) -> int:
    """For one owner and the neighbour `at`. Returns how many patterns there are then."""
    tile = np.uintp(at // GROUP)
    pattern = segments.patterns[tile]
    if pattern < len(_PLAIN):
        for lane in range(TILE):
            segments.shares[np.uintp(patterns), lane] = item(segments.shares, (pattern, lane))
        segments.patterns[tile], patterns = patterns, patterns + 1
    segments.shares[np.uintp(segments.patterns[tile]), np.uintp(at % GROUP * GROUP + owner)] *= (
        share
    )
    return patterns


@kernel
def _sort_neighbours(
    lists: Lists, sorting: Kinds, counts: np.ndarray, segments: Segments, used: _Used
) -> tuple[int, int, int]:
    """Append a segment for each group and each kind of neighbour that acts on it.

    `counts` is work: for each kind its neighbours, and then the next one's place or −1.
    """
    listed, groups = lists
    kinds, rows, idle = sorting
    count, tiles, patterns = used
    spare = len(kinds) - TILE
    end = 0
    for group in range(len(groups)):
        first, size = groups[group, FIRST], groups[group, SIZE]
        begin, end = end, groups[group, END]
        for kind in range(len(counts)):
            counts[kind] = 0
        for at in range(begin, end):
            counts[np.uintp(item(kinds, item(listed, at)))] += 1
        counts[len(rows)] = -1
        for kind in range(len(rows)):
            neighbours, counts[kind] = counts[kind], -1
            if not neighbours:
                continue
            acts = False
            for owner in range(GROUP):
                row = item(rows, (item(kinds, first + owner), kind)) if owner < size else idle
                segments.rows[np.uintp(GROUP * count + owner)] = row
                acts |= row != idle
            if acts:
                counts[kind] = GROUP * tiles
                for _ in range(0, neighbours, GROUP):
                    segments.patterns[np.uintp(tiles)] = size
                    tiles += 1
                for n in range(GROUP):
                    segments.neighbours[np.uintp(GROUP * (tiles - 1) + n)] = spare + n
                segments.table[count, OWNER], segments.table[count, LAST] = first, tiles - 1
                count += 1
        for at in range(begin, end):
            j = item(listed, at)
            bucket = np.uintp(item(kinds, j))
            place = counts[bucket]
            if place < 0:
                continue
            segments.neighbours[np.uintp(place)], counts[bucket] = j, place + 1
            for owner in range(min(j - first, size), size):
                patterns = _set_share(segments, patterns, place, owner, 0.0)
    return count, tiles, patterns


@inlined
def _lead_over_the_nearest(
    lattice: Lattice, sites: np.ndarray, entries: Entries, i: int, j: int
) -> float:
    """How much further apart two entries are than their sites' minimum images, or −1 for those.

    Ties are broken as for charges.
    """
    site, other = entries.origins[i], entries.origins[j]
    nearest = offset(lattice, sites, min(site, other), max(site, other))
    apart = length = least = 0.0
    for c in range(3):
        step = entries.sites[i, c] - entries.sites[j, c]
        apart += abs((step if site < other else -step) - nearest[c])
        length += step * step
        least += nearest[c] ** 2
    return abs(math.sqrt(length) - math.sqrt(least)) if apart > 0.5 * lattice.lx else -1.0


@inlined
def _note_partners(
    entries: Entries, partners: ExcludedPartners, first: int, marks: np.ndarray, are_noted: bool
) -> None:
    """marks[site, owner] becomes the site's place among the owner's partners, or −1 again."""
    for owner in range(min(GROUP, len(entries.origins) - first)):
        site = item(entries.origins, first + owner)
        for n in range(item(partners.starts, site), item(partners.starts, site + 1)):
            marks[np.uintp(item(partners.others, n)), owner] = n if are_noted else -1


@kernel
def _mark_partners(
    placed: _PlacedEntries,
    partners: ExcludedPartners,
    marks: np.ndarray,
    segments: Segments,
    first_segment: int,
    used: _Used,
) -> tuple[int, float]:
    """Give excluded pairs their scales, for the minimum image alone.

    Returns the number of patterns, and the slack.
    """
    lattice, sites, entries = placed
    patterns, slack = used.patterns, np.inf
    end = GROUP * (segments.table[first_segment - 1, LAST] + 1) if first_segment else 0
    for segment in range(first_segment, used.segments):
        first = segments.table[segment, OWNER]
        begin, end = end, GROUP * (segments.table[segment, LAST] + 1)
        _note_partners(entries, partners, first, marks, True)
        for at in range(begin, end):
            j = item(segments.neighbours, at)
            if j >= len(entries.origins):
                continue
            for owner in range(GROUP):
                n = item(marks, (item(entries.origins, j), owner))
                if n < 0:
                    continue
                lead = _lead_over_the_nearest(lattice, sites, entries, first + owner, j)
                if lead < 0:
                    patterns = _set_share(segments, patterns, at, owner, partners.scales[n])
                else:
                    slack = min(slack, lead / 2)
        _note_partners(entries, partners, first, marks, False)
    return patterns, slack
