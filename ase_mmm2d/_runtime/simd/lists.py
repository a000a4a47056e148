"""Lists of 32-bit indices, and the records of four numbers that they point to.

A record of a place is x, y, z and a weight. In double precision those are doubles. In single, the
coordinates are 32-bit fixed point and wrap around, so offsets keep their digits anywhere in a cell.
"""

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    HAS_AVX512,
    INT32,
    INT64,
    LANES,
    SINGLE,
    Builder,
    Call,
    Value,
    Values,
    Vector,
    broadcast,
    compiled_as,
    halves_of,
    intrinsic,
    shuffle,
)
from .tiles import TILE, sum_quartets

_PER_ANGSTROM = 2.0**24
LONGEST_SINGLE_OFFSET = 2**31 / _PER_ANGSTROM  # Å

# For each mask, the numbers of its set lanes, a byte each.
_SET_LANES = [
    int.from_bytes(bytes(lane for lane in range(LANES) if mask >> lane & 1), "little")
    for mask in range(1 << LANES)
]


def _emit_append(call: Call) -> Value:
    builder = call.builder
    pattern = call.cast(3, types.int64)
    first = call.cast(2, types.int32)
    place = call.address(TILE)
    if HAS_AVX512:
        numbers = ir.Constant(ir.VectorType(INT32, TILE), list(range(TILE)))
        entries = builder.add(numbers, broadcast(builder, first, TILE))
        mask = builder.bitcast(
            builder.trunc(pattern, ir.IntType(TILE)), ir.VectorType(ir.IntType(1), TILE)
        )
        packed = intrinsic(builder, "llvm.x86.avx512.mask.compress.v16i32", entries, entries, mask)
        builder.store(packed, place, align=4)
        return intrinsic(builder, "llvm.ctpop.i64", pattern)

    rows = ir.Constant(ir.ArrayType(INT64, len(_SET_LANES)), _SET_LANES)
    table = call.context.insert_unique_const(builder.module, "set_lanes", rows)
    integers, count = ir.VectorType(INT32, LANES), INT64(0)
    for lane in range(0, TILE, LANES):
        byte = builder.and_(builder.lshr(pattern, INT64(lane)), INT64(255))
        lanes = builder.load(builder.gep(table, [INT64(0), byte]))
        lanes = builder.zext(builder.bitcast(lanes, ir.VectorType(ir.IntType(8), LANES)), integers)
        entries = builder.add(lanes, broadcast(builder, builder.add(first, INT32(lane)), LANES))
        end = builder.gep(builder.bitcast(place, INT32.as_pointer()), [count])
        builder.store(entries, builder.bitcast(end, integers.as_pointer()), align=4)
        count = builder.add(count, intrinsic(builder, "llvm.ctpop.i64", byte))
    return count


@compiled_as(lambda indices, at, first, pattern: types.int64, _emit_append)
def append_lanes(indices: np.ndarray, at: int, first: int, pattern: int) -> int:
    """Write first + n from indices[at] on for each bit n that `pattern` sets, and count them.

    There are up to TILE bits, and as many places are overwritten.
    """
    lanes = np.flatnonzero(pattern >> np.arange(TILE) & 1)
    indices[at : at + len(lanes)] = first + lanes
    return len(lanes)


def _emit_difference(call: Call) -> Value:
    builder = call.builder
    both = [call.arguments[0], call.as_vector(1, call.kinds[0])]
    if not call.result.is_single:
        return builder.fsub(*both)
    floats = both[0].type
    steps = builder.sub(*(builder.bitcast(one, ir.VectorType(INT32, floats.count)) for one in both))
    step = ir.Constant(floats, [1 / _PER_ANGSTROM] * floats.count)
    return builder.fmul(builder.sitofp(steps, floats), step)


def _as_record(builder: Builder, numbers: Values) -> Value:
    record = ir.Constant(ir.VectorType(numbers[0].type, 4), ir.Undefined)
    for n, number in enumerate(numbers):
        record = builder.insert_element(record, number, INT32(n))
    return record


def _emit_place(call: Call) -> None:
    builder = call.builder
    record = doubles = _as_record(builder, call.unpack(2))
    if call.kinds[0].dtype == types.float32:
        # Adding 1.5 × 2^52 steps rounds to a step, and leaves their count in the low 32 bits.
        shifted = builder.fadd(
            doubles, ir.Constant(doubles.type, [1.5 * 2**52 / _PER_ANGSTROM] * 4)
        )
        words = builder.bitcast(shifted, ir.VectorType(SINGLE, 8))
        weight = builder.fptrunc(builder.extract_element(doubles, INT32(3)), SINGLE)
        record = builder.insert_element(
            shuffle(builder, words, words, (0, 2, 4, 6)), weight, INT32(3)
        )
    builder.store(record, call.address(4), align=4)


@compiled_as(lambda records, at, place: types.none, _emit_place)
def put_place(records: np.ndarray, at: int, place: tuple[float, float, float, float]) -> None:
    """Write the record of a place from records[at] on. For singles it must be within 1e8 Å."""
    records[at : at + 4] = place
    if records.dtype == np.float32:
        steps = np.rint(np.array(place[:3]) * _PER_ANGSTROM).astype(np.int64)
        records.view(np.int32)[at : at + 3] = steps.astype(np.int32)


@compiled_as(lambda first, second: first, _emit_difference)
def difference(first: Vector, second: Vector | float) -> Vector:
    """Give first − second in Å, for coordinates that `put_place` has stored."""
    if first.dtype == np.float32:
        return (first.view(np.int32) - np.asarray(second).view(np.int32)) / _PER_ANGSTROM
    return first - second


def _emit_add_totals(call: Call) -> None:
    builder = call.builder
    record = sum_quartets(builder, call.unpack(2))
    while record.type.count > 4:
        record = builder.fadd(*halves_of(builder, record))
    weights = _as_record(builder, call.unpack(3, call.kinds[0].dtype))
    pointer, term = call.address(4), builder.fmul(record, weights, flags=("contract",))
    total = builder.fadd(builder.load(pointer, align=4), term, flags=("contract",))
    builder.store(total, pointer, align=4)


@compiled_as(lambda records, at, columns, weights: types.none, _emit_add_totals)
def add_totals(
    records: np.ndarray, at: int, columns: tuple[Vector, ...], weights: tuple[float, ...]
) -> None:
    """records[at + c] += weights[c] Σ columns[c]."""
    records[at : at + 4] += np.sum(columns, axis=1) * weights
