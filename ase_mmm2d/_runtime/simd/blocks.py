"""Blocks: TILE records of four numbers, with a vector for each column."""

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    HAS_AVX512,
    INT32,
    INT64,
    Builder,
    Context,
    Signature,
    Value,
    Values,
    Vector,
    VectorType,
    broadcast,
    cgutils,
    compiled_as,
    fenced,
    pointer_to,
    shuffle,
    vector_of,
)
from .tiles import INTERLEAVING, PAIRING, TILE, joined, within_records

Columns = tuple[Vector, ...]  # four vectors
ALL_LANES = (1 << TILE) - 1  # as `bits`


def _transposed(builder: Builder, vectors: Values) -> list[Value]:
    """Number c of record n in vector v trades places with number v of record n in vector c."""
    a, b, c, d = vectors
    ab, cd = (
        [within_records(builder, *pair, picks) for picks in INTERLEAVING]
        for pair in ((a, b), (c, d))
    )
    return [within_records(builder, ab[n], cd[n], picks) for n in range(2) for picks in PAIRING]


def _pointers(
    context: Context, builder: Builder, kind: types.Array, array: Value, numbers: Values
) -> list[Value]:
    records = context.make_array(kind)(context, builder, array)
    offsets = (builder.shl(number, INT64(2)) for number in numbers)
    return [pointer_to(context, builder, kind, records, [it], 4) for it in offsets]


def _load_columns(
    context: Context, builder: Builder, sig: Signature, records: Value, numbers: Values
) -> Value:
    pointers = _pointers(context, builder, sig.args[0], records, numbers)
    loaded = [builder.load(it, align=4) for it in pointers]
    columns = _transposed(builder, [joined(builder, loaded[n::4]) for n in range(4)])
    return context.make_tuple(builder, sig.return_type, columns)


def _columns_of(records: types.Array) -> types.UniTuple:
    return types.UniTuple(vector_of(records, TILE), 4)


def _listed(context: Context, builder: Builder, sig: Signature, values: Values, lane: int) -> Value:
    indices = context.make_array(sig.args[1])(context, builder, values[1])
    at = builder.add(context.cast(builder, values[2], sig.args[2], types.intp), INT64(lane))
    index = builder.load(pointer_to(context, builder, sig.args[1], indices, [at], 1))
    return builder.zext(index, INT64)


def _emit_fetch(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    numbers = [_listed(context, builder, sig, values, lane) for lane in range(TILE)]
    return _load_columns(context, builder, sig, values[0], numbers)


@compiled_as(lambda records, indices, at: _columns_of(records), _emit_fetch)
def fetch_block(records: np.ndarray, indices: np.ndarray, at: int) -> Columns:
    """The records that are listed from indices[at] on; `records` is flat."""
    return tuple(records.reshape(-1, 4)[indices[at : at + TILE]].T.copy())


def _emit_load(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    first = context.cast(builder, values[1], sig.args[1], types.intp)
    numbers = [builder.add(first, INT64(lane)) for lane in range(TILE)]
    return _load_columns(context, builder, sig, values[0], numbers)


@compiled_as(lambda records, first: _columns_of(records), _emit_load)
def load_block(records: np.ndarray, first: int) -> Columns:
    """The records from number `first` on."""
    return tuple(records.reshape(-1, 4)[first + np.arange(TILE)].T.copy())


def _emit_lookup(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    wholes = builder.fptosi(values[1], ir.VectorType(INT32, TILE))
    lanes = (builder.extract_element(wholes, INT32(lane)) for lane in range(TILE))
    return _load_columns(
        context, builder, sig, values[0], [builder.zext(it, INT64) for it in lanes]
    )


@compiled_as(lambda records, numbers: types.UniTuple(numbers, 4), _emit_lookup)
def lookup(records: np.ndarray, numbers: Vector) -> Columns:
    """The records whose numbers are in a vector."""
    return tuple(records.reshape(-1, 4)[numbers.astype(int)].T)


def _emit_add(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    quartets = _transposed(builder, cgutils.unpack_tuple(builder, values[3]))
    quartets = [fenced(builder, it) for it in quartets]
    for lane in range(TILE):
        number = _listed(context, builder, sig, values, lane)
        [pointer] = _pointers(context, builder, sig.args[0], values[0], [number])
        quartet, first = quartets[lane % 4], lane // 4 * 4
        record = shuffle(builder, quartet, quartet, range(first, first + 4))
        builder.store(builder.fadd(builder.load(pointer, align=4), record), pointer, align=4)
    return context.get_dummy_value()


@compiled_as(lambda records, indices, at, columns: types.none, _emit_add)
def add_to_block(records: np.ndarray, indices: np.ndarray, at: int, columns: Columns) -> None:
    """Add to the records that are listed from indices[at] on, which may repeat."""
    np.add.at(records.reshape(-1, 4), indices[at : at + TILE], np.transpose(columns))


def _emit_lanes(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    pattern = context.cast(builder, values[0], sig.args[0], types.uint16)
    if HAS_AVX512:
        return builder.bitcast(pattern, context.get_value_type(sig.return_type))
    words = broadcast(builder, builder.zext(pattern, INT32), TILE)
    each = ir.Constant(words.type, [1 << lane for lane in range(TILE)])
    return builder.icmp_unsigned("==", builder.and_(words, each), each)


@compiled_as(lambda pattern: VectorType(TILE, types.boolean), _emit_lanes)
def mask_of(pattern: int) -> Vector:
    """The reverse of `bits`, for TILE lanes."""
    return int(pattern) >> np.arange(TILE) & 1 == 1
