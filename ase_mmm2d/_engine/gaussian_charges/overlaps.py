"""Finds the pairs whose clouds overlap, among sites or between probe points and sites."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._geometry.exclusions import NO_EXCLUSIONS
from ..._geometry.lattice import Lattice
from ..._geometry.neighbours.blocks import Blocks
from ..._geometry.neighbours.neighbour_list import NeighbourList, PairSelection
from ..._geometry.neighbours.search import END, FIRST, GROUP, SIZE
from ..._geometry.triples import Triple, dot, minus
from ..._runtime.binding import Part
from ..._runtime.chains import Call, Chains
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import TILE, bits, fetch_block, first_lane, item
from ..._runtime.team import Arrays, Workers
from .interaction import CloudPairs, add_pairs

ERROR_SHARE = 0.1
_POINTS_AT_ONCE = 4096
_WHOLE_CLOUDS = np.ones(1)
_SKIN = 1.6  # Å; lists with so short a cutoff cost far more to make than to use


def reach_for(
    lattice: Lattice, sites: np.ndarray, widths: np.ndarray, charge: float, error: float
) -> float:
    """Count how many widths apart two clouds may be taken for points.

    Beyond s widths a pair's field is wrong by about e^(−s²)/(w r). This adds up a full shell of
    neighbours there and all that are further, as if nothing cancelled.
    """
    narrowest, widest = float(widths[widths > 0].min()), float(widths.max())
    volume = lattice.area * max(float(np.ptp(sites[:, 2])), widest)
    weight = 8 / max(narrowest, 0.3) ** 2 + 12 * max(0.1, len(sites) / volume) * widest
    return math.sqrt(max(4.0, math.log(weight * charge**2 / (ERROR_SHARE * error))))


class _OverlapList:
    """Finds the overlapping pairs of a selection, and keeps them until a member moves."""

    def __init__(self, selection: PairSelection, widths: np.ndarray, reach: float) -> None:
        self._lists, self._selection = NeighbourList(selection, _SKIN), selection
        self._widths, self._reaches = widths, (reach * widths) ** 2
        self._within = pinned(_within)
        self._sites = np.zeros((len(selection.members), 3))
        self._lattice: Lattice | None = None  # for which there are pairs
        self._bound_for: tuple[int, Lattice] | None = None  # the listing

    def pairs(self, lattice: Lattice, sites: np.ndarray, workers: Workers) -> list[CloudPairs]:
        (last, self._lattice), lists = (self._lattice, None), self._lists
        if _note_places(sites, self._selection.members, self._sites) or lattice != last:
            lists.update(lattice, sites, workers, np.float64)
            if self._bound_for != (lists.listings, lattice):
                self._rooms: list[tuple[CloudPairs, np.ndarray]] = []
                self._chains = Chains({n: self._finding(lattice, n) for n in lists.team.own})
                self._bound_for = lists.listings, lattice
            lists.team.run_chains(self._chains)
            own: list[Arrays] = [(ends[: n[0]], terms[: n[0]]) for (ends, terms), n in self._rooms]
            self._pairs = [CloudPairs(*part) for part in lists.team.gather(own)]
        self._lattice = lattice
        return self._pairs

    def _finding(self, lattice: Lattice, number: int) -> list[Call]:
        blocks, places, _, origins, scratch, placing = self._lists.domain(number, np.float64)
        most, count = len(blocks.neighbours) * GROUP, scratch.take("count", (1,), np.int64)
        room = CloudPairs(
            scratch.take("ends", (most, 2), np.int64), scratch.take("terms", (most, 5))
        )
        self._rooms.append((room, count))
        reaches = self._reaches, self._selection.cutoff
        return [
            placing,
            (self._within, blocks, places, origins, *reaches, room, count),
            room.evaluating(lattice, self._widths, count, _WHOLE_CLOUDS, -1.0),
        ]


class Overlaps:
    """Turns point charges into Gaussian clouds, by correcting the pairs that overlap.

    The pairs of two clouds are kept apart from the others, since electrodes seldom move.
    """

    def __init__(self, widths: np.ndarray, error: float, least_charge: float) -> None:
        self._widths = widths
        self._error = error
        self._least_charge = max(least_charge, 0.1)
        self._own = np.divide(
            math.sqrt(2 / math.pi), widths, np.zeros(len(widths)), where=widths > 0
        )
        self._add_pairs = pinned(add_pairs)
        self._charge = 0.0  # for which there are lists

    def pairs(self, lattice: Lattice, sites: np.ndarray, workers: Workers) -> list[CloudPairs]:
        charge = max(self._least_charge, float(np.abs(sites[:, 3]).max()))
        if charge > self._charge:
            reach = reach_for(lattice, sites, self._widths, 1.5 * charge, self._error)
            self._searches = [
                _OverlapList(selection, self._widths, reach)
                for selection in self._selections(reach)
            ]
            self._charge = 1.5 * charge
        return [
            pairs for search in self._searches for pairs in search.pairs(lattice, sites, workers)
        ]

    def _selections(self, reach: float) -> Iterator[PairSelection]:
        is_point, cutoff = self._widths == 0, reach * float(self._widths.max())
        clouds, alike = np.flatnonzero(~is_point), np.zeros((1, 1), dtype=np.int64)
        yield PairSelection(clouds, 0 * clouds, alike, math.sqrt(2) * cutoff, NO_EXCLUSIONS)
        if is_point.any():
            everyone, unlike = np.arange(len(is_point)), np.array([[-1, 0], [0, -1]])
            yield PairSelection(everyone, is_point.astype(np.int64), unlike, cutoff, NO_EXCLUSIONS)

    def add(
        self, pairs: list[CloudPairs], sites: np.ndarray, field: np.ndarray, virial: np.ndarray
    ) -> None:
        """Add the pairs' corrections, and each cloud's potential on itself, q √(2/π)/w."""
        for some in pairs:
            if len(some.ends):
                self._add_pairs(some, sites, field, virial)
        _add_own_potentials(self._own, sites, field)


@pinned
@kernel
def _add_own_potentials(own: np.ndarray, sites: np.ndarray, field: np.ndarray) -> None:
    for i in range(len(own)):
        field[i, 0] += own[i] * sites[i, 3]


@pinned
@kernel
def _note_places(sites: np.ndarray, members: np.ndarray, places: np.ndarray) -> bool:
    """Copy the members' places into `places`, and tell whether any has changed."""
    assert sites.shape[1] == 4 and places.shape[1] == 3
    has_moved = False
    for n in range(len(members)):
        for c in range(3):
            has_moved |= places[n, c] != item(sites, (members[n], c))
            places[n, c] = item(sites, (members[n], c))
    return has_moved


@kernel
def _within(
    _part: Part,
    blocks: Blocks,
    places: np.ndarray,
    origins: np.ndarray,
    reaches: np.ndarray,
    cutoff: float,
    found: CloudPairs,
    counted: np.ndarray,
) -> None:
    """Note the listed pairs with r² below the sum of their sites' `reaches`, and count them."""
    count = end = 0
    for group in range(len(blocks.groups)):
        first, size = blocks.groups[group, FIRST], blocks.groups[group, SIZE]
        begin, end = end, blocks.groups[group, END]
        for block in range(begin, end):
            xj, yj, zj, _ = fetch_block(places, blocks.neighbours, TILE * block)
            for i in range(first, first + size):
                own = _place_of(places, i)
                x, y, z = xj - own[0], yj - own[1], zj - own[2]
                lanes = bits(x * x + y * y + z * z < cutoff**2)
                lanes &= item(blocks.lanes, (block, i - first))
                while lanes:
                    j = item(blocks.neighbours, TILE * block + first_lane(lanes))
                    lanes &= lanes - 1
                    offset = minus(own, _place_of(places, j))
                    found.terms[count, 0], found.terms[count, 1], found.terms[count, 2] = offset
                    site, other = item(origins, i), item(origins, j)
                    found.ends[count, 0], found.ends[count, 1] = site, other
                    count += dot(offset, offset) < item(reaches, site) + item(reaches, other)
    counted[0] = count


@inlined
def _place_of(places: np.ndarray, entry: int) -> Triple:
    return item(places, 4 * entry), item(places, 4 * entry + 1), item(places, 4 * entry + 2)


def add_at_points(
    lattice: Lattice,
    points: np.ndarray,
    sources: np.ndarray,
    widths: np.ndarray,
    error: float,
    field: np.ndarray,
) -> None:
    """Add the corrections at probe points. `widths` has theirs, and then the sources'."""
    from scipy.spatial import cKDTree  # slow to import

    reach = reach_for(lattice, sources, widths, max(1.0, float(np.abs(sources[:, 3]).max())), error)
    sites = np.concatenate((points, sources))
    count = len(points)
    cutoff = reach * math.hypot(widths[:count].max(), widths[count:].max())
    places, origins = lattice.surroundings(sources, cutoff)
    tree = cKDTree(places)
    for first in range(0, count, _POINTS_AT_ONCE):
        some = cKDTree(points[first : first + _POINTS_AT_ONCE, :3])
        near = some.sparse_distance_matrix(tree, cutoff, output_type="ndarray")
        ends = np.column_stack((first + near["i"], count + origins[near["j"]]))
        kept = near["v"] < reach * np.hypot(*widths[ends].T)
        pairs = CloudPairs(ends[kept], np.empty((kept.sum(), 5)))
        pairs.terms[:, :3] = points[pairs.ends[:, 0], :3] - places[near["j"][kept]]
        add_pairs(pairs.evaluated(lattice, widths, 1.0, -1.0), sites, field, np.zeros(3))


def mean_correction(
    area: float, sources: np.ndarray, widths: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Correct the mean potential at z by −(2π/A) Σ q [w e^(−d²/w²)/√π − d erfc(d/w)]."""
    # The atoms of an electrode's layer are one sheet.
    is_cloud = widths > 0
    sheets, of_clouds = np.unique((sources[:, 2] + 1j * widths)[is_cloud], return_inverse=True)
    charges = np.bincount(of_clouds, sources[is_cloud, 3])
    heights, widths = sheets.real.copy(), sheets.imag.copy()
    order = z.argsort()
    sums = np.zeros(len(z))
    firsts, ends = (z[order].searchsorted(heights + side * widths) for side in (-6, 6))
    _add_sheets(_Sheets(heights, widths, charges, firsts, ends), z[order], sums)
    return -2 * np.pi / area * sums[order.argsort()]


class _Sheets(NamedTuple):
    """Sheet i of Gaussian charge reaches the heights from firsts[i] to ends[i]."""

    heights: np.ndarray
    widths: np.ndarray
    charges: np.ndarray
    firsts: np.ndarray
    ends: np.ndarray


@kernel
def _add_sheets(sheets: _Sheets, z: np.ndarray, sums: np.ndarray) -> None:
    """sums += q w [e^(−x²)/√π − x erfc x], with x = |z − height|/w."""
    heights, widths, charges, firsts, ends = sheets
    for i in range(len(heights)):
        for n in range(firsts[i], ends[i]):
            x = abs(z[n] - heights[i]) / widths[i]
            shape = math.exp(-x * x) / math.sqrt(math.pi) - x * math.erfc(x)
            sums[n] += charges[i] * widths[i] * shape
