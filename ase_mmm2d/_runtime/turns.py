"""Threads take turns at Python, and wait for theirs awake.

A thread that finds the GIL taken goes to sleep, and waking it takes longer than most kernels. So a
kernel that ends first waits until no other thread has come out of one. That is a hint and no lock:
the wait is short, and the GIL still guards everything.
"""

import os
import time

import numpy as np
from llvmlite import binding, ir
from numba import types

from .simd.lowering import INT32, Call, cgutils, compiled_as

_SYMBOL = "ase_mmm2d_turn"
_MOST_TRIES = 200_000  # about 0.1 ms
_WORD = ir.IntType(64)

_is_taken = np.zeros(16, dtype=np.int64)[8:9]  # with a cache line to itself
binding.add_symbol(_SYMBOL, _is_taken.ctypes.data)


def give_up_turn() -> None:
    """A thread calls this before it sleeps, so that no other waits for it."""
    _is_taken[0] = 0


def _emit_offer(call: Call) -> None:
    if hasattr(os, "sched_yield"):
        kind = ir.FunctionType(INT32, [])
        call.builder.call(
            cgutils.get_or_insert_function(call.builder.module, kind, "sched_yield"), []
        )


@compiled_as(lambda: types.none, _emit_offer)
def offer_core() -> None:
    """Let any other thread run that wants this core. A kernel calls this while it waits."""
    time.sleep(0)


def take_turns(kernel: ir.Function) -> None:
    """Let a kernel give up the turn as it starts, and wait for one as it ends."""
    flag = ir.GlobalVariable(kernel.module, _WORD, _SYMBOL)
    builder = ir.IRBuilder()
    builder.position_at_start(kernel.entry_basic_block)
    builder.store_atomic(_WORD(0), flag, "monotonic", 8)
    wait = _waiting_function(flag)
    for block in kernel.blocks:
        if isinstance(block.terminator, ir.Ret):
            builder.position_before(block.terminator)
            builder.call(wait, [])


def _waiting_function(flag: ir.GlobalVariable) -> ir.Function:
    wait = ir.Function(flag.parent, ir.FunctionType(ir.VoidType(), []), "wait_for_turn")
    wait.linkage = "internal"
    start, look, again, take = (wait.append_basic_block() for _ in range(4))
    ir.IRBuilder(start).branch(look)
    builder = ir.IRBuilder(look)
    tries = builder.phi(_WORD)
    is_free = builder.icmp_signed("==", builder.load_atomic(flag, "monotonic", 8), _WORD(0))
    builder.cbranch(is_free, take, again)
    builder.position_at_end(again)
    more = builder.add(tries, _WORD(1))
    builder.cbranch(builder.icmp_signed("<", more, _WORD(_MOST_TRIES)), look, take)
    tries.add_incoming(_WORD(0), start)
    tries.add_incoming(more, again)
    builder.position_at_end(take)
    builder.store_atomic(_WORD(1), flag, "monotonic", 8)
    builder.ret_void()
    return wait
