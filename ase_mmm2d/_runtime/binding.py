"""Kernels that any thread can call later, without Python.

A kernel whose first argument is a `Part` can be *bound*: called with the number −1, it does no work
and writes a *record* at the address that it is given as the count. That holds the address of an
entry point, and then the other arguments as the machine has them. The entry point takes a record, a
part's number and count, and a place for the result. A record keeps no array alive.
"""

from typing import NamedTuple

from llvmlite import ir

RECORD_WORDS = 256
WORD = ir.IntType(64)
ENTRY_POINT = ir.FunctionType(ir.IntType(32), [WORD] * 4)  # it returns Numba's status


class Part(NamedTuple):
    """One of the `count` parts into which a piece of work is cut."""

    number: int
    count: int  # type: ignore[assignment]


WHOLE = Part(0, 1)


def make_bindable(builder: ir.IRBuilder) -> None:
    """Begin a kernel with the prologue that writes a record."""
    kernel = builder.function
    _, _, number, address, *arguments = kernel.args  # the first two are for its result and error
    assert len(arguments) < RECORD_WORDS
    with builder.if_then(builder.icmp_signed("<", number, WORD(0))):
        for word, value in enumerate((_entry_point(kernel), *arguments)):
            builder.store(value, _pointer(builder, address, word, value.type))
        builder.ret(kernel.return_value.type(0))


def _entry_point(kernel: ir.Function) -> ir.Function:
    entry = ir.Function(kernel.module, ENTRY_POINT, f"{kernel.name}.entry")
    entry.linkage = "internal"
    record, number, count, result = entry.args
    result_type, error_type, _, _, *types = kernel.function_type.args
    builder = ir.IRBuilder(entry.append_basic_block())
    outputs = builder.inttoptr(result, result_type), builder.alloca(error_type.pointee)
    given = [builder.load(_pointer(builder, record, n, kind)) for n, kind in enumerate(types, 1)]
    builder.ret(builder.call(kernel, [*outputs, number, count, *given], attrs=("noinline",)))
    return entry


def _pointer(builder: ir.IRBuilder, record: ir.Value, word: int, kind: ir.Type) -> ir.Value:
    return builder.inttoptr(builder.add(record, WORD(8 * word)), kind.as_pointer())
