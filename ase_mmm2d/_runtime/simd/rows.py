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
    Builder,
    Context,
    Signature,
    Value,
    Values,
    Vector,
    address,
    cgutils,
    compiled_as,
    fenced,
    pointer_to,
    shuffle,
)
from .tiles import QUARTET, joined

Rows = tuple[int, ...]  # one for each lane
_ROWS = types.UniTuple(types.int64, LANES)


def _emit_run(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    first, last = values
    rows = [builder.add(first, INT64(lane)) for lane in range(LANES)]
    if sig.args[1] != types.none:
        rows = [builder.select(builder.icmp_signed("<", it, last), it, last) for it in rows]
    return context.make_tuple(builder, _ROWS, rows)


@compiled_as(lambda first, last: _ROWS, _emit_run)
def run_of_rows(first: int, last: int | None) -> Rows:
    """From `first` on. Lanes beyond any `last` repeat it."""
    return tuple(first + lane if last is None else min(first + lane, last) for lane in range(LANES))


def _pointers(context: Context, builder: Builder, sig: Signature, values: Values) -> list[Value]:
    table = context.make_array(sig.args[0])(context, builder, values[0])
    column = context.cast(builder, values[2], sig.args[2], types.intp)
    rows = cgutils.unpack_tuple(builder, values[1])
    return [pointer_to(context, builder, sig.args[0], table, [row, column], 1) for row in rows]


def _emit_rows(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    rows = [builder.load(it) for it in _pointers(context, builder, sig, values)]
    return context.make_tuple(builder, _ROWS, rows)


@compiled_as(lambda table, rows, column: _ROWS if table.dtype == types.int64 else None, _emit_rows)
def listed_rows(table: np.ndarray, rows: Rows, column: int) -> Rows:
    """table[rows, column], for a table of indices."""
    return tuple(table[list(rows), column])


def in_batches(table: np.ndarray) -> np.ndarray:
    """(batches, columns, LANES), with a row in each lane. The last row fills the last batch."""
    filled = np.concatenate((table, table[-1:].repeat(-len(table) % LANES, axis=0)))
    return np.ascontiguousarray(filled.reshape(-1, LANES, table.shape[1]).swapaxes(1, 2))


def _emit_indices(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    run = builder.bitcast(address(context, builder, sig, values, LANES), INT32.as_pointer())
    pointers = (builder.gep(run, [INT32(lane)]) for lane in range(LANES))
    rows = [builder.zext(builder.load(it), INT64) for it in pointers]
    return context.make_tuple(builder, _ROWS, rows)


@compiled_as(lambda table, index: _ROWS if table.dtype == types.uint32 else None, _emit_indices)
def load_indices(table: np.ndarray, index: tuple[int, ...]) -> Rows:
    """The LANES rows that are listed from table[index] on, along the last axis."""
    return tuple(table[index[:-1]][index[-1] : index[-1] + LANES].tolist())


def _emit_load(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    vector = ir.Constant(context.get_value_type(NARROW), ir.Undefined)
    for lane, pointer in enumerate(_pointers(context, builder, sig, values)):
        number = context.cast(builder, builder.load(pointer), sig.args[0].dtype, types.float64)
        vector = builder.insert_element(vector, number, INT32(lane))
    return vector


@compiled_as(lambda table, rows, column: NARROW, _emit_load)
def load_rows(table: np.ndarray, rows: Rows, column: int) -> Vector:
    """table[rows, column], as doubles."""
    return table[list(rows), column].astype(float)


def _emit_store(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    for lane, pointer in enumerate(_pointers(context, builder, sig, values)):
        builder.store(builder.extract_element(values[3], INT32(lane)), pointer)
    return context.get_dummy_value()


@compiled_as(lambda table, rows, column, vector: types.none, _emit_store)
def store_rows(table: np.ndarray, rows: Rows, column: int, vector: Vector) -> None:
    """The reverse of `load_rows`."""
    table[list(rows), column] = vector


def _emit_load_records(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    table = context.make_array(sig.args[0])(context, builder, values[0])
    records = [
        builder.load(pointer_to(context, builder, sig.args[0], table, [row, INT64(0)], 4), align=8)
        for row in cgutils.unpack_tuple(builder, values[1])
    ]
    low, high = joined(builder, records[:QUARTET]), joined(builder, records[QUARTET:])
    columns = [shuffle(builder, low, high, range(c, 4 * LANES, 4)) for c in range(4)]
    return context.make_tuple(builder, sig.return_type, columns)


@compiled_as(lambda table, rows: types.UniTuple(NARROW, 4), _emit_load_records)
def load_records(table: np.ndarray, rows: Rows) -> tuple[Vector, ...]:
    """`load_rows` for all four columns of a table of doubles."""
    return tuple(table[list(rows)].T.copy())


def _emit_add_records(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    table = context.make_array(sig.args[0])(context, builder, values[0])
    length = builder.extract_value(table.shape, 0)
    a, b, c, d = cgutils.unpack_tuple(builder, values[2])
    ab, cd = shuffle(builder, a, b, range(2 * LANES)), shuffle(builder, c, d, range(2 * LANES))
    order = [lane + LANES * column for lane in range(LANES) for column in range(4)]
    records = fenced(builder, shuffle(builder, ab, cd, order))
    for lane, row in enumerate(cgutils.unpack_tuple(builder, values[1])):
        record = shuffle(builder, records, records, range(4 * lane, 4 * lane + 4))
        with builder.if_then(builder.icmp_signed("<", row, length), likely=True):
            pointer = pointer_to(context, builder, sig.args[0], table, [row, INT64(0)], 4)
            builder.store(builder.fadd(builder.load(pointer, align=8), record), pointer, align=8)
    return context.get_dummy_value()


@compiled_as(lambda table, rows, columns: types.none, _emit_add_records)
def add_records(table: np.ndarray, rows: Rows, columns: tuple[Vector, ...]) -> None:
    """Add to all four columns. Rows may repeat, and those beyond the table are left out."""
    for row, record in zip(rows, np.transpose(columns), strict=True):
        table[row : row + 1] += record
