"""Threads that help the caller with the parts of its jobs.

Numba's own parallel loops use OpenMP, which dies in a forked child. Kernels here release the GIL
instead, and run on these Python threads, which a child makes anew.
"""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable

import numpy as np

from .jit import kernel
from .simd import poll
from .turns import give_up_turn, offer_core

_POLLS_IN_A_ROUND = 5000  # a few microseconds
_ROUNDS = 1000  # enough to outlast ASE's share of a step


@kernel
def _spin(flag: np.ndarray) -> None:
    for _ in range(_ROUNDS):
        for _ in range(_POLLS_IN_A_ROUND):
            if poll(flag):
                return
        offer_core()


class _Signal:
    """One thread signals another, which first waits awake, since waking a core is slow."""

    def __init__(self) -> None:
        self._flag = np.zeros(1, dtype=np.int64)
        self._lock = threading.Lock()
        self._lock.acquire()

    def give(self) -> None:
        self._flag[0] = 1
        self._lock.release()

    def take(self, timeout: float = -1) -> None:
        if not self._flag[0]:
            _spin(self._flag)
        if not self._flag[0]:
            give_up_turn()
        while not self._lock.acquire(timeout=timeout):
            pass
        self._flag[0] = 0


class Job:
    """A job calls task(part) for some parts. Each goes to the first thread that is free.

    A task that is a generator is put aside at each `yield`, for any thread to go on with. The
    task's kernels poll the flag `stop`, because they cannot see Ctrl-C.
    """

    def __init__(
        self, task: Callable[[int], object], parts: Iterable[int], stop: np.ndarray
    ) -> None:
        self.task = task
        self.waiting = deque(parts)
        self.stop = stop
        self.outcomes: dict[int, object] = dict.fromkeys(self.waiting)  # results, or errors
        self.with_helpers = 0
        self.with_caller = False
        self.most_helpers = 0
        self.done = _Signal()

    @property
    def is_done(self) -> bool:
        return not (self.waiting or self.with_helpers or self.with_caller)

    def advance(self, part: int) -> bool:
        """Run a part to its next pause, and tell whether it has more to do."""
        try:
            outcome = self.outcomes[part] = self.outcomes[part] or self.task(part)
            if isinstance(outcome, Generator):
                next(outcome)
                return True
        except StopIteration as end:
            self.outcomes[part] = end.value
        except Exception as error:
            self.outcomes[part] = error
        return False


class JobQueue:
    """A queue holds the unfinished jobs of one calling thread, and counts their helpers."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._jobs = list[Job]()
        self._helpers = 0

    def start(self, job: Job, wanted: int, most: int) -> None:
        """Call up to `wanted` more helpers, of which at most `most` may work at a time."""
        job.most_helpers = most
        with self._lock:
            if job not in self._jobs:
                self._jobs.append(job)
            called = max(0, min(wanted, most - self._helpers))
            self._helpers += called
        for _ in range(called):
            _idle_helper().join(self)

    def finish(self, job: Job, caller_works: bool) -> None:
        """Work until a job is done. While helpers have its last parts, go on with older jobs."""
        while True:
            with self._lock:
                is_done = job.is_done
                next_job = next((other for other in (job, *self._jobs) if other.waiting), None)
                if is_done or next_job is None or not caller_works:
                    break
                part, next_job.with_caller = next_job.waiting.popleft(), True
            has_more = next_job.advance(part)
            with self._lock:
                next_job.with_caller = False
                if has_more:
                    next_job.waiting.appendleft(part)
        if not is_done:
            job.done.take(timeout=0.1)  # some systems deliver no Ctrl-C during a wait
        with self._lock:
            self._jobs.remove(job)
            put_aside = [older for older in self._jobs if older.waiting]
        for older in put_aside:  # its helpers may have left while the caller had its last part
            self.start(older, len(older.waiting), older.most_helpers)

    def abandon(self) -> None:
        with contextlib.suppress(RuntimeError):  # unless Ctrl-C has left it locked
            self._lock.release()
        with self._lock:
            for job in self._jobs:
                job.stop[0] = 1
                job.waiting.clear()
                job.with_caller = False
        for job in self._jobs.copy():
            self.finish(job, caller_works=False)

    def help(self, helper: "_Helper") -> None:
        """Work until no part waits. The newest job goes first, since the caller needs it next."""
        job, part, has_more = None, 0, False
        while True:
            with self._lock:
                if job:
                    job.with_helpers -= 1
                    if has_more and not job.stop[0]:
                        job.waiting.appendleft(part)
                    if job.is_done:
                        job.done.give()
                # A helper that was called for an earlier job may be one too many for this one.
                working = sum(other.with_helpers for other in self._jobs)
                free = (
                    other
                    for other in self._jobs[::-1]
                    if other.waiting and working < other.most_helpers
                )
                job = next(free, None)
                if job is None:
                    self._helpers -= 1
                    _idle.append(helper)
                    return
                part = job.waiting.pop()
                job.with_helpers += 1
            has_more = job.advance(part)


class _Helper:
    """One thread, which serves one queue at a time."""

    def __init__(self) -> None:
        self._called = _Signal()
        self._queues = list[JobQueue]()
        _spin(np.ones(1, dtype=np.int64))  # compiles here, and not in a thread that outlives us
        threading.Thread(target=self._serve, name="ase_mmm2d", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._called.take()
            self._queues.pop().help(self)

    def join(self, queue: JobQueue) -> None:
        self._queues.append(queue)
        self._called.give()


class _OfThisThread(threading.local):
    def __init__(self) -> None:
        self.queue = JobQueue()


_own = _OfThisThread()
_idle: list[_Helper] = []


def _idle_helper() -> _Helper:
    try:
        return _idle.pop()
    except IndexError:
        return _Helper()


def own_queue() -> JobQueue:
    return _own.queue


def abandon_jobs() -> None:
    """Stop all that this thread has started, and wait until no helper is at it."""
    queue, _own.queue = _own.queue, JobQueue()  # Ctrl-C may have left the old one's count wrong
    queue.abandon()


def _forget_the_parents_threads() -> None:
    _idle.clear()
    _own.queue = JobQueue()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_threads)
