"""The board on which a caller posts jobs, and from which threads take their parts.

It has a *slot* for each job, and in that a *line* of words for each part. A thread takes its own
parts first, whose data are still in its cache, and then any that nobody has begun. So a thread that
is asleep or has lost its core holds nothing up. All of this is compiled, and needs no GIL.
"""

import numpy as np

from .atomics import acquire, call_record, offer_core, pause, release, replace, word_at
from .jit import inlined, kernel
from .machine import MAX_THREADS
from .pinning import pinned
from .simd import aligned_zeros

# The caller waits for the job in slot 0 at once. Those in the others fill idle moments.
URGENT, SLOTS = 0, 7
LINE = 16  # words; the second half is for what the part returns
STATE, _KIND, CURSOR, NUMBER, COUNT, HAS_FAILED = range(6)
RESULT = 8
DONE, _WAITING, TAKEN = range(3)  # states; the taker adds its number to the last
# What the cursor is: nothing; a record's address; or that of a row of those, which ends with 0.
PYTHON, CALL, CHAIN = range(3)
# The board's first line has a word for each slot, of its parts and its threads, and then this one.
IS_CANCELLED = SLOTS
THREADS = 1 << 16  # their unit in that word
IDLE, FAILED = -1, -2

_RETURNED_NONE = -2  # a status of Numba's that is no error
_POLLS_IN_A_ROUND = 128  # a few microseconds
_PATIENCE = 200  # polls
_ROUNDS = 1000  # before a helper sleeps; enough to outlast ASE's share of a step


def new_board() -> np.ndarray:
    """Memory that is never touched costs nothing, so there is room for any number of parts."""
    return aligned_zeros((LINE * (1 + SLOTS * MAX_THREADS),)).view(np.int64)


@inlined
def _line_of(slot: int, part: int) -> int:
    return LINE * (1 + slot * MAX_THREADS + part)


def lines_of(board: np.ndarray) -> np.ndarray:
    return board[LINE:].reshape(SLOTS, MAX_THREADS, LINE)


@pinned
@kernel
def post(
    board: np.ndarray,
    slot: int,
    kind: int,
    cursors: np.ndarray,
    parts: tuple[int, int, int],
    threads: int,
) -> None:
    """Offer the parts from a first to an end, of some count, to the first so many threads."""
    first, end, count = parts
    for part in range(end - first):
        line = _line_of(slot, part)
        board[line + _KIND], board[line + CURSOR] = kind, cursors[part]
        board[line + NUMBER], board[line + COUNT], board[line + HAS_FAILED] = first + part, count, 0
        release(board, line + STATE, _WAITING)
    release(board, slot, threads * THREADS + end - first)


@inlined
def _advance(words: np.ndarray, line: int, is_chain: bool) -> bool:
    """Make a line's next call, and tell whether there are more.

    A call in a chain may return how many calls to go back; 1 repeats it.
    """
    cursor, words[line + RESULT] = words[line + CURSOR], 0
    result = int(np.int64(words.ctypes.data)) + 8 * (line + RESULT)
    record = word_at(cursor) if is_chain else cursor
    status = call_record(record, words[line + NUMBER], words[line + COUNT], result)
    if status and status != _RETURNED_NONE:
        words[line + HAS_FAILED] = 1
    if not is_chain or words[line + HAS_FAILED]:
        return False
    words[line + CURSOR] = cursor = cursor + 8 * (1 - words[line + RESULT])
    return word_at(cursor) != 0


@pinned
@kernel
def follow(line: np.ndarray, cursor: int) -> bool:
    """Make all calls of a chain, with no board. Returns whether one has failed."""
    line[CURSOR], line[COUNT] = cursor, 1
    while _advance(line, 0, True):
        pass
    return line[HAS_FAILED] != 0


@inlined
def _take(board: np.ndarray, thread: int, slots: int) -> int:
    """Give the line of a part that this thread has now taken, or 0."""
    for may_steal in range(2):
        for slot in range(slots):
            threads, parts = divmod(acquire(board, slot), THREADS)
            if thread < threads:
                first = thread * parts // threads
                for part in range(
                    first, first + parts if may_steal else (thread + 1) * parts // threads
                ):
                    line = _line_of(slot, part - parts * (part >= parts))
                    if acquire(board, line + STATE) == _WAITING and replace(
                        board, line + STATE, _WAITING, TAKEN + thread
                    ):
                        return line
    return 0


@pinned
@kernel
def work(board: np.ndarray, thread: int, awaited: int) -> int:
    """Take parts until the job in the `awaited` slot is done; or, if that is −1, until none come.

    It returns IDLE or FAILED; or the line of a part that is to be done in Python, and marked DONE.
    """
    polls = done = failures = 0
    while True:
        while awaited >= 0 and acquire(board, _line_of(awaited, done) + STATE) == DONE:
            failures += board[_line_of(awaited, done) + HAS_FAILED]
            done += 1
            if done >= board[awaited] % THREADS:
                release(board, awaited, 0)
                return FAILED if failures or board[IS_CANCELLED] else IDLE
        # What the caller waits for is nearly done, as a rule, so it does not turn away at once.
        line = _take(board, thread, 1 if awaited == URGENT and polls < _PATIENCE else SLOTS)
        if line:
            polls, kind, has_more = 0, board[line + _KIND], not acquire(board, IS_CANCELLED)
            if has_more and kind == PYTHON:
                return line
            while has_more:
                has_more = _advance(board, line, kind == CHAIN)
                if line >= _line_of(URGENT + 1, 0):  # it is put aside after each call
                    break
            release(board, line + STATE, _WAITING if has_more else DONE)
            continue
        polls += 1
        pause()
        if not polls % _POLLS_IN_A_ROUND:
            if awaited < 0 and polls > _ROUNDS * _POLLS_IN_A_ROUND:
                return IDLE
            offer_core()
