"""Loads, stores and lane-by-lane functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    DOUBLE,
    HAS_AVX512,
    INT32,
    INT64,
    LANES,
    NARROW,
    PROCESSOR_FEATURES,
    ArrayArgument,
    Builder,
    Call,
    Value,
    Vector,
    VectorType,
    call_on_lanes,
    compiled_as,
    halves_of,
    intrinsic,
    shuffle,
    vector_of,
)
from .tiles import QUARTET, TILE, TILES_AT_ONCE

Index = int | tuple[int, ...]
Element = Any  # int or float, by the array's dtype, which annotations do not carry


def _emit_load(call: Call) -> Value:
    pointer = call.address(call.result.lanes)
    return call.builder.load(pointer, align=call.kinds[0].dtype.bitwidth // 8)


def _run_of_lanes(index: Index, lanes: int = LANES) -> tuple[int | np.ndarray, ...]:
    *leading, first = index if isinstance(index, tuple) else (index,)
    return (*leading, first + np.arange(lanes))


@compiled_as(lambda array, index: vector_of(array), _emit_load)
def load(array: np.ndarray, index: Index) -> Vector:
    """Load the `LANES` floats from array[index] on, along the last axis."""
    return array[_run_of_lanes(index)].astype(float)


@compiled_as(lambda array, index: vector_of(array, 4), _emit_load)
def load_record(array: np.ndarray, index: Index) -> Vector:
    """Load four floats."""
    return array[_run_of_lanes(index, 4)].astype(float)


@compiled_as(lambda array, index: vector_of(array, 512 // array.dtype.bitwidth), _emit_load)
def load_wide(array: np.ndarray, index: Index) -> Vector:
    """Load as many floats as fill a cache line, which is twice `LANES` of singles."""
    return array[_run_of_lanes(index, 64 // array.itemsize)].astype(float)


@compiled_as(lambda array, index: vector_of(array, TILE), _emit_load)
def load_tile(array: np.ndarray, index: Index) -> Vector:
    """Load TILE floats."""
    return array[_run_of_lanes(index, TILE)]


@compiled_as(lambda array, index: vector_of(array, TILES_AT_ONCE * TILE), _emit_load)
def load_tiles(array: np.ndarray, index: tuple[int, ...]) -> Vector:
    """Load TILES_AT_ONCE tiles as one vector."""
    return array[_run_of_lanes(index, TILES_AT_ONCE * TILE)]


@compiled_as(lambda array, index: vector_of(array, 4 * QUARTET), _emit_load)
def load_quartet(array: np.ndarray, index: Index) -> Vector:
    """Load four records, which is sixteen floats."""
    return array[_run_of_lanes(index, 4 * QUARTET)]


@compiled_as(lambda vector: types.int64, lambda call: INT64(call.kinds[0].lanes))
def lanes_of(vector: Vector) -> int:
    """Give the number of lanes, which is a constant to the compiler."""
    return len(vector)


@compiled_as(lambda array, index: array.dtype, lambda call: call.builder.load(call.address(1)))
def item(array: np.ndarray, index: Index) -> Element:
    """Give array[index] without testing for a negative index."""
    return array[index]


@compiled_as(
    lambda array: array.dtype,
    lambda call: call.builder.load_atomic(ArrayArgument(call, 0).fields.data, "monotonic", 8),
)
def poll(flag: np.ndarray) -> int:
    """Read flag[0] anew each time, because another thread may have set it."""
    return flag[0]


def _emit_store(call: Call) -> None:
    lanes = call.kinds[2].lanes
    call.builder.store(call.arguments[2], call.address(lanes), align=4)


@compiled_as(
    lambda array, index, vector: types.none if vector == vector_of(array, vector.lanes) else None,
    _emit_store,
)
def store(array: np.ndarray, index: Index, vector: Vector) -> None:
    """Write a vector of any length from array[index] on, along the last axis."""
    array[_run_of_lanes(index, len(vector))] = vector


@compiled_as(lambda value: NARROW, lambda call: call.as_vector(0, NARROW))
def splat(value: float) -> Vector:
    """Repeat a value in `LANES` lanes."""
    return np.full(LANES, float(value))


@compiled_as(lambda vector, value: vector, lambda call: call.as_vector(1, call.kinds[0]))
def splat_like(vector: Vector, value: float) -> Vector:
    """Repeat a value in as many lanes as `vector` has."""
    return np.full(len(vector), float(value))


def _emit_in_precision(call: Call) -> Value:
    kind, wanted = call.kinds[1], call.result
    if not isinstance(kind, VectorType) or kind == wanted:
        return call.as_vector(1, wanted)
    convert = call.builder.fptrunc if wanted.is_single else call.builder.fpext
    return convert(call.arguments[1], call.context.get_value_type(wanted))


@compiled_as(
    lambda array, value: vector_of(array, getattr(value, "lanes", LANES)), _emit_in_precision
)
def in_precision_of(array: np.ndarray, value: float | Vector) -> Vector:
    """Turn a vector or a number into a vector with the precision of `array`."""
    return value if isinstance(value, np.ndarray) else np.full(LANES, float(value))


@compiled_as(lambda vector: types.boolean, lambda call: ir.IntType(1)(call.kinds[0].is_single))
def is_single(vector: Vector) -> bool:
    """Tell whether it holds singles. The compiler knows, so a branch on it costs nothing."""
    return vector.dtype == np.float32


@compiled_as(
    lambda: NARROW,
    lambda call: ir.Constant(ir.VectorType(DOUBLE, LANES), [float(lane) for lane in range(LANES)]),
)
def lane_numbers() -> Vector:
    """Give 0, 1, ..., LANES − 1."""
    return np.arange(float(LANES))


@compiled_as(
    lambda first, second: VectorType(2 * first.lanes, first.element),
    lambda call: shuffle(
        call.builder, call.arguments[0], call.arguments[1], range(call.result.lanes)
    ),
)
def join(first: Vector, second: Vector) -> Vector:
    """Join two vectors into one, whose halves hide each other's latency."""
    return np.concatenate((first, second))


@compiled_as(
    lambda vector: types.UniTuple(VectorType(vector.lanes // 2, vector.element), 2),
    lambda call: call.pack(halves_of(call.builder, call.arguments[0])),
)
def halves(vector: Vector) -> tuple[Vector, Vector]:
    """Split a vector into its two halves."""
    return vector[: len(vector) // 2], vector[len(vector) // 2 :]


def _emit_swap(call: Call) -> Value:
    [vector] = call.arguments
    return shuffle(call.builder, vector, vector, (lane ^ 1 for lane in range(vector.type.count)))


@compiled_as(lambda vector: vector, _emit_swap)
def swap_pairs(vector: Vector) -> Vector:
    """Give lanes 1, 0, 3, 2, ..., which swaps the two parts of each complex number."""
    return vector[np.arange(len(vector)) ^ 1]


def _pairwise(combine: Callable[[Builder, Value, Value], Value]) -> Callable[[Call], Value]:
    """Reduce a vector to one number, by combining its halves again and again."""

    def emit(call: Call) -> Value:
        vector = call.arguments[0]
        while vector.type.count > 1:
            vector = combine(call.builder, *halves_of(call.builder, vector))
        return call.builder.extract_element(vector, INT32(0))

    return emit


def _select(builder: Builder, first: Value, second: Value, order: str = ">") -> Value:
    """Take the greater of each two lanes, or with "<" the lesser."""
    return builder.select(builder.fcmp_ordered(order, first, second), first, second)


def _lane_by_lane(name: str) -> Callable[[Call], Value]:
    return lambda call: call_on_lanes(call.builder, name, *call.arguments)


def _common_type(first: VectorType, second: VectorType) -> VectorType | None:
    return first if first == second else None


@compiled_as(lambda vector: vector.element, _pairwise(Builder.fadd))
def total(vector: Vector) -> float:
    """Give the sum over the lanes."""
    return vector.sum()


@compiled_as(lambda vector: vector.element, _pairwise(_select))
def greatest(vector: Vector) -> float:
    """Give the maximum over the lanes."""
    return vector.max()


@compiled_as(
    lambda mask, vector: vector,
    lambda call: call.builder.select(
        call.arguments[0], call.arguments[1], ir.Constant(call.arguments[1].type, None)
    ),
)
def keep(mask: Vector, vector: Vector) -> Vector:
    """Give `vector` where `mask` holds and zero elsewhere, even in place of inf or NaN."""
    return np.where(mask, vector, 0.0)


@compiled_as(
    lambda mask, first, second: _common_type(first, second),
    lambda call: call.builder.select(*call.arguments),
)
def choose(mask: Vector, first: Vector, second: Vector) -> Vector:
    """Give `first` where `mask` holds, and `second` elsewhere."""
    return np.where(mask, first, second)


@compiled_as(
    lambda mask: types.int64,
    lambda call: call.builder.zext(
        call.builder.bitcast(call.arguments[0], ir.IntType(call.kinds[0].lanes)), INT64
    ),
)
def bits(mask: Vector) -> int:
    """Give an integer with bit n set where lane n of `mask` holds."""
    return int(mask @ (1 << np.arange(len(mask))))


@compiled_as(
    lambda pattern: types.int64,
    lambda call: call.builder.cttz(call.cast(0, types.int64), ir.IntType(1)(0)),
)
def first_lane(pattern: int) -> int:
    """Give the number of the lowest bit that is set. There must be one."""
    return (int(pattern) & -int(pattern)).bit_length() - 1


@compiled_as(lambda vector: vector, _lane_by_lane("rint"))
def rint(vector: Vector) -> Vector:
    """Round to the nearest integers."""
    return np.rint(vector)


@compiled_as(lambda vector: vector, _lane_by_lane("floor"))
def floor(vector: Vector) -> Vector:
    """Round down to integers."""
    return np.floor(vector)


@compiled_as(lambda vector: vector, _lane_by_lane("sqrt"))
def sqrt(vector: Vector) -> Vector:
    """√x."""
    return np.sqrt(vector)


@compiled_as(_common_type, lambda call: _select(call.builder, *call.arguments))
def maximum(first: Vector, second: Vector) -> Vector:
    """Give the greater of each two lanes."""
    return np.maximum(first, second)


@compiled_as(
    _common_type, lambda call: _select(call.builder, call.arguments[0], call.arguments[1], "<")
)
def minimum(first: Vector, second: Vector) -> Vector:
    """Give the lesser of each two lanes."""
    return np.minimum(first, second)


def _emit_power_of_two(call: Call) -> Value:
    builder = call.builder
    floats, lanes = call.arguments[0].type, call.kinds[0].lanes
    integer, digits, bias = (INT32, 23, 127) if call.kinds[0].is_single else (INT64, 52, 1023)
    integers = ir.VectorType(integer, lanes)
    # Adding 2^digits leaves the biased exponent in the mantissa's low bits.
    biased = builder.fadd(call.arguments[0], ir.Constant(floats, [2.0**digits + bias] * lanes))
    shift = ir.Constant(integers, [digits] * lanes)
    return builder.bitcast(builder.shl(builder.bitcast(biased, integers), shift), floats)


@compiled_as(lambda vector: vector, _emit_power_of_two)
def power_of_two(vector: Vector) -> Vector:
    """2^n, for whole numbers from -1022 to 1023, or for singles from -126 to 127."""
    return np.exp2(vector)


@compiled_as(lambda a, b, c: a if a == b == c else None, _lane_by_lane("fmuladd"))
def multiply_add(a: Vector, b: Vector, c: Vector) -> Vector:
    """Give a b + c in one instruction. LLVM takes two if the product occurs twice."""
    return a * b + c


def _emit_reciprocal(call: Call) -> Value:
    return call.builder.fdiv(
        ir.Constant(call.arguments[0].type, [1.0] * call.kinds[0].lanes), call.arguments[0]
    )


@compiled_as(lambda vector: vector, _emit_reciprocal)
def reciprocal(vector: Vector) -> Vector:
    """1/x, which is infinite at zero."""
    with np.errstate(divide="ignore"):
        return 1.0 / vector


def _emit_rsqrt(call: Call) -> Value:
    builder = call.builder
    x = call.arguments[0]
    lanes, of_singles = x.type.count, call.kinds[0].is_single

    def constant(value: float) -> Value:
        return ir.Constant(x.type, [value] * lanes)

    def fused(a: Value, b: Value, c: Value) -> Value:
        return call_on_lanes(builder, "fma", a, b, c)

    def estimate(vector: Value) -> Value:
        if has_14_bits and of_singles and vector.type.count == 16:
            every_lane = ir.IntType(16)(-1)
            return intrinsic(builder, "llvm.x86.avx512.rsqrt14.ps.512", vector, vector, every_lane)
        if vector.type.count > 8:
            low, high = (estimate(half) for half in halves_of(builder, vector))
            return shuffle(builder, low, high, range(vector.type.count))
        if of_singles:
            return intrinsic(builder, "llvm.x86.avx.rsqrt.ps.256", vector)
        if has_14_bits:
            every_lane = ir.IntType(8)(-1)
            return intrinsic(builder, "llvm.x86.avx512.rsqrt14.pd.512", vector, vector, every_lane)
        singles = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), 8))
        return builder.fpext(intrinsic(builder, "llvm.x86.avx.rsqrt.ps.256", singles), vector.type)

    has_14_bits = HAS_AVX512 and (lanes >= 16 or not of_singles)
    if not {"+avx", "+fma"} <= PROCESSOR_FEATURES:
        return builder.fdiv(constant(1.0), call_on_lanes(builder, "sqrt", x))
    # y has 14 or 11 bits. With e = 1 - x y², y (1 + e/2 + 3e²/8 + ...) has them all.
    y = estimate(x)
    e = fused(builder.fneg(builder.fmul(x, y)), y, constant(1.0))
    terms = (2 if of_singles else 4) - has_14_bits
    series, *lower = map(constant, (35 / 128, 5 / 16, 3 / 8, 1 / 2)[-terms:])
    for coefficient in lower:
        series = fused(e, series, coefficient)
    return fused(builder.fmul(y, e), series, y)


@compiled_as(lambda vector: vector, _emit_rsqrt)
def rsqrt(vector: Vector) -> Vector:
    """1/√x, to round-off, for x from 1e-37 to 1e38."""
    with np.errstate(divide="ignore"):
        return 1.0 / np.sqrt(vector)
