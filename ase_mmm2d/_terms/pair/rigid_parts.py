"""The pairs within a rigid part, such as a frozen wall or a plate, are summed once and then kept.

The constraints only hint at those parts. Every step checks that each has moved as one.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice, minimum_image
from ..._geometry.neighbours.neighbour_list import PairSelection
from ..._runtime.binding import Part
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.team import Workers, share_of, team_for
from ..bound import Configuration, Finish, TermSums
from .summation import PairPotentials, PairSum

_LEAST_MEMBERS = 64
_STIFFEST = 1e5  # eV/Å², as between atoms of a wall that overlap


class _CachedSum(NamedTuple):
    lattice: Lattice
    sites: np.ndarray
    sums: TermSums
    energy: float


class PairsByPart:
    """A pair term without a tail is bound as this."""

    def __init__(self, potentials: PairPotentials) -> None:
        self.potentials = potentials

    def evaluator(self) -> "SplitPairSum":
        return SplitPairSum(self.potentials)


class SplitPairSum:
    """Sums the pairs within rigid parts once, and all other pairs in every step."""

    def __init__(self, potentials: PairPotentials) -> None:
        self._potentials = potentials
        self._between = PairSum(potentials, potentials.selection)
        self._within: PairSum | None = None
        self._hint: tuple[np.ndarray, ...] = ()
        self._parts: list[np.ndarray] = []
        self._kept: _CachedSum | None = None

    @property
    def listings(self) -> int:
        """This counts the lists made so far. A new one means that the atoms have moved far."""
        return self._between.neighbour_list.listings

    def start(self, configuration: Configuration, workers: Workers) -> Finish:
        if configuration.rigid_parts is not self._hint:
            self._split(configuration.rigid_parts, len(configuration.sites))
        between = self._between.start(configuration, workers)
        if self._within is None:
            return between
        if configuration.wants_site_virials:
            within = self._within.start(configuration, workers)
            return lambda sums: between(sums) + within(sums)
        return lambda sums: between(sums) + self._add_kept(configuration, workers, sums)

    def _split(self, hint: tuple[np.ndarray, ...], count: int) -> None:
        whole = self._potentials.selection
        labels = np.zeros(count, dtype=np.int64)
        for label, members in enumerate(hint, 1):
            members = np.intersect1d(members, whole.members)
            labels[members] = label if len(members) >= _LEAST_MEMBERS else labels[members]
        parts = [np.flatnonzero(labels == label) for label in np.unique(labels[labels > 0])]
        if parts or self._parts:
            labels = labels[whole.members]
            self._between = PairSum(self._potentials, _selected(whole, labels, within=False))
            self._within = None
            if parts:
                self._within = PairSum(self._potentials, _selected(whole, labels, within=True))
        self._hint, self._parts, self._kept = hint, parts, None

    def _add_kept(self, configuration: Configuration, workers: Workers, sums: TermSums) -> float:
        lattice, sites, kept = configuration.lattice, configuration.sites, self._kept
        allowed = configuration.allowed_rounding / _STIFFEST
        team = team_for(workers.threads, len(sites))
        if (
            kept is None
            or kept.lattice != lattice
            or any(
                max(team.each(_deformation, lattice, sites, kept.sites, part)) > allowed
                for part in self._parts
            )
        ):
            assert self._within is not None
            own = TermSums(np.zeros_like(sums.per_site), np.zeros((3, 3)), True, sums.site_virials)
            energy = self._within.start(configuration._replace(wants_virial=True), workers)(own)
            kept = self._kept = _CachedSum(lattice, sites.copy(), own, energy)
        team.each(_add, kept.sums.per_site, sums.per_site)
        sums.virial[:] += kept.sums.virial
        return kept.energy


def _selected(whole: PairSelection, labels: np.ndarray, within: bool) -> PairSelection:
    """Select the pairs within a part, or all the others. Label 0 stands for no part."""
    chosen = (labels > 0) | (not within)
    count = len(whole.rows)
    keys, kinds = np.unique((labels * count + whole.kinds)[chosen], return_inverse=True)
    parts, old = np.divmod(keys, count)
    is_within = (parts[:, None] == parts) & (parts > 0)
    rows = np.where(is_within == within, whole.rows[np.ix_(old, old)], -1)
    return whole._replace(members=whole.members[chosen], kinds=kinds, rows=rows)


@pinned
@kernel
def _add(part: Part, terms: np.ndarray, sums: np.ndarray) -> None:
    """sums += terms."""
    assert terms.shape[1] == sums.shape[1] == 4
    first, end = share_of(part, len(sums))
    for i in range(first, end):
        for c in range(4):
            sums[i, c] += terms[i, c]


@pinned
@kernel
def _deformation(
    part: Part, lattice: Lattice, sites: np.ndarray, old: np.ndarray, members: np.ndarray
) -> float:
    """Give the most by which a member's move differs from the first one's, on any axis."""
    assert sites.shape[1] == old.shape[1] == 4
    first, most = members[0], 0.0
    dx, dy, dz = (
        sites[first, 0] - old[first, 0],
        sites[first, 1] - old[first, 1],
        sites[first, 2] - old[first, 2],
    )
    begin, end = share_of(part, len(members))
    for n in range(begin, end):
        i = np.uintp(members[n])
        x, y = minimum_image(lattice, sites[i, 0] - old[i, 0] - dx, sites[i, 1] - old[i, 1] - dy)
        most = max(most, abs(x), abs(y), abs(sites[i, 2] - old[i, 2] - dz))
    return most
