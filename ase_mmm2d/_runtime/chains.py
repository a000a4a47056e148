"""Calls of kernels that are bound once, and then made in every step without Python."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np

from .binding import RECORD_WORDS, WHOLE, Part
from .board import LINE, follow
from .jit import kernel

# A kernel, and its arguments after the `Part`. It returns None, or how many calls to go back.
Call = tuple[Any, ...]


@kernel
def _probe(part: Part) -> None:
    pass


@functools.cache
def can_bind() -> bool:
    """Whether kernels have the prologue for that. A new Numba may have no place for it."""
    if numba.config.DISABLE_JIT:
        return False
    record = np.zeros(RECORD_WORDS, dtype=np.int64)
    _probe(Part(-1, record.ctypes.data))
    return bool(record[0])


def make_calls(calls: Sequence[Call], part: Part = WHOLE) -> None:
    """Go through a chain from Python."""
    at = 0
    while at < len(calls):
        function, *arguments = calls[at]
        at += 1 - (function(part, *arguments) or 0)


def failure() -> AssertionError:
    return AssertionError("A kernel has failed one of its checks. Please report this.")


class Chains:
    """A chain of calls for each of some parts. Only the contents of their arrays can change."""

    def __init__(self, calls: Mapping[int, Sequence[Call]]) -> None:
        self.calls = calls
        self.are_bound = can_bind() and bool(calls)
        if not self.are_bound:
            return
        self._records = np.empty((sum(map(len, calls.values())), RECORD_WORDS), dtype=np.int64)
        addresses = itertools.count(self._records.ctypes.data, 8 * RECORD_WORDS)
        rows, starts = list[int](), []
        for chain in calls.values():
            starts.append(8 * len(rows))
            for function, *arguments in chain:
                rows.append(next(addresses))
                function(Part(-1, rows[-1]), *arguments)
            rows.append(0)
        self._rows = np.array(rows, dtype=np.int64)
        self._first = self._rows.ctypes.data
        self.cursors = np.array(starts, dtype=np.int64) + self._first
        self._line = np.zeros(LINE, dtype=np.int64)

    def follow_alone(self) -> None:
        """Make the calls of the only part."""
        if follow(self._line, self._first):
            raise failure()
