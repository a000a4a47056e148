"""The sites' moves since a list was made tell whether it still has every pair.

A pair can be missing only if its two moves add up to more than the skin. The first such sites are
rarely neighbours, and more rarely head for each other. So those few pairs are looked at one by one,
which lets a list last about twice as long.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import LANES, TILE, append_lanes, bits, item, load, load_tile, splat, store
from ..._runtime.team import share_of, team_for
from ..lattice import Lattice, in_brick, minimum_image
from ..triples import Triples, dot, minus

_LEVELS = 32  # by the length of a move, in one skin
_MOST_SKINS = 3.0  # that two moves may add up to; a group's centres must stay together
_PAIRS_A_CANDIDATE = 20  # whose check takes as long as sorting it
_CHECKS_AN_ATOM = 4  # that take as long as an atom does in a pass
_ROUNDED_UP = 1 + 2e-7
_PLACE, _MOVE = 0, 3  # the first of three rows of `_Candidates.columns`


class Strain(NamedTuple):
    """x becomes xx x + xy y, and y becomes yy y."""

    xx: float
    xy: float
    yy: float


NO_STRAIN = Strain(1.0, 0.0, 1.0)


class Margins(NamedTuple):
    """These say how far the sites may move before their list is out of date."""

    cutoff: float
    skin: float
    of_images: float  # how far pairs may move before an exclusion passes to another image
    most_checks: float  # pairs a step; beyond that, a new list is cheaper


class _Candidates(NamedTuple):
    """These work arrays hold the sites that have moved far enough to be in a missing pair."""

    squares: np.ndarray  # singles: of the lengths of all members' moves, rounded up
    numbers: np.ndarray  # among the members
    levels: np.ndarray
    ends: np.ndarray  # how many have each level, or a higher one
    columns: np.ndarray  # (6, room), with the highest level first


class Moves:
    """Follows the `members`. `vectors` are their moves since the listing, less any strain."""

    def __init__(self, members: np.ndarray) -> None:
        self._members = members
        self.vectors = np.zeros((len(members), 3))
        room = len(members) + TILE
        numbers, levels = np.empty((2, room), dtype=np.int32)
        ends = np.empty(_LEVELS + 1, dtype=np.int64)
        squares = np.full(room, -1, dtype=np.float32)
        self._candidates = _Candidates(squares, numbers, levels, ends, np.empty((6, room)))

    def begin(self, lattice: Lattice, sites: np.ndarray) -> np.ndarray:
        """Measure the moves from these places on, and return the members' sites."""
        self._lattice, self._at_listing = lattice, sites.take(self._members, axis=0)
        self.vectors.fill(0.0)
        return self._at_listing

    def follow(
        self, lattice: Lattice, sites: np.ndarray, margins: Margins, threads: int
    ) -> Strain | None:
        """Update the moves. Give the cell's strain if the list still holds, and else None."""
        old, strain, members = self._lattice, NO_STRAIN, self._members
        cutoff, skin, of_images, most_checks = margins
        if lattice != old:
            stretch = lattice.lx / old.lx
            shear = (lattice.shift - stretch * old.shift) / old.ly
            strain = Strain(stretch, shear, lattice.ly / old.ly)
            used = (max(abs(stretch - 1), abs(strain.yy - 1)) + abs(shear)) * (cutoff + skin)
            skin, of_images = skin - used, of_images - used
        work, followed = self._candidates, (sites, members, self.vectors)
        parts = team_for(threads, len(sites)).each(
            _measure, lattice, *followed, self._at_listing, strain, work.squares
        )
        *_, second, longest = sorted(sum(parts, ()))
        if longest + second <= min(skin, of_images):
            return strain
        has_one_image = 2 * cutoff < min(lattice.lx, lattice.ly)
        if not (has_one_image and longest + second <= min(_MOST_SKINS * skin, of_images)):
            return None
        count, checks = _sort_candidates(*followed, skin, longest, most_checks, work)
        if checks > most_checks:
            return None
        team = team_for(threads, 1 << (checks // _CHECKS_AN_ATOM).bit_length())
        return None if team.total(_lacking_pairs, lattice, cutoff, skin, count, work) else strain


@pinned
@kernel
def _measure(
    part: Part,
    lattice: Lattice,
    sites: np.ndarray,
    members: np.ndarray,
    moves: np.ndarray,
    at_listing: np.ndarray,
    strain: Strain,
    squares: np.ndarray,
) -> tuple[float, float]:
    """moves = sites − strain · at_listing. Returns the lengths of the two longest."""
    assert sites.shape[1] == at_listing.shape[1] == 4 and moves.shape[1] == 3
    longest = second = 0.0
    first, end = share_of(part, len(members))
    for n in range(first, end):
        i = np.uintp(members[n])
        old_x = at_listing[n, 0]
        old_y = at_listing[n, 1]
        x, y = minimum_image(
            lattice,
            sites[i, 0] - (strain.xx * old_x + strain.xy * old_y),
            sites[i, 1] - strain.yy * old_y,
        )
        z = sites[i, 2] - at_listing[n, 2]
        squared = x * x + y * y + z * z
        moves[n, 0], moves[n, 1], moves[n, 2], squares[n] = x, y, z, squared * _ROUNDED_UP
        if squared > second:
            longest, second = max(longest, squared), min(longest, squared)
    return math.sqrt(longest), math.sqrt(second)


@inlined
def _find_candidates(least: float, skin: float, work: _Candidates) -> int:
    """List the moves of at least some length, and count them by their level."""
    squares, numbers, levels, ends, _ = work
    count = 0
    for n in range(0, len(squares) - TILE, TILE):
        count += append_lanes(numbers, count, n, bits(load_tile(squares, n) >= least * least))
    for level in range(len(ends)):
        ends[level] = 0
    for n in range(count):
        length = math.sqrt(item(squares, numbers[n]))
        levels[n] = min(int(length * (_LEVELS / skin)), _LEVELS)
        ends[levels[n]] += 1
    for level in range(_LEVELS, 0, -1):
        ends[level - 1] += ends[level]
    return count


@inlined
def _lowest_partner(level: int) -> int:
    """Two moves of levels a and b add up to less than (a + b + 2)/_LEVELS skins."""
    return max(_LEVELS - 1 - level, 0)


@inlined
def _offsets(columns: np.ndarray, row: int, i: int, j: int) -> Triples:
    return (
        load(columns, (row, j)) - item(columns, (row, i)),
        load(columns, (row + 1, j)) - item(columns, (row + 1, i)),
        load(columns, (row + 2, j)) - item(columns, (row + 2, i)),
    )


@pinned
@kernel
def _sort_candidates(
    sites: np.ndarray,
    members: np.ndarray,
    moves: np.ndarray,
    skin: float,
    longest: float,
    most_checks: float,
    work: _Candidates,
) -> tuple[int, int]:
    """Fill the candidates' columns, unless there is too much to check. Returns both counts."""
    assert sites.shape[1] == 4 and moves.shape[1] == 3
    _, numbers, levels, ends, columns = work
    count = _find_candidates(max(skin - longest, 0.0), skin, work)
    checks, higher = _PAIRS_A_CANDIDATE * count, 0
    for level in range(_LEVELS, _LEVELS // 2 - 1, -1):
        checks += (ends[level] - higher) * (ends[_lowest_partner(level)] - higher)
        higher = ends[level]
    if checks > most_checks:
        return count, checks
    for n in range(count):  # each end moves down to the next higher level's
        ends[levels[n]] -= 1
        member, place = numbers[n], np.uintp(ends[levels[n]])
        for c in range(3):
            columns[_PLACE + c, place] = item(sites, (members[member], c))
            columns[_MOVE + c, place] = moves[member, c]
    for row in range(len(columns)):
        store(columns, (row, count), splat(np.nan))
    return count, checks


@pinned
@kernel
def _lacking_pairs(
    part: Part, lattice: Lattice, cutoff: float, skin: float, count: int, work: _Candidates
) -> int:
    """Give 1 if any offset r has |r| < cutoff and |r − its move| ≥ cutoff + skin, and else 0."""
    ends, columns = work.ends, work.columns
    for level in range(_LEVELS, _LEVELS // 2 - 1, -1):
        end = ends[_lowest_partner(level) - 1] if _lowest_partner(level) else count
        for i in range(ends[level] + part.number, ends[level - 1], part.count):
            for j in range(i + 1, end, LANES):
                x, y, z = _offsets(columns, _PLACE, i, j)
                x, y = in_brick(lattice, x, y)
                then = minus((x, y, z), _offsets(columns, _MOVE, i, j))
                is_within = x * x + y * y + z * z < cutoff**2
                if bits(is_within & (dot(then, then) >= (cutoff + skin) ** 2)):
                    return 1
    return 0
