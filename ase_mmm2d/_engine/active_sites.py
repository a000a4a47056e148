"""The sites that take part in an evaluation: those that have a charge, or may get one."""

import functools

import numpy as np

from .._runtime.binding import Part
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._runtime.simd import item, load_record, store
from .._runtime.team import Team, share_of


class ActiveSites:
    """They stay the same for as long as no other site is charged, and none loses its charge."""

    def __init__(self, sites: np.ndarray, responsive: np.ndarray | None) -> None:
        self._is_kept = np.zeros(len(sites), bool) if responsive is None else responsive
        self.mask = (sites[:, 3] != 0) | self._is_kept
        self.indices = self.mask.nonzero()[0]
        self.are_all = len(self.indices) == len(sites)

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """Each site's number among the active ones, or −1."""
        return np.where(self.mask, self.mask.cumsum() - 1, -1)

    def among(self, sites: np.ndarray, team: Team, must_be_same: bool = True) -> np.ndarray | None:
        """Give their rows; or None, if the active ones among these sites are others."""
        if len(sites) != len(self.mask):
            return None
        chosen = np.empty((len(self.indices), 4))
        misfits = team.total(_take, sites, self._places, self._is_kept, chosen)
        return None if misfits and must_be_same else chosen

    def spread(self, values: np.ndarray, team: Team) -> np.ndarray:
        """Give every site a row, which is zero unless it is active."""
        if self.are_all:
            return values
        every = np.empty((len(self.mask), 4))
        team.each(_spread, values, self._places, every)
        return every


@pinned
@kernel
def _take(
    part: Part, sites: np.ndarray, places: np.ndarray, is_kept: np.ndarray, chosen: np.ndarray
) -> int:
    """chosen[places] = sites. Returns how many sites should have a place and lack it, or not so."""
    assert sites.shape[1] == chosen.shape[1] == 4
    first, end = share_of(part, len(sites))
    misfits = 0
    for i in range(first, end):
        misfits += ((sites[i, 3] != 0) | is_kept[i]) != (places[i] >= 0)
        if places[i] >= 0:
            store(chosen, (places[i], 0), load_record(sites, (i, 0)))
    return misfits


@pinned
@kernel
def _spread(part: Part, values: np.ndarray, places: np.ndarray, every: np.ndarray) -> None:
    """every = values[places], or zero."""
    assert values.shape[1] == every.shape[1] == 4
    first, end = share_of(part, len(every))
    for i in range(first, end):
        for c in range(4):
            every[i, c] = item(values, (places[i], c)) if places[i] >= 0 else 0.0
