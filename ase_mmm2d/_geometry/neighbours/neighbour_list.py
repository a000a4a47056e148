"""A Verlet neighbour list: it is made with a skin, and kept for as long as it has every pair."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._runtime.binding import Part
from ..._runtime.chains import Call
from ..._runtime.errors import SlabError
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import Precision, Scratch, put_place
from ..._runtime.team import Arrays, Team, Workers
from ..exclusions import Exclusions
from ..lattice import Lattice
from ..site_set import SiteSet
from .blocks import Blocks, ExcludedPartners, PairRules, list_blocks, refuse_too_many
from .cell_list import PICKS, TALLY, CellList, likely_room, runs_in, send
from .layers import Layers, domain_borders, find_layers
from .moves import NO_STRAIN, Margins, Moves
from .outboxes import Outbox, Outboxes
from .search import PairSearch, group_size
from .staging import StagedSites

_LEAST_SKIN = 0.7  # Å
_SECONDS_A_PAIR = 2e-9
_CHECKS_A_PAIR = 0.25  # of a list; they take about a twelfth of the time to make it
_PAIRS_A_SITE = 100  # that are listed in the time that it takes to sort one
_MOST_IMAGES = 5e7
_BATCH = 1 << 18  # listed entries; each batch takes some Python


class ListedDomain(NamedTuple):
    """One worker gets this share. Its entries are sites, ghosts and TILE spare ones."""

    blocks: Blocks
    sites: np.ndarray  # flat: the record of each entry's present place
    sums: np.ndarray  # flat and zeroed: four values for each entry
    origins: np.ndarray  # the site that each entry stands for
    scratch: Scratch
    placing: Call  # fills `sites`, and clears `sums`


class _Listing(NamedTuple):
    """All parts share this while they make new lists."""

    site_set: SiteSet
    staged: StagedSites
    layers: Layers
    bin_size: float
    borders: list[float]  # of the parts' domains
    group: int  # the most centres of one list
    most_checks: float  # as in `Margins`


class _Domain(NamedTuple):
    blocks: Blocks
    cell_list: CellList
    origins: np.ndarray


class PairSelection(NamedTuple):
    """Selects the pairs within a cutoff among the `members`, each of which has a kind."""

    members: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray  # the caller's number for each two kinds, or −1 if those do not interact
    cutoff: float
    exclusions: Exclusions


class NeighbourList:
    """A Verlet list has the selected pairs that are within the cutoff and a skin.

    The cell is cut into one domain for each part of the `team`. In each step, `Moves` tells whether
    a pair can be missing. If so, each part lists its domain anew.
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
        self._domains: dict[int, _Domain] = {}
        self._listed_for: Workers | None = None
        self._strain, self._last_strain = np.array(NO_STRAIN), NO_STRAIN
        self._kernels = {kind: (pinned(_place), pinned(send)) for kind in (np.float32, np.float64)}
        self.listings = 0
        self._margins: Margins  # of the present lists

    def update(
        self, lattice: Lattice, sites: np.ndarray, workers: Workers, precision: Precision
    ) -> None:
        """Follow the sites. If that takes new lists, `listings` rises."""
        is_listed = workers == self._listed_for
        strain = None
        if is_listed:
            strain = self._moves.follow(lattice, sites, self._margins, workers.threads)
        if (strain or NO_STRAIN) is not self._last_strain:
            self._strain[:] = self._last_strain = strain or NO_STRAIN
        if strain is None:
            listing = self._prepare_listing(lattice, sites, workers, group_size(precision))
            parts = self.team.map(lambda number: self._list_part(listing, number))
            slacks, picks = zip(*(found.tolist() for [found] in parts), strict=True)
            self._margins = Margins(self._cutoff, self._skin, min(slacks), listing.most_checks)
            self._outbox_shape = int(max(picks)), runs_in(lattice, listing.bin_size)
            self._listed_for = workers

    def domain(self, number: int, precision: Precision) -> ListedDomain:
        """Give a part's share, which holds until the next listing."""
        (blocks, cell_list, origins), scratch = self._domains[number], self._scratch[number]
        at_listing, members, _ = cell_list.entries
        sites, sums = (
            scratch.take(name, (at_listing.size,), precision) for name in ("now", "sums")
        )
        place, moves = self._kernels[precision][0], self._moves.vectors
        placing = place, at_listing, members, self._strain, moves, sites, sums
        return ListedDomain(blocks, sites, sums, origins, scratch, placing)

    def outboxes(self, precision: Precision) -> Outboxes:
        """Give room for the domains' sums, which holds until the next listing."""
        return Outboxes(self.team, *self._outbox_shape, precision, self._scratch[-1])

    def sending(self, number: int, sums: np.ndarray, outbox: Outbox) -> Call:
        """The call that posts a domain's sums."""
        _, cell_list, origins = self._domains[number]
        kernel = self._kernels[sums.dtype.type][1]
        return kernel, cell_list.picks, cell_list.bins, origins, sums, outbox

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
        self._domains = {}
        self.team = Team(workers, _SECONDS_A_PAIR * (pairs + 20 * count))
        borders = domain_borders(site_set, self.team.size)
        # A group, whose centres follow each other in a row, should fill about a cube.
        side = (group * lattice.area * max(site_set.thickness, reach) / count) ** (1 / 3)
        layers = find_layers(site_set, size, side if size == reach else size)
        # Sites that are checked for having come near could not tell a closed gap from a real one.
        most_checks = 0.0 if has_gaps else _CHECKS_A_PAIR * (pairs + _PAIRS_A_SITE * count)
        staged = StagedSites.of(site_set.sites)
        return _Listing(site_set, staged, layers, size, borders, group, most_checks)

    def _list_part(self, listing: _Listing, number: int) -> Arrays:
        """List one domain. Returns its `Margins.of_images`, and the room that its outbox needs."""
        site_set, scratch, size = listing.site_set, self._scratch[number], listing.bin_size
        low, high = listing.borders[number : number + 2]
        tally = np.zeros(TALLY, dtype=np.int64)
        cell_list = CellList(site_set, listing.layers, (low, high), size, scratch, tally)
        cell_list.sort(listing.staged, likely_room(site_set, size, self.team.size))
        search = PairSearch(cell_list, self._cutoff + self._skin, listing.group, scratch, _BATCH)
        blocks, slack = list_blocks(search, site_set, self._rules, scratch, self.team.stop)
        origins = self._members.take(cell_list.entries.origins)
        self._domains[number] = _Domain(blocks, cell_list, origins)
        return (np.array([slack, tally[PICKS]]),)


def _without_gaps(sites: np.ndarray, widest: float) -> np.ndarray:
    """Shrink each empty stretch along z to `widest`, so that a stray site needs no bins."""
    order = sites[:, 2].argsort()
    closed = sites.copy()
    closed[order[0], 2] = 0.0
    closed[order[1:], 2] = np.minimum(np.diff(sites[order, 2]), widest).cumsum()
    return closed


@kernel
def _place(
    _: Part,
    at_listing: np.ndarray,
    origins: np.ndarray,
    strain: np.ndarray,
    moves: np.ndarray,
    sites: np.ndarray,
    sums: np.ndarray,
) -> None:
    """sites = strain · at_listing + the moves of their origins, and sums = 0."""
    assert at_listing.shape[1] == 4 and moves.shape[1] == 3
    xx, xy, yy = strain[0], strain[1], strain[2]
    for n in range(len(origins)):
        i = np.uintp(origins[n])
        x = at_listing[n, 0]
        y = at_listing[n, 1]
        x, y = xx * x + xy * y + moves[i, 0], yy * y + moves[i, 1]
        put_place(sites, 4 * n, (x, y, at_listing[n, 2] + moves[i, 2], 0.0))
    for n in range(len(origins), len(at_listing)):
        put_place(sites, 4 * n, (0.0, 0.0, 0.0, 0.0))
    for n in range(len(sums)):
        sums[n] = 0.0
