"""A block is TILE records of four numbers, held as one vector for each column."""

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    HAS_AVX512,
    INT32,
    INT64,
    ArrayArgument,
    Builder,
    Call,
    Value,
    Values,
    Vector,
    VectorType,
    broadcast,
    compiled_as,
    fenced,
    shuffle,
    vector_of,
)
from .tiles import INTERLEAVING, PAIRING, TILE, joined, within_records

Columns = tuple[Vector, ...]  # four vectors
ALL_LANES = (1 << TILE) - 1  # as `bits`
FAR = 1e22  # Å²; at more, 1/r³ would be a subnormal single, which is slow


def _transposed(builder: Builder, vectors: Values) -> list[Value]:
    """Number c of record n in vector v trades places with number v of record n in vector c."""
    a, b, c, d = vectors
    ab, cd = (
        [within_records(builder, *pair, picks) for picks in INTERLEAVING]
        for pair in ((a, b), (c, d))
    )
    return [within_records(builder, ab[n], cd[n], picks) for n in range(2) for picks in PAIRING]


def _record(call: Call, records: ArrayArgument, number: Value) -> Value:
    return records.pointer([call.builder.shl(number, INT64(2))], 4)


def _load_columns(call: Call, numbers: Values) -> Value:
    builder = call.builder
    records = ArrayArgument(call, 0)
    pointers = [_record(call, records, number) for number in numbers]
    loaded = [builder.load(pointer, align=4) for pointer in pointers]
    return call.pack(_transposed(builder, [joined(builder, loaded[n::4]) for n in range(4)]))


def _columns_of(records: types.Array) -> types.UniTuple:
    return types.UniTuple(vector_of(records, TILE), 4)


def _listed(call: Call, lane: int) -> Value:
    """Load indices[at + lane], where those are the second and the third argument."""
    builder = call.builder
    at = builder.add(call.cast(2, types.intp), INT64(lane))
    return builder.zext(builder.load(ArrayArgument(call, 1).pointer([at])), INT64)


def _emit_fetch(call: Call) -> Value:
    return _load_columns(call, [_listed(call, lane) for lane in range(TILE)])


@compiled_as(lambda records, indices, at: _columns_of(records), _emit_fetch)
def fetch_block(records: np.ndarray, indices: np.ndarray, at: int) -> Columns:
    """Load the records that are listed from indices[at] on. `records` is flat."""
    return tuple(records.reshape(-1, 4)[indices[at : at + TILE]].T.copy())


def _emit_load(call: Call) -> Value:
    first = call.cast(1, types.intp)
    numbers = [call.builder.add(first, INT64(lane)) for lane in range(TILE)]
    return _load_columns(call, numbers)


@compiled_as(lambda records, first: _columns_of(records), _emit_load)
def load_block(records: np.ndarray, first: int) -> Columns:
    """Load the consecutive records from number `first` on."""
    return tuple(records.reshape(-1, 4)[first + np.arange(TILE)].T.copy())


def _emit_lookup(call: Call) -> Value:
    builder = call.builder
    wholes = builder.fptosi(call.arguments[1], ir.VectorType(INT32, TILE))
    lanes = (builder.extract_element(wholes, INT32(lane)) for lane in range(TILE))
    return _load_columns(call, [builder.zext(lane, INT64) for lane in lanes])


@compiled_as(lambda records, numbers: types.UniTuple(numbers, 4), _emit_lookup)
def lookup(records: np.ndarray, numbers: Vector) -> Columns:
    """Load the records whose numbers are in a vector."""
    return tuple(records.reshape(-1, 4)[numbers.astype(int)].T)


def _emit_add(call: Call) -> None:
    builder = call.builder
    records = ArrayArgument(call, 0)
    quartets = [fenced(builder, quartet) for quartet in _transposed(builder, call.unpack(3))]
    for lane in range(TILE):
        pointer = _record(call, records, _listed(call, lane))
        quartet, first = quartets[lane % 4], lane // 4 * 4
        record = shuffle(builder, quartet, quartet, range(first, first + 4))
        builder.store(builder.fadd(builder.load(pointer, align=4), record), pointer, align=4)


@compiled_as(lambda records, indices, at, columns: types.none, _emit_add)
def add_to_block(records: np.ndarray, indices: np.ndarray, at: int, columns: Columns) -> None:
    """Add to the records that are listed from indices[at] on, which may repeat."""
    np.add.at(records.reshape(-1, 4), indices[at : at + TILE], np.transpose(columns))


def _emit_lanes(call: Call) -> Value:
    builder = call.builder
    pattern = call.cast(0, types.uint16)
    if HAS_AVX512:
        return builder.bitcast(pattern, call.context.get_value_type(call.result))
    words = broadcast(builder, builder.zext(pattern, INT32), TILE)
    each = ir.Constant(words.type, [1 << lane for lane in range(TILE)])
    return builder.icmp_unsigned("==", builder.and_(words, each), each)


@compiled_as(lambda pattern: VectorType(TILE, types.boolean), _emit_lanes)
def mask_of(pattern: int) -> Vector:
    """Make a mask of TILE lanes that holds in lane n if bit n is set."""
    return int(pattern) >> np.arange(TILE) & 1 == 1


def _emit_far(call: Call) -> Value:
    builder, kind = call.builder, call.context.get_value_type(call.result)
    rows = [[0.0 if pattern >> n & 1 else FAR for n in range(TILE)] for pattern in range(1 << TILE)]
    constant = ir.Constant(ir.ArrayType(kind, len(rows)), [ir.Constant(kind, row) for row in rows])
    table = call.context.insert_unique_const(builder.module, f"far_{call.result}", constant)
    return builder.load(builder.gep(table, [INT64(0), call.cast(1, types.int64)]))


@compiled_as(lambda like, pattern: like if TILE <= 8 else None, _emit_far)
def far_unless(like: Vector, pattern: int) -> Vector:
    """Give 0 in lane n if bit n is set, and else FAR, from a table. It is for tiles of eight."""
    return np.where(mask_of(pattern), 0.0, FAR).astype(like.dtype)
