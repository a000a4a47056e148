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


class _PlacedEntries(NamedTuple):
    lattice: Lattice
    sites: np.ndarray  # that the entries stand for
    entries: Entries
    first_entry: np.ndarray  # of each site, or −1
    next_entry: np.ndarray  # of the same site, for each entry; or −1


class _Piles(NamedTuple):
    """Work for one group, whose neighbours are dealt to a pile for each kind.

    After those come a pile for spare entries, and one for the neighbours that need a closer look:
    the owners themselves, and their excluded partners.
    """

    of_entries: np.ndarray  # int32: the pile of each
    piles: np.ndarray  # int32, (kinds + 2, the longest list)
    heights: np.ndarray  # of the piles
    starts: np.ndarray  # where each kind's pile has gone in `Segments.neighbours`, or −1
    places: np.ndarray  # of the close ones in the piles of their kinds
    marks: np.ndarray  # (sites, GROUP): a site's place among each owner's partners, or −1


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
    of_entries = np.full(len(origins) + TILE, kind_count, dtype=np.int32)
    of_entries[:-TILE] = kinds.of_each.take(origins)
    kinds, piles_of_entries = kinds._replace(of_each=of_entries), of_entries.copy()
    marks = np.full((sites if len(partners.others) else 0, GROUP), -1)
    chains = np.full(len(marks), -1), np.empty(len(origins) if len(marks) else 0, dtype=np.int64)
    placed = _PlacedEntries(site_set.lattice, site_set.sites, cell_list.entries, *chains)
    _chain_entries(origins, *chains)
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
        # Without exclusions, only a tile that holds one of its own owners needs a pattern.
        own_patterns = tiles - used.tiles if len(marks) else GROUP * len(lists.groups)
        segments = _with_room(
            scratch, _Used(used.segments + most, tiles, used.patterns + own_patterns)
        )
        longest = int(np.diff(lists.groups[:, END], prepend=0).max()) + GROUP
        piles = scratch.take("piles", (kind_count + 2, longest), np.int32)
        heights, starts = np.empty((2, kind_count + 2), dtype=np.int64)
        work = _Piles(piles_of_entries, piles, heights, starts, np.empty(longest, np.int64), marks)
        *counts, room = _sort_neighbours(lists, placed, (kinds, partners), work, segments, used)
        used, slack = _Used(*counts), min(slack, room)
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
def _chain_entries(origins: np.ndarray, first_entry: np.ndarray, next_entry: np.ndarray) -> None:
    for entry in range(len(next_entry)):
        next_entry[entry], first_entry[origins[entry]] = first_entry[origins[entry]], entry


@inlined
def _lead_over_the_nearest(placed: _PlacedEntries, i: int, j: int) -> float:
    """How much further apart two entries are than their sites' minimum images, or −1 for those.

    Ties are broken as for charges.
    """
    lattice, sites, entries = placed.lattice, placed.sites, placed.entries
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
def _note_close_ones(
    placed: _PlacedEntries,
    rules: tuple[Kinds, ExcludedPartners],
    work: _Piles,
    owners: tuple[int, int],
    are_noted: bool,
) -> None:
    """Send the owners and their partners to the last pile, or back to those of their kinds."""
    (kinds, partners), (first, size), close = rules, owners, len(work.piles) - 1
    for owner in range(size):
        entry = np.uintp(first + owner)
        work.of_entries[entry] = close if are_noted else kinds.of_each[entry]
        site = placed.entries.origins[entry]
        for n in range(item(partners.starts, site), item(partners.starts, site + 1)):
            other = np.uintp(item(partners.others, n))
            work.marks[other, owner] = n if are_noted else -1
            j = placed.first_entry[other]
            while j >= 0:
                work.of_entries[np.uintp(j)] = close if are_noted else item(kinds.of_each, j)
                j = item(placed.next_entry, j)


@inlined
def _deal(listed: np.ndarray, begin: int, end: int, kinds: Kinds, work: _Piles) -> None:
    of_entries, piles, heights, _, places, _ = work
    close = len(piles) - 1
    for n in range(len(heights)):
        heights[n] = 0
    for at in range(begin, end):
        j = item(listed, at)
        pile = np.uintp(item(of_entries, j))
        height = heights[pile]
        piles[pile, np.uintp(height)], heights[pile] = j, height + 1
    for n in range(heights[close]):
        j = item(piles, (close, n))
        pile = np.uintp(item(kinds.of_each, j))
        places[n] = heights[pile]
        piles[pile, np.uintp(places[n])], heights[pile] = j, places[n] + 1


@inlined
def _append_piles(
    kinds: Kinds, work: _Piles, owners: tuple[int, int], segments: Segments, used: tuple[int, int]
) -> tuple[int, int]:
    """A segment for each kind that acts on the owners. Returns the segments and tiles in use."""
    (first, size), (count, tiles), spare = owners, used, len(kinds.of_each) - TILE
    for kind in range(len(kinds.rows)):
        height, work.starts[kind] = work.heights[kind], -1
        if not height:
            continue
        acts = False
        for owner in range(GROUP):
            own = item(kinds.of_each, first + min(owner, size - 1))
            row = item(kinds.rows, (own, kind)) if owner < size else kinds.idle
            segments.rows[np.uintp(GROUP * count + owner)] = row
            acts |= row != kinds.idle
        if not acts:
            continue
        start = work.starts[kind] = GROUP * tiles
        end = tiles + (height + GROUP - 1) // GROUP
        for n in range(GROUP):
            segments.neighbours[np.uintp(GROUP * (end - 1) + n)] = spare + n
        for n in range(height):
            segments.neighbours[np.uintp(start + n)] = item(work.piles, (kind, n))
        for tile in range(tiles, end):
            segments.patterns[np.uintp(tile)] = size
        segments.table[count, OWNER], segments.table[count, LAST] = first, end - 1
        count, tiles = count + 1, end
    return count, tiles


@kernel
def _sort_neighbours(
    lists: Lists,
    placed: _PlacedEntries,
    rules: tuple[Kinds, ExcludedPartners],
    work: _Piles,
    segments: Segments,
    used: _Used,
) -> tuple[int, int, int, float]:
    """Append each group's segments, with the scales of excluded pairs at their minimum image.

    Returns what is then used, and how far pairs may move before another image is the nearest.
    """
    (listed, groups), (kinds, partners) = lists, rules
    count, tiles, patterns = used
    close, slack, end = len(work.piles) - 1, np.inf, 0
    for group in range(len(groups)):
        first, size = owners = groups[group, FIRST], groups[group, SIZE]
        begin, end = end, groups[group, END]
        _note_close_ones(placed, rules, work, owners, True)
        _deal(listed, begin, end, kinds, work)
        count, tiles = _append_piles(kinds, work, owners, segments, (count, tiles))
        for n in range(work.heights[close]):
            j = item(work.piles, (close, n))
            start = item(work.starts, item(kinds.of_each, j))
            for owner in range(size if start >= 0 else 0):
                at = start + work.places[n]
                if first <= j <= first + owner:  # each pair of owners counts once
                    patterns = _set_share(segments, patterns, at, owner, 0.0)
                elif len(work.marks):
                    partner = item(work.marks, (item(placed.entries.origins, j), owner))
                    if partner < 0:
                        continue
                    lead = _lead_over_the_nearest(placed, first + owner, j)
                    if lead < 0:
                        patterns = _set_share(
                            segments, patterns, at, owner, partners.scales[partner]
                        )
                    else:
                        slack = min(slack, lead / 2)
        _note_close_ones(placed, rules, work, owners, False)
    return count, tiles, patterns, slack
