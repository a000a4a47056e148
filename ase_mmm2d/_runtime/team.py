"""Shares the parts of an evaluation among threads and MPI ranks."""

from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .ranks import Ranks
from .threads import Job, abandon_jobs, own_queue

Arrays = tuple[np.ndarray, ...]
Slices = Generator[None, None, Arrays]  # yields where it may be put aside
Result = TypeVar("Result")

_SECONDS_WORTH_A_THREAD = 5e-4  # handing work over costs a fraction of this
_SECONDS_WORTH_AN_EARLY_START = 1e-4  # nobody waits for that hand-over
_SECONDS_UNINTERRUPTED = 0.2


class Workers(NamedTuple):
    """An evaluation may use so many threads on each of the ranks."""

    threads: int = 1
    ranks: Ranks | None = None


class Team:
    """A team runs one evaluation, which is expected to take `seconds` on one core.

    The work is cut into `size` parts that write nothing in common, and their results come back
    in a fixed order, so equal input gives equal bits, and gives them on every rank.
    """

    def __init__(self, workers: Workers, seconds: float) -> None:
        threads, ranks = workers
        self._threads, self._ranks = threads, ranks
        self._rank_count: int = ranks.size if ranks else 1
        self.size = min(threads * self._rank_count, max(1, int(seconds / _SECONDS_WORTH_A_THREAD)))
        self.starts_early = threads > 1 and (
            self.size > 1 or seconds > _SECONDS_WORTH_AN_EARLY_START
        )
        self.own = [*range(self.size)]
        if ranks:
            self.own = [part for part in self.own if self._rank_of(part) == ranks.rank]
        # Kernels poll this flag, because they cannot see Ctrl-C.
        self.stop = np.zeros(1, dtype=np.int64)
        self._caller_works = seconds < _SECONDS_UNINTERRUPTED * self.size

    @classmethod
    def of_parts(cls, workers: Workers, parts: int) -> "Team":
        """Make a team for work that is known to be worth so many parts."""
        return cls(workers, (parts + 0.5) * _SECONDS_WORTH_A_THREAD)

    def _rank_of(self, part: int) -> int:
        return part * self._rank_count // self.size

    def share(self, part: int, count: int) -> tuple[int, int]:
        """Give the range of `count` equal items that falls to one part."""
        return count * part // self.size, count * (part + 1) // self.size

    def run(self, task: Callable[[int], Result]) -> dict[int, Result]:
        """Call task(part) for this rank's parts. If any fails, every rank raises its error."""
        if self.size == 1 and self._caller_works and not self._ranks:
            return {0: task(0)}
        outcomes = self._outcomes(Job(task, self.own, self.stop))
        return cast("dict[int, Result]", outcomes)

    def _outcomes(self, job: Job) -> dict[int, object]:
        queue = own_queue()
        own_share = int(self._caller_works)
        try:
            queue.start(job, len(job.waiting) - own_share, self._threads - own_share)
            queue.finish(job, self._caller_works)
        except BaseException:
            abandon_jobs()
            raise
        errors = [outcome for outcome in job.outcomes.values() if isinstance(outcome, Exception)]
        if self._ranks:
            errors = self._ranks.gather(errors[:1])
        if errors:
            raise errors[0]
        return job.outcomes

    def _of_all_ranks(self, results: dict[int, Arrays]) -> list[Arrays]:
        own = list(results.values())
        return self._ranks.gather_arrays(own) if self._ranks else own

    def map(self, task: Callable[[int], Arrays]) -> list[Arrays]:
        """Give [task(0), ..., task(size − 1)] on every rank."""
        return self._of_all_ranks(self.run(task))

    def start(
        self, task: Callable[[int], Slices | Arrays], is_urgent: bool = False
    ) -> Callable[[], list[Arrays]]:
        """Begin a `map` in the background, and return the function that waits for its results.

        Other threads work at it when they would be idle: while the caller runs Python, and while
        they wait for each other. A task that is a generator may be put aside at each `yield`. If it
        `is_urgent`, there is no idle time, and nothing runs until the results are called for.

        A caller that will never call for them must call `abandon_jobs`.
        """
        if is_urgent or not self.starts_early:
            return lambda: self.map(lambda part: _to_the_end(task(part)))
        job = Job(task, self.own, self.stop)
        own_queue().start(job, len(self.own), self._threads - 1)
        return lambda: self._of_all_ranks(cast("dict[int, Arrays]", self._outcomes(job)))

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


def _to_the_end(slices: Slices | Arrays) -> Arrays:
    if isinstance(slices, tuple):
        return slices
    try:
        while True:
            next(slices)
    except StopIteration as end:
        return cast(Arrays, end.value)
