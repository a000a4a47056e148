"""The few instructions with which compiled code shares work among threads.

They exist only in kernels. With the JIT off, the calling thread does all parts.
"""

import os
from typing import NoReturn

import numpy as np
from llvmlite import ir
from numba import types

from .binding import ENTRY_POINT, WORD
from .simd.lowering import INT32, PROCESSOR_FEATURES, Call, Value, cgutils, compiled_as


def _only_compiled() -> NoReturn:
    raise NotImplementedError("only a compiled kernel can do this")


def _call_by_name(call: Call, name: str, result: ir.Type) -> None:
    kind = ir.FunctionType(result, [])
    call.builder.call(cgutils.get_or_insert_function(call.builder.module, kind, name), [])


@compiled_as(
    lambda words, index: types.int64,
    lambda call: call.builder.load_atomic(call.address(1), "acquire", 8),
)
def acquire(words: np.ndarray, index: int) -> int:
    """Read a word, and from now on see all that was written before its `release`."""
    _only_compiled()


def _emit_release(call: Call) -> None:
    call.builder.store_atomic(call.cast(2, types.int64), call.address(1), "release", 8)


@compiled_as(lambda words, index, value: types.none, _emit_release)
def release(words: np.ndarray, index: int, value: int) -> None:
    """Write a word, after all that this thread has written so far."""
    _only_compiled()


def _emit_replace(call: Call) -> Value:
    old, new = call.cast(2, types.int64), call.cast(3, types.int64)
    outcome = call.builder.cmpxchg(call.address(1), old, new, "acquire", "monotonic")
    return call.builder.extract_value(outcome, 1)


@compiled_as(lambda words, index, old, new: types.boolean, _emit_replace)
def replace(words: np.ndarray, index: int, old: int, new: int) -> bool:
    """Write a new word if it has the old value, and tell whether it had. One thread wins."""
    _only_compiled()


def _word_at(call: Call) -> Value:
    return call.builder.load(call.builder.inttoptr(call.arguments[0], WORD.as_pointer()))


@compiled_as(lambda address: types.int64, _word_at)
def word_at(address: int) -> int:
    _only_compiled()


def _emit_call(call: Call) -> Value:
    entry = call.builder.inttoptr(_word_at(call), ENTRY_POINT.as_pointer())
    return call.builder.call(entry, [call.cast(n, types.int64) for n in range(4)])


@compiled_as(lambda record, number, count, result: types.int32, _emit_call)
def call_record(record: int, number: int, count: int, result: int) -> int:
    """Call a bound kernel for a part, and put what it returns at an address. Gives its status."""
    _only_compiled()


def _emit_pause(call: Call) -> None:
    if "+sse2" in PROCESSOR_FEATURES:
        _call_by_name(call, "llvm.x86.sse2.pause", ir.VoidType())


@compiled_as(lambda: types.none, _emit_pause)
def pause() -> None:
    """Tell the processor that this is a loop which waits."""
    _only_compiled()


def _emit_offer(call: Call) -> None:
    if hasattr(os, "sched_yield"):
        _call_by_name(call, "sched_yield", INT32)


@compiled_as(lambda: types.none, _emit_offer)
def offer_core() -> None:
    """Let any other thread run that wants this core."""
    _only_compiled()
