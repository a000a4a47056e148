"""How the sums of the domains reach the sites, without two threads adding to one.

Each domain leaves what it has for the sites, its ghosts' included, in an outbox. Then each thread
takes a range of the sites, and collects for those from all outboxes, always in the same order.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import Precision, Scratch, in_precision_of, item, load_record, store
from ..._runtime.team import Team, share_of


class Outbox(NamedTuple):
    """Records for some sites, in a few runs within which the sites rise."""

    records: np.ndarray  # (room, 4)
    sites: np.ndarray  # (room,), int32
    ends: np.ndarray  # of the runs


class Outboxes:
    """An outbox for each part of a team, with `room` for so many records in so many `runs`."""

    def __init__(
        self, team: Team, room: int, runs: int, precision: Precision, scratch: Scratch
    ) -> None:
        self._team = team
        self._all = Outbox(
            scratch.take("outbox records", (team.size, room, 4), precision),
            scratch.take("outbox sites", (team.size, room), np.int32),
            scratch.take("outbox ends", (team.size, runs), np.int64),
        )
        self._collect = pinned(_collect)

    def __getitem__(self, part: int) -> Outbox:
        records, sites, ends = self._all
        return Outbox(records[part], sites[part], ends[part])

    def collect(self, sums: np.ndarray, collectors: Team, is_blank: bool = False) -> float:
        """Add all records to the sites' sums, (N, 4), and give the total of their first column.

        Sums that are blank need not have been cleared.
        """
        self._team.share_rows(*self._all)
        return collectors.total(self._collect, *self._all, sums, is_blank)


@inlined
def _first_from(rising: np.ndarray, begin: int, end: int, least: int) -> int:
    while begin < end:
        middle = (begin + end) >> 1
        begin, end = (middle + 1, end) if item(rising, middle) < np.intp(least) else (begin, middle)
    return begin


@kernel
def _collect(
    part: Part,
    records: np.ndarray,
    sites: np.ndarray,
    ends: np.ndarray,
    sums: np.ndarray,
    is_blank: bool,
) -> float:
    """sums[sites[n]] += records[n], for the part's own sites. Returns Σ records[n, 0] of those."""
    assert records.shape[2] == sums.shape[1] == 4
    low, high = share_of(part, len(sums))
    for i in range(low, high if is_blank else low):
        for c in range(4):
            sums[i, c] = 0.0
    scalars = 0.0
    for box in range(len(ends)):
        for run in range(ends.shape[1]):
            begin, end = ends[box, run - 1] if run else 0, ends[box, run]
            first = _first_from(sites[box], begin, end, low)
            for n in range(first, _first_from(sites[box], first, end, high)):
                at = item(sites, (box, n)), 0
                record = in_precision_of(sums, load_record(records, (box, n, 0)))
                store(sums, at, load_record(sums, at) + record)
                scalars += item(records, (box, n, 0))
    return scalars
