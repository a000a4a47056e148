"""Vectors whose lanes come from scattered rows of a table.

Each row moves by itself, since the gather instructions of many processors are slower.
"""

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    INT32,
    INT64,
    LANES,
    NARROW,
    ArrayArgument,
    Call,
    Value,
    Vector,
    compiled_as,
    fenced,
    shuffle,
)
from .tiles import QUARTET, joined

Rows = tuple[int, ...]  # one for each lane
_ROWS = types.UniTuple(types.int64, LANES)


def _emit_run(call: Call) -> Value:
    builder = call.builder
    first, last = call.arguments
    rows = [builder.add(first, INT64(lane)) for lane in range(LANES)]
    if call.kinds[1] != types.none:
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    return call.pack(rows)


@compiled_as(lambda first, last: _ROWS, _emit_run)
def run_of_rows(first: int, last: int | None) -> Rows:
    """Give LANES consecutive rows from `first` on. Those beyond any `last` repeat it."""
    return tuple(first + lane if last is None else min(first + lane, last) for lane in range(LANES))


def _pointers(call: Call) -> list[Value]:
    table = ArrayArgument(call, 0)
    column = call.cast(2, types.intp)
    rows = call.unpack(1)
    return [table.pointer([row, column]) for row in rows]


def _emit_rows(call: Call) -> Value:
    rows = [call.builder.load(pointer) for pointer in _pointers(call)]
    return call.pack(rows)


@compiled_as(lambda table, rows, column: _ROWS if table.dtype == types.int64 else None, _emit_rows)
def listed_rows(table: np.ndarray, rows: Rows, column: int) -> Rows:
    """table[rows, column], for a table of indices."""
    return tuple(table[list(rows), column])


def in_batches(table: np.ndarray) -> np.ndarray:
    """Lay a table out as (batches, columns, LANES). Its last row pads the last batch."""
    filled = np.concatenate((table, table[-1:].repeat(-len(table) % LANES, axis=0)))
    return np.ascontiguousarray(filled.reshape(-1, LANES, table.shape[1]).swapaxes(1, 2))


def _emit_indices(call: Call) -> Value:
    builder = call.builder
    run = builder.bitcast(call.address(LANES), INT32.as_pointer())
    pointers = (builder.gep(run, [INT32(lane)]) for lane in range(LANES))
    rows = [builder.zext(builder.load(pointer), INT64) for pointer in pointers]
    return call.pack(rows)


@compiled_as(lambda table, index: _ROWS if table.dtype == types.uint32 else None, _emit_indices)
def load_indices(table: np.ndarray, index: tuple[int, ...]) -> Rows:
    """Load the LANES row numbers from table[index] on, along the last axis."""
    return tuple(table[index[:-1]][index[-1] : index[-1] + LANES].tolist())


def _emit_load(call: Call) -> Value:
    builder = call.builder
    vector = ir.Constant(call.context.get_value_type(NARROW), ir.Undefined)
    for lane, pointer in enumerate(_pointers(call)):
        number = call.context.cast(
            builder, builder.load(pointer), call.kinds[0].dtype, types.float64
        )
        vector = builder.insert_element(vector, number, INT32(lane))
    return vector


@compiled_as(lambda table, rows, column: NARROW, _emit_load)
def load_rows(table: np.ndarray, rows: Rows, column: int) -> Vector:
    """table[rows, column], as doubles."""
    return table[list(rows), column].astype(float)


def _emit_store(call: Call) -> None:
    for lane, pointer in enumerate(_pointers(call)):
        call.builder.store(call.builder.extract_element(call.arguments[3], INT32(lane)), pointer)


@compiled_as(lambda table, rows, column, vector: types.none, _emit_store)
def store_rows(table: np.ndarray, rows: Rows, column: int, vector: Vector) -> None:
    """Write a vector to table[rows, column]."""
    table[list(rows), column] = vector


def _emit_load_records(call: Call) -> Value:
    builder = call.builder
    table = ArrayArgument(call, 0)
    records = [builder.load(table.pointer([row, INT64(0)], 4), align=8) for row in call.unpack(1)]
    low, high = joined(builder, records[:QUARTET]), joined(builder, records[QUARTET:])
    columns = [shuffle(builder, low, high, range(c, 4 * LANES, 4)) for c in range(4)]
    return call.pack(columns)


@compiled_as(lambda table, rows: types.UniTuple(NARROW, 4), _emit_load_records)
def load_records(table: np.ndarray, rows: Rows) -> tuple[Vector, ...]:
    """Load all four columns of some rows of a table of doubles."""
    return tuple(table[list(rows)].T.copy())


def _emit_add_records(call: Call) -> None:
    builder = call.builder
    table = ArrayArgument(call, 0)
    low, high = call.unpack(3, types.int64)
    length = builder.sub(high, low)
    a, b, c, d = call.unpack(2)
    ab, cd = shuffle(builder, a, b, range(2 * LANES)), shuffle(builder, c, d, range(2 * LANES))
    order = [lane + LANES * column for lane in range(LANES) for column in range(4)]
    records = fenced(builder, shuffle(builder, ab, cd, order))
    for lane, row in enumerate(call.unpack(1)):
        record = shuffle(builder, records, records, range(4 * lane, 4 * lane + 4))
        with builder.if_then(
            builder.icmp_unsigned("<", builder.sub(row, low), length), likely=True
        ):
            pointer = table.pointer([row, INT64(0)], 4)
            builder.store(builder.fadd(builder.load(pointer, align=8), record), pointer, align=8)


@compiled_as(lambda table, rows, columns, span: types.none, _emit_add_records)
def add_records(
    table: np.ndarray, rows: Rows, columns: tuple[Vector, ...], span: tuple[int, int]
) -> None:
    """Add to all four columns. Rows may repeat, and those outside a span are left out."""
    for row, record in zip(rows, np.transpose(columns), strict=True):
        if span[0] <= row < span[1]:
            table[row] += record
