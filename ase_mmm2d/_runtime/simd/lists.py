"""Lists of 32-bit indices, and the records of four numbers that they point to.

A record of a place is x, y, z and a weight. In double precision those are doubles. In single, the
coordinates are 32-bit fixed point and wrap around, so offsets keep their digits anywhere in a cell.
"""

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    DOUBLE,
    HAS_AVX512,
    INT32,
    INT64,
    LANES,
    SINGLE,
    Builder,
    Context,
    Signature,
    Value,
    Values,
    Vector,
    address,
    broadcast,
    call,
    cgutils,
    compiled_as,
    halves_of,
    shuffle,
    stretch,
)
from .tiles import TILE, sum_quartets

_PER_ANGSTROM = 2.0**24
LONGEST_SINGLE_OFFSET = 2**31 / _PER_ANGSTROM  # Å

# For each mask, the numbers of its set lanes, a byte each.
_SET_LANES = [
    int.from_bytes(bytes(lane for lane in range(LANES) if mask >> lane & 1), "little")
    for mask in range(1 << LANES)
]


def _emit_append(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    pattern = context.cast(builder, values[3], sig.args[3], types.int64)
    first = context.cast(builder, values[2], sig.args[2], types.int32)
    place = address(context, builder, sig, values, TILE)
    if HAS_AVX512:
        numbers = ir.Constant(ir.VectorType(INT32, TILE), list(range(TILE)))
        entries = builder.add(numbers, broadcast(builder, first, TILE))
        mask = builder.bitcast(
            builder.trunc(pattern, ir.IntType(TILE)), ir.VectorType(ir.IntType(1), TILE)
        )
        packed = call(builder, "llvm.x86.avx512.mask.compress.v16i32", entries, entries, mask)
        builder.store(packed, place, align=4)
        return call(builder, "llvm.ctpop.i64", pattern)

    rows = ir.Constant(ir.ArrayType(INT64, len(_SET_LANES)), _SET_LANES)
    table = context.insert_unique_const(builder.module, "set_lanes", rows)
    integers, count = ir.VectorType(INT32, LANES), INT64(0)
    for lane in range(0, TILE, LANES):
        byte = builder.and_(builder.lshr(pattern, INT64(lane)), INT64(255))
        lanes = builder.load(builder.gep(table, [INT64(0), byte]))
        lanes = builder.zext(builder.bitcast(lanes, ir.VectorType(ir.IntType(8), LANES)), integers)
        entries = builder.add(lanes, broadcast(builder, builder.add(first, INT32(lane)), LANES))
        end = builder.gep(builder.bitcast(place, INT32.as_pointer()), [count])
        builder.store(entries, builder.bitcast(end, integers.as_pointer()), align=4)
        count = builder.add(count, call(builder, "llvm.ctpop.i64", byte))
    return count


@compiled_as(lambda indices, at, first, pattern: types.int64, _emit_append)
def append_lanes(indices: np.ndarray, at: int, first: int, pattern: int) -> int:
    """Write first + n from indices[at] on for each bit n that `pattern` sets, and count them.

    There are up to TILE bits, and as many places are overwritten.
    """
    lanes = np.flatnonzero(pattern >> np.arange(TILE) & 1)
    indices[at : at + len(lanes)] = first + lanes
    return len(lanes)


def _emit_difference(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    values = [values[0], stretch(context, builder, values[1], sig.args[1], sig.args[0])]
    if not sig.return_type.is_single:
        return builder.fsub(*values)
    floats = values[0].type
    steps = builder.sub(*(builder.bitcast(it, ir.VectorType(INT32, floats.count)) for it in values))
    step = ir.Constant(floats, [1 / _PER_ANGSTROM] * floats.count)
    return builder.fmul(builder.sitofp(steps, floats), step)


def _emit_place(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    doubles = ir.Constant(ir.VectorType(DOUBLE, 4), ir.Undefined)
    for n, value in enumerate(cgutils.unpack_tuple(builder, values[2])):
        doubles = builder.insert_element(doubles, value, INT32(n))
    record = doubles
    if sig.args[0].dtype == types.float32:
        # Adding 1.5 × 2^52 steps rounds to a step, and leaves their count in the low 32 bits.
        shifted = builder.fadd(
            doubles, ir.Constant(doubles.type, [1.5 * 2**52 / _PER_ANGSTROM] * 4)
        )
        words = builder.bitcast(shifted, ir.VectorType(SINGLE, 8))
        weight = builder.fptrunc(builder.extract_element(doubles, INT32(3)), SINGLE)
        record = builder.insert_element(
            shuffle(builder, words, words, (0, 2, 4, 6)), weight, INT32(3)
        )
    builder.store(record, address(context, builder, sig, values, 4), align=4)
    return context.get_dummy_value()


@compiled_as(lambda records, at, place: types.none, _emit_place)
def put_place(records: np.ndarray, at: int, place: tuple[float, float, float, float]) -> None:
    """Write the record of a place from records[at] on. For singles it must be within 1e8 Å."""
    records[at : at + 4] = place
    if records.dtype == np.float32:
        steps = np.rint(np.array(place[:3]) * _PER_ANGSTROM).astype(np.int64)
        records.view(np.int32)[at : at + 3] = steps.astype(np.int32)


@compiled_as(lambda first, second: first, _emit_difference)
def difference(first: Vector, second: Vector | float) -> Vector:
    """first − second in Å, for coordinates as the records of places have them."""
    if first.dtype == np.float32:
        return (first.view(np.int32) - np.asarray(second).view(np.int32)) / _PER_ANGSTROM
    return first - second


def _add_to(builder: Builder, pointer: Value, record: Value, weights: Value) -> None:
    term = builder.fmul(record, weights, flags=("contract",))
    builder.store(
        builder.fadd(builder.load(pointer, align=4), term, flags=("contract",)), pointer, align=4
    )


def _as_record(
    context: Context, builder: Builder, records: types.Array, kinds: types.BaseTuple, four: Value
) -> Value:
    record = ir.Constant(ir.VectorType(context.get_data_type(records.dtype), 4), ir.Undefined)
    for n, (value, kind) in enumerate(zip(cgutils.unpack_tuple(builder, four), kinds, strict=True)):
        record = builder.insert_element(
            record, context.cast(builder, value, kind, records.dtype), INT32(n)
        )
    return record


def _emit_add_totals(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    record = sum_quartets(builder, cgutils.unpack_tuple(builder, values[2]))
    while record.type.count > 4:
        record = builder.fadd(*halves_of(builder, record))
    weights = _as_record(context, builder, sig.args[0], sig.args[3], values[3])
    _add_to(builder, address(context, builder, sig, values, 4), record, weights)
    return context.get_dummy_value()


@compiled_as(lambda records, at, columns, weights: types.none, _emit_add_totals)
def add_totals(
    records: np.ndarray, at: int, columns: tuple[Vector, ...], weights: tuple[float, ...]
) -> None:
    """records[at + c] += weights[c] Σ columns[c]."""
    records[at : at + 4] += np.sum(columns, axis=1) * weights
