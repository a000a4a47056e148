"""A Verlet neighbour list: it is made with a skin, and kept for as long as it has every pair."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import SlabError
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import Precision, Scratch, put_place
from ..._runtime.team import Arrays, Slices, Team, Workers
from ..exclusions import Exclusions
from ..lattice import Lattice
from ..site_set import SiteSet
from .blocks import Blocks, ExcludedPartners, PairRules, list_blocks, refuse_too_many
from .cell_list import CellList, Entries
from .layers import Layers, domain_borders, find_layers
from .moves import NO_STRAIN, Margins, Moves, Strain
from .search import PairSearch, group_size

_LEAST_SKIN = 0.7  # Å
_SECONDS_A_PAIR = 2e-9
_CHECKS_A_PAIR = 0.25  # of a list; they take about a twelfth of the time to make it
_PAIRS_A_SITE = 100  # that are listed in the time that it takes to sort one
_MOST_IMAGES = 5e7


class ListedDomain(NamedTuple):
    """One worker gets this share. Its entries are sites, ghosts and TILE spare ones."""

    blocks: Blocks
    sites: np.ndarray  # flat: the record of each entry's present place
    sums: np.ndarray  # flat and zeroed: four values for each entry
    origins: np.ndarray  # the site that each entry stands for
    scratch: Scratch


class _Listing(NamedTuple):
    """All parts share this while they make new lists."""

    site_set: SiteSet
    layers: Layers
    bin_size: float
    borders: list[float]  # of the parts' domains
    group: int  # the most centres of one list
    most_checks: float  # as in `Margins`


class _Domain:
    """A domain keeps one part's lists, and its entries' present places."""

    def __init__(
        self,
        blocks: Blocks,
        entries: Entries,
        members: np.ndarray,
        slack: float,
        scratch: Scratch,
    ) -> None:
        self._blocks, self._entries, self._scratch = blocks, entries, scratch
        self._origins = members.take(entries.origins)
        self.slack = np.array([slack])  # `Margins.of_images`
        self._precision: Precision | None = None

    def placed(self, strain: Strain, moves: np.ndarray, precision: Precision) -> ListedDomain:
        at_listing, own, _ = self._entries
        if precision is not self._precision:
            self._precision, self._place = precision, pinned(_place)
            self._listed = ListedDomain(
                self._blocks,
                self._scratch.take("now", (at_listing.size,), precision),
                self._scratch.take("totals", (at_listing.size,), precision),
                self._origins,
                self._scratch,
            )
        self._place(at_listing, own, strain, moves, self._listed.sites, self._listed.sums)
        return self._listed


class PairSelection(NamedTuple):
    """Selects the pairs within a cutoff among the `members`, each of which has a kind."""

    members: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray  # the caller's number for each two kinds, or −1 if those do not interact
    cutoff: float
    exclusions: Exclusions


class NeighbourList:
    """A Verlet list has the selected pairs that are within the cutoff and a skin.

    The cell is cut into one domain for each part of a team. In each step, `Moves` tells whether a
    pair can be missing. If so, each part lists its domain anew. Then it moves its entries to their
    present places, and runs the caller's task on them.
    """

    def __init__(self, selection: PairSelection, least_skin: float = _LEAST_SKIN) -> None:
        members, kinds, rows, cutoff, exclusions = selection
        self._members, self._cutoff = members, cutoff
        partners = ExcludedPartners.among(members, exclusions)
        self._rules = PairRules(kinds.astype(np.int32), np.ascontiguousarray(rows), partners)
        # A long list is dear to make, and a thicker skin adds less to it.
        self._skin = max(least_skin, min(0.11 * cutoff, 2 * _LEAST_SKIN))
        self._moves = Moves(members)
        self._scratch: defaultdict[int, Scratch] = defaultdict(Scratch)
        self._parts: dict[int, _Domain] = {}
        self._listed_for: Workers | None = None
        self.listings = 0
        self._margins: Margins  # of the present lists

    def start(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        workers: Workers,
        task: Callable[[ListedDomain, np.ndarray], Slices],
        precision: Precision = np.float64,
        is_urgent: bool = False,
    ) -> Callable[[], list[Arrays]]:
        """Begin the task on every domain, and return the function that waits for the results.

        The task gets a domain, and the flag that tells its kernels to stop.
        """
        is_listed = workers == self._listed_for
        strain = self._moves.follow(lattice, sites, self._margins) if is_listed else None
        group = group_size(precision)
        listing = None if strain else self._prepare_listing(lattice, sites, workers, group)
        team = self._team
        team.stop[0] = 0  # an earlier evaluation may have been abandoned

        def run(number: int) -> Slices:
            if listing:
                self._parts[number] = self._list_part(listing, number, team.stop)
                yield
            part = self._parts[number]
            listed = part.placed(strain or NO_STRAIN, self._moves.vectors, precision)
            return part.slack, *(yield from task(listed, team.stop))

        def finish() -> list[Arrays]:
            results = outcomes()
            if listing:
                of_images = min(float(result[0][0]) for result in results)
                self._margins = Margins(self._cutoff, self._skin, of_images, listing.most_checks)
                self._listed_for = workers
            return [result[1:] for result in results]

        outcomes = team.start(run, is_urgent)
        return finish

    def map(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        workers: Workers,
        task: Callable[[ListedDomain], Arrays],
    ) -> list[Arrays]:
        """Run the task on every domain now, in double precision, and return the results."""

        def whole(part: ListedDomain, stop: np.ndarray) -> Slices:
            yield
            return task(part)

        return self.start(lattice, sites, workers, whole, is_urgent=True)()

    def _prepare_listing(
        self, lattice: Lattice, sites: np.ndarray, workers: Workers, group: int
    ) -> _Listing:
        self._listed_for, reach = None, self._cutoff + self._skin
        self.listings += 1
        site_set = SiteSet(lattice, self._moves.begin(lattice, sites))
        self.furthest_height = max(map(abs, site_set.heights))
        count = len(self._members)
        if has_gaps := site_set.thickness > 64 * reach:
            site_set = SiteSet(lattice, _without_gaps(site_set.sites, 1.01 * reach))
        if count * 2 * reach**2 / lattice.area > _MOST_IMAGES:
            raise SlabError(
                f"A cutoff of {self._cutoff:g} Å reaches more than {_MOST_IMAGES:.0e} periodic "
                "images. Check it and the cell, which must both be in Å."
            )
        # Bins of a vast, empty cell are made larger than they need be.
        volume = lattice.area * (site_set.thickness + 3 * reach)
        size = max(reach, min(lattice.lx, (volume / (4 * count + 1000)) ** (1 / 3)))
        pairs = count**2 * 2.1 * reach**3 / (lattice.area * max(site_set.thickness, reach))
        refuse_too_many(pairs, count, reach)
        self._parts = {}
        self._team = Team(workers, _SECONDS_A_PAIR * (pairs + 20 * count))
        borders = domain_borders(site_set, self._team.size)
        # A group, whose centres follow each other in a row, should fill about a cube.
        side = (group * lattice.area * max(site_set.thickness, reach) / count) ** (1 / 3)
        layers = find_layers(site_set, size, side if size == reach else size)
        # Sites that are checked for having come near could not tell a closed gap from a real one.
        most_checks = 0.0 if has_gaps else _CHECKS_A_PAIR * (pairs + _PAIRS_A_SITE * count)
        return _Listing(site_set, layers, size, borders, group, most_checks)

    def _list_part(self, listing: _Listing, number: int, stop: np.ndarray) -> _Domain:
        site_set, scratch = listing.site_set, self._scratch[number]
        low, high = listing.borders[number : number + 2]
        cell_list = CellList(site_set, listing.layers, (low, high), listing.bin_size, scratch)
        cell_list.sort(site_set)
        search = PairSearch(cell_list, self._cutoff + self._skin, listing.group, scratch)
        blocks, slack = list_blocks(search, site_set, self._rules, scratch, stop)
        return _Domain(blocks, cell_list.entries, self._members, slack, scratch)


def _without_gaps(sites: np.ndarray, widest: float) -> np.ndarray:
    """Shrink each empty stretch along z to `widest`, so that a stray site needs no bins."""
    order = sites[:, 2].argsort()
    closed = sites.copy()
    closed[order[0], 2] = 0.0
    closed[order[1:], 2] = np.minimum(np.diff(sites[order, 2]), widest).cumsum()
    return closed


@kernel
def _place(
    at_listing: np.ndarray,
    origins: np.ndarray,
    strain: Strain,
    moves: np.ndarray,
    sites: np.ndarray,
    sums: np.ndarray,
) -> None:
    """sites = strain · at_listing + the moves of their origins, and sums = 0."""
    assert at_listing.shape[1] == moves.shape[1] == 4
    for n in range(len(origins)):
        i = np.uintp(origins[n])
        x = at_listing[n, 0]
        y = at_listing[n, 1]
        x, y = strain.xx * x + strain.xy * y + moves[i, 0], strain.yy * y + moves[i, 1]
        put_place(sites, 4 * n, (x, y, at_listing[n, 2] + moves[i, 2], 0.0))
    for n in range(len(origins), len(at_listing)):
        put_place(sites, 4 * n, (0.0, 0.0, 0.0, 0.0))
    for n in range(len(sums)):
        sums[n] = 0.0
