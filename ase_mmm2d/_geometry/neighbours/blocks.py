"""Sorts each group's neighbours by their kind, so that a block of them shares its parameters."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import ALL_LANES, TILE, Scratch, append_lanes, item
from ..exclusions import Exclusions
from ..lattice import Lattice, offset
from ..site_set import SiteSet
from .cell_list import Entries
from .search import END, FIRST, GROUP, SIZE, Lists, PairSearch

_MOST_NEIGHBOURS = 20_000  # of a site, on average

_COUNTERS = 4  # of a kind; they take turns, since each count would wait for the last


class Blocks(NamedTuple):
    """A block is TILE neighbours of one kind. With each centre of its group, it makes a tile."""

    groups: np.ndarray  # as in `Lists`, but END counts blocks
    neighbours: np.ndarray  # int32, TILE for each block: entries, and spare ones to fill it
    lanes: np.ndarray  # uint16, (blocks, GROUP): a bit for each neighbour that acts on each centre
    scales: np.ndarray  # how much of each block's interaction stays
    kinds: np.ndarray  # int32: of each entry
    rows: np.ndarray  # the caller's number for each two kinds, or −1 if those do not interact


class ExcludedPartners(NamedTuple):
    """Site i's excluded partners are others[starts[i] : starts[i + 1]]."""

    starts: np.ndarray
    others: np.ndarray
    scales: np.ndarray

    @classmethod
    def among(cls, members: np.ndarray, exclusions: Exclusions) -> "ExcludedPartners":
        """Index the exclusions by site, with the sites numbered among the rising `members`."""
        pairs = members.searchsorted(exclusions.pairs)
        kept = (np.append(members, -1)[pairs] == exclusions.pairs).all(axis=1)
        kept &= exclusions.scales != 1
        first, second = np.concatenate((pairs[kept], pairs[kept, ::-1])).T
        order = first.argsort(kind="stable")
        starts = first[order].searchsorted(np.arange(len(members) + 1)).astype(np.int32)
        second = second.astype(np.int32)
        return cls(starts, second[order], np.tile(exclusions.scales[kept], 2)[order])


class PairRules(NamedTuple):
    kinds: np.ndarray  # int32: of each site
    rows: np.ndarray  # as in `Blocks`
    partners: ExcludedPartners


class _PlacedEntries(NamedTuple):
    lattice: Lattice
    sites: np.ndarray  # that the entries stand for
    entries: Entries
    first_entry: np.ndarray  # of each site, or −1
    next_entry: np.ndarray  # of the same site, for each entry; or −1


class _Tally(NamedTuple):
    """Work for the counting sort of one group's neighbours."""

    counters: np.ndarray  # uint32, _COUNTERS for each kind
    tickets: np.ndarray  # uint32, (the list's length, 2): each one's counter, and its count
    places: np.ndarray  # uint32: of each entry in `Blocks.neighbours`, when it was last sorted


def list_blocks(
    search: PairSearch,
    site_set: SiteSet,
    rules: PairRules,
    scratch: Scratch,
    stop: np.ndarray,
) -> tuple[Blocks, float]:
    """Sort the neighbours that a search finds into blocks.

    It also gives how far pairs may move before an exclusion passes to another image.
    """
    origins, site_count, kind_count = search.entries.origins, len(rules.kinds), len(rules.rows)
    kinds = rules.kinds.take(origins)
    chains = np.full(site_count, -1, dtype=np.int32), np.empty(len(origins), dtype=np.int32)
    partners = rules.partners if len(rules.partners.others) else None
    if partners:
        _chain_entries(origins, *chains)
    placed = _PlacedEntries(site_set.lattice, site_set.sites, search.entries, *chains)
    counters = np.empty(kind_count * _COUNTERS, dtype=np.uint32)
    tickets = scratch.take("tickets", (len(kinds) + GROUP, 2), np.uint32)
    tally = _Tally(counters, tickets, np.zeros(len(kinds), dtype=np.uint32))
    most_scaled = int(np.count_nonzero(rules.partners.scales))

    def with_room(groups: int, blocks: int) -> Blocks:
        """Longer or shorter than before, and with the same contents."""
        return Blocks(
            scratch.resize("groups of blocks", (groups, 3), np.int64),
            scratch.resize("neighbours", (TILE * blocks,), np.int32),
            scratch.resize("lanes", (blocks, GROUP), np.uint16),
            scratch.resize("scales", (blocks,)),
            kinds,
            rules.rows,
        )

    groups, count, slack, sort = 0, 0, math.inf, pinned(_sort)
    for lists in search.batches(stop):
        if not len(lists.groups):
            continue
        refuse_too_many(
            search.group * TILE * count / 2, min(len(origins), site_count), search.cutoff
        )
        listed = int(lists.groups[-1, END])
        part_filled = min(len(lists.groups) * kind_count, listed)
        scaled = min(most_scaled, GROUP * listed)
        most = count + listed // TILE + part_filled + scaled + 1
        blocks = with_room(groups + len(lists.groups), most)
        groups, count, room = sort(lists, placed, partners, tally, blocks, (groups, count))
        slack = min(slack, room)
    return with_room(groups, count), slack


def refuse_too_many(pairs: float, sites: int, reach: float) -> None:
    """Refuse a list that would be absurdly long. `pairs` may be up to twice too high."""
    most = min(_MOST_NEIGHBOURS * sites + 10**7, 2**32)
    if pairs > 2 * most:
        raise SlabError(
            f"There are more than {most:.1e} pairs within {reach:g} Å. Check the cutoff and the "
            "positions, which must both be in Å."
        )


@inlined
def kind_of(blocks: Blocks, block: int) -> int:
    return item(blocks.kinds, item(blocks.neighbours, TILE * block))


@pinned
@kernel
def _chain_entries(origins: np.ndarray, first_entry: np.ndarray, next_entry: np.ndarray) -> None:
    for entry in range(len(next_entry)):
        site = np.uintp(origins[entry])
        next_entry[entry], first_entry[site] = first_entry[site], entry


@inlined
def _begin_block(blocks: Blocks, block: int, centres: int, filled: int, scale: float) -> None:
    """Start a block that will get `filled` neighbours, for the centres whose bit is set."""
    append_lanes(blocks.neighbours, TILE * block, len(blocks.kinds), ALL_LANES)
    lanes = ALL_LANES >> max(0, TILE - filled)
    for centre in range(GROUP):
        blocks.lanes[np.uintp(block), centre] = lanes if centres >> centre & 1 else 0
    blocks.scales[np.uintp(block)] = scale


@inlined
def _append_kinds(counters: np.ndarray, first: int, size: int, blocks: Blocks, count: int) -> int:
    """Begin the blocks of each kind that acts on a centre, and give the new count of blocks.

    Each counter becomes the place of its first entry. The counters of other kinds point to spare
    room.
    """
    for kind in range(len(blocks.rows)):
        own = range(_COUNTERS * kind, _COUNTERS * (kind + 1))
        members = acts = 0
        for n in own:
            counted = item(counters, n)
            counters[np.uintp(n)], members = TILE * count + members, members + counted
        for centre in range(size if members else 0):
            acts |= (
                int(item(blocks.rows, (kind, item(blocks.kinds, first + centre))) >= 0) << centre
            )
        for left in range(members if acts else 0, 0, -TILE):
            _begin_block(blocks, count, acts, left, 1.0)
            count += 1
        if not acts:
            for n in own:
                counters[np.uintp(n)] = len(blocks.neighbours) - members - 1
    return count


@inlined
def _append_group(
    listed: np.ndarray, centres: tuple[int, int], tally: _Tally, blocks: Blocks, count: int
) -> int:
    """Sort a group's neighbours into blocks by counting. Give the new count of blocks."""
    counters, tickets, places = tally
    for n in range(len(counters)):
        counters[n] = 0
    for n in range(len(listed)):
        counter = np.uintp(_COUNTERS * item(blocks.kinds, listed[n]) + (n & _COUNTERS - 1))
        rank = counters[counter]
        tickets[n, 0], tickets[n, 1], counters[counter] = counter, rank, rank + 1
    count = _append_kinds(counters, centres[0], centres[1], blocks, count)
    for n in range(len(listed)):
        j, place = listed[n], counters[tickets[n, 0]] + tickets[n, 1]
        places[np.uintp(j)], blocks.neighbours[place] = place, j
    return count


@inlined
def _place_of(tally: _Tally, blocks: Blocks, span: tuple[int, int], entry: int) -> int:
    """Find an entry among a span of blocks, or give −1."""
    at = int(item(tally.places, entry))
    is_within = TILE * span[0] <= at < TILE * span[1]
    return at if is_within and item(blocks.neighbours, at) == entry else -1


@inlined
def _take_out(blocks: Blocks, at: int, centre: int) -> bool:
    """Clear the bit of one pair, and tell whether it was set."""
    block, bit = np.uintp(at) // np.uintp(TILE), 1 << (at & TILE - 1)
    lanes = blocks.lanes[block, np.uintp(centre)]
    blocks.lanes[block, np.uintp(centre)] = lanes & ~bit
    return lanes & bit != 0


@inlined
def _append_scaled(
    blocks: Blocks, span: tuple[int, int], centre: int, entry: int, scale: float
) -> int:
    """Put a pair into one of a span of blocks, or into a new one. Returns the span's end."""
    (block, end), spare = span, len(blocks.kinds)
    while block < end and not (
        item(blocks.scales, block) == scale
        and kind_of(blocks, block) == item(blocks.kinds, entry)
        and item(blocks.neighbours, TILE * block + TILE - 1) >= spare
    ):
        block += 1
    if block == end:
        _begin_block(blocks, block, 0, 0, scale)
    lane = 0
    while item(blocks.neighbours, TILE * block + lane) < spare:
        lane += 1
    blocks.neighbours[np.uintp(TILE * block + lane)] = entry
    blocks.lanes[np.uintp(block), np.uintp(centre)] |= 1 << lane
    return max(end, block + 1)


@inlined
def _lead_over_the_nearest(placed: _PlacedEntries, i: int, j: int) -> float:
    """Give by how much two entries are further apart than their sites' nearest images.

    It is −1 if they are those images.

    Ties are broken as for charges.
    """
    lattice, sites, entries = placed.lattice, placed.sites, placed.entries
    length = 0.0
    for c in range(3):
        length += (item(entries.sites, (i, c)) - item(entries.sites, (j, c))) ** 2
    if length < (0.4 * min(lattice.lx, lattice.ly)) ** 2:
        return -1.0
    site, other = entries.origins[i], entries.origins[j]
    nearest = offset(lattice, sites, min(site, other), max(site, other))
    apart = least = 0.0
    for c in range(3):
        step = entries.sites[i, c] - entries.sites[j, c]
        apart += abs((step if site < other else -step) - nearest[c])
        least += nearest[c] ** 2
    return abs(math.sqrt(length) - math.sqrt(least)) if apart > 0.5 * lattice.lx else -1.0


@inlined
def _exclude(
    centres: tuple[int, int],
    placed: _PlacedEntries,
    partners: ExcludedPartners,
    tally: _Tally,
    blocks: Blocks,
    span: tuple[int, int],
) -> tuple[int, float]:
    """Take a group's excluded pairs out of its span of blocks, and append the scaled ones.

    Returns how many blocks there are then, and the slack of the images.
    """
    (first, size), count, slack = centres, span[1], np.inf
    for centre in range(size):
        site = item(placed.entries.origins, first + centre)
        for n in range(item(partners.starts, site), item(partners.starts, site + 1)):
            j = item(placed.first_entry, item(partners.others, n))
            while j > first + centre:  # only those are listed, and the chain falls
                at = _place_of(tally, blocks, span, j)
                if at >= 0:
                    lead = _lead_over_the_nearest(placed, first + centre, j)
                    scale = item(partners.scales, n)
                    if lead >= 0:
                        slack = min(slack, lead / 2)
                    elif _take_out(blocks, at, centre) and scale:
                        count = _append_scaled(blocks, (span[1], count), centre, j, scale)
                j = item(placed.next_entry, j)
    return count, slack


@kernel
def _sort(
    lists: Lists,
    placed: _PlacedEntries,
    partners: ExcludedPartners | None,
    tally: _Tally,
    blocks: Blocks,
    used: tuple[int, int],
) -> tuple[int, int, float]:
    """Append each group's blocks, with excluded pairs scaled at their minimum image.

    Returns the groups and blocks that are then used, and how far pairs may move before another
    image is the nearest. Without `partners`, Numba leaves out the code for them.
    """
    assert blocks.lanes.shape[1] == GROUP and placed.entries.sites.shape[1] == 4
    assert tally.tickets.shape[1] == 2
    (listed, listed_groups, _), (groups, count) = lists, used
    slack, end = np.inf, 0
    for group in range(len(listed_groups)):
        first, size = listed_groups[group, FIRST], listed_groups[group, SIZE]
        begin, end = end, listed_groups[group, END]
        before = count
        count = _append_group(listed[begin:end], (first, size), tally, blocks, count)
        if count == before:
            continue
        for n in range(1, size):  # each pair of centres counts once
            at = _place_of(tally, blocks, (before, count), first + n)
            for centre in range(n, size if at >= 0 else 0):
                _take_out(blocks, at, centre)
        if partners is not None:
            count, room = _exclude((first, size), placed, partners, tally, blocks, (before, count))
            slack = min(slack, room)
        for column, value in enumerate((first, size, count)):
            blocks.groups[np.uintp(groups), column] = value
        groups += 1
    return groups, count, slack
