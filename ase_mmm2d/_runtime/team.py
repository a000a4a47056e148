"""Shares the parts of a piece of work among threads and MPI ranks.

A part can be written in three ways. `each` calls one kernel, which finds its own share of some
arrays. `run_chains` makes calls that were bound beforehand, and differ from part to part. Neither
takes the GIL. `run` calls Python, and suits work that is rare or long.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from .binding import WHOLE, Part
from .board import CHAIN, URGENT
from .chains import Chains, can_bind, make_calls
from .jit import inlined
from .machine import MAX_THREADS, usable_cores
from .ranks import Ranks
from .simd import LANES
from .threads import Job, abandon_jobs, own_crew

Arrays = tuple[np.ndarray, ...]
Result = TypeVar("Result")

_SECONDS_WORTH_A_PART = 6e-5  # a domain has its own ghosts and rows of the grid to pay for
_WORTH_IN_PYTHON = 8  # times that, since the threads then queue for the GIL
# Cores differ in their speed from moment to moment. So each thread gets two parts if they are this
# long, and a fast one takes over the second of a slow one.
_SECONDS_A_HALF = 3e-4
_ITEMS_WORTH_A_PART = 1000  # in a pass over atoms
_SECONDS_UNINTERRUPTED = 0.2


class Workers(NamedTuple):
    """An evaluation may use so many threads on each of the ranks."""

    threads: int = 1
    ranks: Ranks | None = None


class Team:
    """A team does some work again and again, which is expected to take `seconds` on one core.

    The work is cut into `size` parts that write nothing in common, and their results come back
    in a fixed order, so equal input gives equal bits, and gives them on every rank.
    """

    def __init__(self, workers: Workers, seconds: float, in_python: bool = False) -> None:
        threads, ranks = workers
        self._ranks = ranks
        self._rank_count: int = ranks.size if ranks else 1
        worth = _SECONDS_WORTH_A_PART * (_WORTH_IN_PYTHON if in_python else 1)
        self.size = min(threads * self._rank_count, max(1, int(seconds / worth)))
        halves = 2 * threads * self._rank_count
        if 1 < threads <= MAX_THREADS // 2 and not in_python and seconds > halves * _SECONDS_A_HALF:
            self.size = halves
        self.own = self._parts_of(ranks.rank if ranks else 0)
        self.stop = np.zeros(1, dtype=np.int64)
        # Threads beyond the cores would only take turns.
        self._threads = min(threads, usable_cores()) if threads > 1 else 1
        self._job = Job(
            (self.own.start, self.own.stop, self.size),
            min(self._threads, len(self.own)),
            seconds < _SECONDS_UNINTERRUPTED * self.size,
            self.stop,
        )
        self._is_alone = self.size == 1 and self._job.caller_works
        self._starts_early = self._threads > 1 and seconds > worth / 2

    def _parts_of(self, rank: int) -> range:
        return range(*(-(-n * self.size // self._rank_count) for n in (rank, rank + 1)))

    def _rank_of(self, part: int) -> int:
        return part * self._rank_count // self.size

    def share(self, part: int, count: int) -> tuple[int, int]:
        """Give the range of `count` equal items that falls to one part."""
        return count * part // self.size, count * (part + 1) // self.size

    def each(self, kernel: Callable[..., Result], *arguments: object) -> list[Result]:
        """Give kernel(part, *arguments) for each part. It returns None, or up to eight numbers.

        Every rank does all of them, so the team must have no ranks.
        """
        if self._is_alone:
            return [kernel(WHOLE, *arguments)]
        blank, rows = self._call(kernel, arguments)
        return rows if type(blank) is tuple else [result for (result,) in rows]

    def total(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        """Add up what `each` gives."""
        if self._is_alone:
            return kernel(WHOLE, *arguments)
        blank, rows = self._call(kernel, arguments)
        totals = tuple(map(sum, zip(*rows, strict=False)))
        return totals if type(blank) is tuple else totals[0]  # type: ignore[return-value]

    def _call(
        self, kernel: Callable[..., Any], arguments: tuple[object, ...]
    ) -> tuple[object, list[Any]]:
        if not can_bind() or (crew := own_crew()).is_busy:
            found = [*self.run(lambda n: kernel(Part(n, self.size), *arguments)).values()]
            return found[0], found if type(found[0]) is tuple else [*zip(found, strict=True)]
        try:
            return crew.call(self._job, kernel, arguments)
        except BaseException:
            abandon_jobs()
            raise

    def run_chains(self, chains: Chains) -> None:
        """Make the calls of this rank's parts."""
        if self._is_alone and chains.are_bound:
            chains.follow_alone()
        elif not chains.are_bound or (crew := own_crew()).is_busy:
            self._outcomes(lambda n: make_calls(chains.calls[n], Part(n, self.size)))
        else:
            try:
                crew.start(self._job, CHAIN, chains.cursors, chains, URGENT)
                crew.finish(self._job, URGENT)
            except BaseException:
                abandon_jobs()
                raise

    def start_chains(self, chains: Chains) -> Callable[[], None]:
        """Begin `run_chains` in the background, and return the function that finishes it.

        Threads work at it when they would be idle: while the caller runs Python, and while they
        wait for each other. A caller that fails before the finish must call `abandon_jobs`.
        """
        if not (self._starts_early and chains.are_bound and (slot := own_crew().free_slot())):
            return lambda: self.run_chains(chains)
        crew, job = own_crew(), self._job._replace(threads=min(self._threads, len(self.own) + 1))
        crew.start(job, CHAIN, chains.cursors, chains, slot)
        return lambda: crew.finish(job, slot)

    def run(self, task: Callable[[int], Result]) -> dict[int, Result]:
        """Call task(part) for this rank's parts. If any fails, every rank raises its error."""
        return self.together(lambda: self._outcomes(task))

    def together(self, work: Callable[[], Result]) -> Result:
        """Do some work on each rank. If it fails on any, as for want of memory, it fails on all."""
        if not self._ranks:
            return work()
        errors = list[Exception]()
        try:
            result = work()
        except Exception as error:
            errors.append(error)
        if errors := self._ranks.gather(errors):
            raise errors[0]
        return result

    def _outcomes(self, task: Callable[[int], Result]) -> dict[int, Result]:
        if self._is_alone or not self.own or numba.config.DISABLE_JIT or own_crew().is_busy:
            return {part: task(part) for part in self.own}
        try:
            outcomes = own_crew().run(self._job, task)
        except BaseException:
            abandon_jobs()
            raise
        for outcome in outcomes.values():
            if isinstance(outcome, Exception):
                raise outcome
        return cast("dict[int, Result]", outcomes)

    def map(self, task: Callable[[int], Arrays]) -> list[Arrays]:
        """Give [task(0), ..., task(size − 1)] on every rank."""
        return self.gather(list(self.run(task).values()))

    def gather(self, own: list[Arrays]) -> list[Arrays]:
        """Give the arrays of all parts, from those of this rank's."""
        return self._ranks.gather_arrays(own) if self._ranks else own

    def share_rows(self, *arrays: np.ndarray) -> None:
        """Let every rank see what each part has written into its own row of some arrays."""
        if self._ranks:
            spans = [self._parts_of(rank) for rank in range(self._rank_count)]
            self._ranks.broadcast(
                (rank, array[span.start : span.stop])
                for array in arrays
                for rank, span in enumerate(spans)
            )

    def deliver(self, pieces: Callable[[int, int], Iterable[np.ndarray]]) -> None:
        """Let part b see what part a wrote into the arrays pieces(a, b), for every a and b.

        Threads share their memory, so only pieces between ranks travel.
        """
        if self._ranks:
            routes = [(a, b) for a in self.own for b in range(self.size) if b not in self.own]
            self._ranks.exchange(
                [(self._rank_of(b), piece) for a, b in routes for piece in pieces(a, b)],
                [
                    (self._rank_of(a), piece)
                    for a, b in sorted(route[::-1] for route in routes)
                    for piece in pieces(a, b)
                ],
            )


@functools.lru_cache(maxsize=64)
def team_for(threads: int, count: int) -> Team:
    """Give the team for quick passes over so many atoms.

    A thread has the same atoms in each pass, so they stay in its cache.
    """
    parts = min(threads, count // _ITEMS_WORTH_A_PART)
    return Team(Workers(max(1, parts)), (parts + 0.5) * _SECONDS_WORTH_A_PART)


ALONE = team_for(1, 0)


@inlined
def share_of(part: Part, count: int) -> tuple[int, int]:
    """Give the range of some items that falls to a part. It starts with a whole batch of lanes.

    The ends are unsigned, which spares the tests for a negative index.
    """
    batches = (count + LANES - 1) // LANES
    first = LANES * (batches * part.number // part.count)
    end = min(count, LANES * (batches * (part.number + 1) // part.count))
    return np.uintp(first), np.uintp(end)  # type: ignore[return-value]
