"""The threads that help a caller with the jobs on its `board`.

Numba's own parallel loops use OpenMP, which dies in a forked child. These are Python threads, which
a child makes anew. They leave compiled code only to sleep, or for a part that is written in Python.
"""

import os
import struct
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import board
from .binding import RECORD_WORDS, Part
from .board import CALL, DONE, IDLE, LINE, NUMBER, PYTHON, SLOTS, STATE, TAKEN, THREADS, URGENT
from .chains import failure
from .machine import MAX_THREADS

_SECONDS_BETWEEN_LOOKS = 1e-3


class Job(NamedTuple):
    """Some parts of one piece of work, and who may do them."""

    parts: tuple[int, int, int]  # the first, the end, and the count of all
    threads: int  # the caller included
    caller_works: bool  # else one more helper stands in, since a kernel cannot see Ctrl-C
    stop: np.ndarray  # a flag that long kernels poll


class Crew:
    """The board of one calling thread, which is thread 0, and its helpers."""

    def __init__(self) -> None:
        self._board = board.new_board()
        self._lines = board.lines_of(self._board)
        self._results = memoryview(self._lines[URGENT]).cast("B")
        self._record = np.zeros(RECORD_WORDS, dtype=np.int64)
        self._binding = Part(-1, self._record.ctypes.data)
        self._at_the_record = np.full(MAX_THREADS, self._record.ctypes.data, dtype=np.int64)
        # Each slot's job, and whatever must outlive it.
        self._jobs: list[tuple[Job, Any] | None] = [None] * SLOTS
        self._outcomes: dict[int, object] = {}  # of Python's parts: results, or errors
        self._alarms: list[threading.Event] = []  # one for each helper
        self._asleep: set[int] = set()
        self.is_busy = False  # within a part of Python's, the caller cannot wait for another job
        board.work(self._board, 0, URGENT)  # compiles here, and not in a thread that outlives us

    def start(self, job: Job, kind: int, cursors: np.ndarray, held: object, slot: int) -> None:
        self._jobs[slot] = job, held
        board.post(self._board, slot, kind, cursors, job.parts, job.threads)
        if self._asleep or job.threads > len(self._alarms) + 1:
            self._wake(job.threads)

    def free_slot(self) -> int:
        """Give one for work in the background; or URGENT, if there is none."""
        return next((slot for slot in range(1, SLOTS) if self._jobs[slot] is None), URGENT)

    def finish(self, job: Job, slot: int) -> None:
        """Work until a job is done. While others have its last parts, go on with other jobs."""
        if not job.caller_works:
            self._board[slot] += THREADS
            states = self._lines[slot, : job.parts[1] - job.parts[0], STATE]
            while (states != DONE).any():
                self._wake(job.threads + 1)
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        while (line := board.work(self._board, 0, slot)) >= 0:
            self._do_in_python(line)
        self._jobs[slot] = None
        if line != IDLE:
            raise failure()

    def call(
        self, job: Job, kernel: Callable[..., Any], arguments: tuple[object, ...]
    ) -> tuple[object, list[tuple[Any, ...]]]:
        """Call a kernel for each part. Gives a blank result of its kind, and the parts' numbers."""
        blank = kernel(self._binding, *arguments)
        self.start(job, CALL, self._at_the_record, arguments, URGENT)
        self.finish(job, URGENT)
        if blank is None:
            return None, []
        key = blank if type(blank) is tuple else (blank,)
        layout = _layouts.get(kinds := tuple(map(type, key))) or _new_layout(kinds)
        return blank, [*layout.iter_unpack(self._results[: 8 * LINE * job.parts[1]])]

    def run(self, job: Job, task: Callable[[int], object]) -> dict[int, object]:
        """Call a Python function for each part, and give its results or its errors."""
        outcomes = self._outcomes = dict.fromkeys(range(*job.parts[:2]))
        self.start(job, PYTHON, self._at_the_record, task, URGENT)
        self.is_busy = True
        self.finish(job, URGENT)
        self._outcomes, self.is_busy = {}, False
        return outcomes

    def _do_in_python(self, line: int) -> None:
        part, (_, task) = int(self._board[line + NUMBER]), self._jobs[URGENT] or (None, id)
        try:
            self._outcomes[part] = task(part)
        except Exception as error:
            self._outcomes[part] = error
        self._board[line + STATE] = DONE

    def _wake(self, threads: int) -> None:
        for number in range(len(self._alarms) + 1, threads):
            self._alarms.append(threading.Event())
            threading.Thread(None, self._help, "ase_mmm2d", (number,), daemon=True).start()
        for number in self._asleep.copy():
            if number < threads:
                self._asleep.discard(number)
                self._alarms[number - 1].set()

    def _help(self, number: int) -> None:
        alarm = self._alarms[number - 1]
        while True:
            while (line := board.work(self._board, number, -1)) >= 0:
                self._do_in_python(line)
            alarm.clear()
            if self._board[board.IS_CANCELLED]:
                return
            self._asleep.add(number)
            alarm.wait()

    def dismiss(self) -> None:
        """Let no further part begin, and the helpers end."""
        self._board[board.IS_CANCELLED] = 1
        for job, _ in filter(None, self._jobs):
            job.stop[0] = 1
        for alarm in self._alarms:
            alarm.set()

    def wait_for_the_helpers(self) -> None:
        for slot in np.flatnonzero(self._board[:SLOTS]).tolist():
            states = self._lines[slot, : self._board[slot] % THREADS, STATE]
            while (states > TAKEN).any():  # Ctrl-C may have left a part with the caller
                time.sleep(_SECONDS_BETWEEN_LOOKS)


_layouts: dict[tuple[type, ...], struct.Struct] = {}


def _new_layout(kinds: tuple[type, ...]) -> struct.Struct:
    """That of a line whose result has numbers of these kinds."""
    words = "".join({int: "q", float: "d"}[kind] for kind in kinds)
    spare = LINE - board.RESULT - len(words)
    _layouts[kinds] = layout = struct.Struct(f"{8 * board.RESULT}x{words}{8 * spare}x")
    return layout


class _Lease:
    """The helpers refer to their crew, so it is this that goes when the calling thread ends."""

    def __init__(self) -> None:
        self.crew = Crew()
        self.ending = weakref.finalize(self, self.crew.dismiss)
        self.ending.atexit = False


_own = threading.local()


def own_crew() -> Crew:
    try:
        lease: _Lease = _own.lease
    except AttributeError:
        lease = _own.lease = _Lease()
    return lease.crew


def abandon_jobs() -> None:
    """Stop all that this thread has started, and wait until no helper is at it.

    Ctrl-C may have come at any point, so the next job gets a new crew.
    """
    if (lease := getattr(_own, "lease", None)) and (any(lease.crew._jobs) or lease.crew.is_busy):
        del _own.lease
        lease.ending()
        lease.crew.wait_for_the_helpers()


def _forget_the_parents_threads() -> None:
    if lease := vars(_own).pop("lease", None):
        lease.ending.detach()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_threads)
