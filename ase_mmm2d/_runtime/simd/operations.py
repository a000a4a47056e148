"""Loads, stores and lane-by-lane functions."""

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
    Builder,
    Context,
    Signature,
    Value,
    Values,
    Vector,
    VectorType,
    address,
    call,
    call_on_lanes,
    compiled_as,
    halves_of,
    shuffle,
    stretch,
    vector_of,
)

Index = int | tuple[int, ...]
Element = Any  # int or float, by the array's dtype, which annotations do not carry


def _emit_load(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    kind = sig.args[0].dtype
    pointer = address(context, builder, sig, values, sig.return_type.lanes)
    vector = builder.load(pointer, align=kind.bitwidth // 8)
    if isinstance(kind, types.Float):
        return vector
    return builder.sitofp(vector, ir.VectorType(DOUBLE, LANES))


def run_of_lanes(index: Index, lanes: int = LANES) -> tuple[int | np.ndarray, ...]:
    *leading, first = index if isinstance(index, tuple) else (index,)
    return (*leading, first + np.arange(lanes))


@compiled_as(
    lambda array, index: vector_of(array),
    _emit_load,
)
def load(array: np.ndarray, index: Index) -> Vector:
    """The `LANES` values from array[index] on, along the last axis. Integers become doubles."""
    return array[run_of_lanes(index)].astype(float)


@compiled_as(lambda array, index: vector_of(array, 4), _emit_load)
def load_record(array: np.ndarray, index: Index) -> Vector:
    """`load`, of four floats."""
    return array[run_of_lanes(index, 4)].astype(float)


@compiled_as(lambda array, index: vector_of(array, 512 // array.dtype.bitwidth), _emit_load)
def load_wide(array: np.ndarray, index: Index) -> Vector:
    """`load`, of as many floats as fill a cache line: twice `LANES` of singles."""
    return array[run_of_lanes(index, 64 // array.itemsize)].astype(float)


@compiled_as(
    lambda vector: types.int64, lambda context, builder, sig, values: INT64(sig.args[0].lanes)
)
def lanes_of(vector: Vector) -> int:
    """A constant."""
    return len(vector)


@compiled_as(
    lambda array, index: array.dtype,
    lambda context, builder, sig, values: builder.load(address(context, builder, sig, values, 1)),
)
def item(array: np.ndarray, index: Index) -> Element:
    """array[index], for an index that is not negative."""
    return array[index]


@compiled_as(
    lambda array: array.dtype,
    lambda context, builder, sig, values: builder.load_atomic(
        context.make_array(sig.args[0])(context, builder, values[0]).data, "monotonic", 8
    ),
)
def poll(flag: np.ndarray) -> int:
    """flag[0], read anew each time, because another thread may have set it."""
    return flag[0]


def _emit_store(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    lanes = sig.args[2].lanes
    builder.store(values[2], address(context, builder, sig, values, lanes), align=4)
    return context.get_dummy_value()


@compiled_as(
    lambda array, index, vector: types.none if vector == vector_of(array, vector.lanes) else None,
    _emit_store,
)
def store(array: np.ndarray, index: Index, vector: Vector) -> None:
    """The reverse of `load`, or of `load_tile`."""
    array[run_of_lanes(index, len(vector))] = vector


@compiled_as(
    lambda value: NARROW,
    lambda context, builder, sig, values: stretch(context, builder, values[0], sig.args[0], NARROW),
)
def splat(value: float) -> Vector:
    """`value` in each of `LANES` lanes."""
    return np.full(LANES, float(value))


@compiled_as(
    lambda vector, value: vector,
    lambda context, builder, sig, values: stretch(
        context, builder, values[1], sig.args[1], sig.args[0]
    ),
)
def splat_like(vector: Vector, value: float) -> Vector:
    """`value` in as many lanes as `vector` has."""
    return np.full(len(vector), float(value))


def _emit_in_precision(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    kind, wanted = sig.args[1], sig.return_type
    if not isinstance(kind, VectorType) or kind == wanted:
        return stretch(context, builder, values[1], kind, wanted)
    convert = builder.fptrunc if wanted.is_single else builder.fpext
    return convert(values[1], context.get_value_type(wanted))


@compiled_as(
    lambda array, value: vector_of(array, getattr(value, "lanes", LANES)), _emit_in_precision
)
def in_precision_of(array: np.ndarray, value: float | Vector) -> Vector:
    """A vector, or a number in every lane, that can meet those loaded from `array`."""
    return value if isinstance(value, np.ndarray) else np.full(LANES, float(value))


@compiled_as(
    lambda vector: types.boolean,
    lambda context, builder, sig, values: ir.IntType(1)(sig.args[0].is_single),
)
def is_single(vector: Vector) -> bool:
    """A constant, so the branch that it does not take costs nothing."""
    return vector.dtype == np.float32


@compiled_as(
    lambda: NARROW,
    lambda context, builder, sig, values: ir.Constant(
        ir.VectorType(DOUBLE, LANES), [float(lane) for lane in range(LANES)]
    ),
)
def lane_numbers() -> Vector:
    """0, 1, ..., LANES - 1."""
    return np.arange(float(LANES))


@compiled_as(
    lambda first, second: VectorType(2 * first.lanes, first.element),
    lambda context, builder, sig, values: shuffle(
        builder, values[0], values[1], range(sig.return_type.lanes)
    ),
)
def join(first: Vector, second: Vector) -> Vector:
    """Two vectors as one, whose two halves hide each other's latency."""
    return np.concatenate((first, second))


@compiled_as(
    lambda vector: types.UniTuple(VectorType(vector.lanes // 2, vector.element), 2),
    lambda context, builder, sig, values: context.make_tuple(
        builder, sig.return_type, halves_of(builder, values[0])
    ),
)
def halves(vector: Vector) -> tuple[Vector, Vector]:
    """The reverse of `join`."""
    return vector[: len(vector) // 2], vector[len(vector) // 2 :]


@compiled_as(
    lambda vector: vector,
    lambda context, builder, sig, values: shuffle(
        builder, values[0], values[0], (lane ^ 1 for lane in range(sig.args[0].lanes))
    ),
)
def swap_pairs(vector: Vector) -> Vector:
    """Lanes 1, 0, 3, 2, ...: the real and imaginary parts of complex numbers, exchanged."""
    return vector[np.arange(len(vector)) ^ 1]


def _emit_total(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    vector = values[0]
    while vector.type.count > 1:
        vector = builder.fadd(*halves_of(builder, vector))
    return builder.extract_element(vector, INT32(0))


@compiled_as(lambda vector: vector.element, _emit_total)
def total(vector: Vector) -> float:
    """The sum over the lanes."""
    return vector.sum()


def _emit_greatest(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    vector = values[0]
    while vector.type.count > 1:
        low, high = halves_of(builder, vector)
        vector = builder.select(builder.fcmp_ordered(">", low, high), low, high)
    return builder.extract_element(vector, INT32(0))


@compiled_as(lambda vector: vector.element, _emit_greatest)
def greatest(vector: Vector) -> float:
    """The maximum over the lanes."""
    return vector.max()


@compiled_as(
    lambda mask, vector: vector,
    lambda context, builder, sig, values: builder.select(
        values[0], values[1], ir.Constant(values[1].type, None)
    ),
)
def keep(mask: Vector, vector: Vector) -> Vector:
    """`vector` where `mask` holds, and zero elsewhere, even in place of inf or NaN."""
    return np.where(mask, vector, 0.0)


@compiled_as(
    lambda mask, first, second: first if first == second else None,
    lambda context, builder, sig, values: builder.select(*values),
)
def choose(mask: Vector, first: Vector, second: Vector) -> Vector:
    """`first` where `mask` holds, and `second` elsewhere."""
    return np.where(mask, first, second)


@compiled_as(
    lambda mask: types.int64,
    lambda context, builder, sig, values: builder.zext(
        builder.bitcast(values[0], ir.IntType(sig.args[0].lanes)), INT64
    ),
)
def bits(mask: Vector) -> int:
    """An integer with bit n set where lane n of `mask` holds."""
    return int(mask @ (1 << np.arange(len(mask))))


@compiled_as(
    lambda pattern: types.int64,
    lambda context, builder, sig, values: builder.cttz(
        context.cast(builder, values[0], sig.args[0], types.int64), ir.IntType(1)(0)
    ),
)
def first_lane(pattern: int) -> int:
    """Of those whose bit is set; there must be one."""
    return (int(pattern) & -int(pattern)).bit_length() - 1


@compiled_as(
    lambda vector: vector,
    lambda context, builder, sig, values: call_on_lanes(builder, "rint", values[0]),
)
def rint(vector: Vector) -> Vector:
    """The nearest integers."""
    return np.rint(vector)


@compiled_as(
    lambda vector: vector,
    lambda context, builder, sig, values: call_on_lanes(builder, "floor", values[0]),
)
def floor(vector: Vector) -> Vector:
    """The greatest integers that are no greater."""
    return np.floor(vector)


@compiled_as(
    lambda vector: vector,
    lambda context, builder, sig, values: call_on_lanes(builder, "sqrt", values[0]),
)
def sqrt(vector: Vector) -> Vector:
    """√x."""
    return np.sqrt(vector)


@compiled_as(
    lambda first, second: first if first == second else None,
    lambda context, builder, sig, values: builder.select(
        builder.fcmp_ordered(">", *values), *values
    ),
)
def maximum(first: Vector, second: Vector) -> Vector:
    """The greater of each two lanes."""
    return np.maximum(first, second)


@compiled_as(
    lambda first, second: first if first == second else None,
    lambda context, builder, sig, values: builder.select(
        builder.fcmp_ordered("<", *values), *values
    ),
)
def minimum(first: Vector, second: Vector) -> Vector:
    """The lesser of each two lanes."""
    return np.minimum(first, second)


def _emit_power_of_two(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    floats, lanes = values[0].type, sig.args[0].lanes
    integer, digits, bias = (INT32, 23, 127) if sig.args[0].is_single else (INT64, 52, 1023)
    integers = ir.VectorType(integer, lanes)
    # Adding 2^digits leaves the biased exponent in the mantissa's low bits.
    biased = builder.fadd(values[0], ir.Constant(floats, [2.0**digits + bias] * lanes))
    shift = ir.Constant(integers, [digits] * lanes)
    return builder.bitcast(builder.shl(builder.bitcast(biased, integers), shift), floats)


@compiled_as(lambda vector: vector, _emit_power_of_two)
def power_of_two(vector: Vector) -> Vector:
    """2^n, for whole numbers from -1022 to 1023, or for singles from -126 to 127."""
    return np.exp2(vector)


@compiled_as(
    lambda a, b, c: a if a == b == c else None,
    lambda context, builder, sig, values: call_on_lanes(builder, "fmuladd", *values),
)
def multiply_add(a: Vector, b: Vector, c: Vector) -> Vector:
    """a b + c in one step. LLVM takes two, if the product occurs twice."""
    return a * b + c


def _emit_reciprocal(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    return builder.fdiv(ir.Constant(values[0].type, [1.0] * sig.args[0].lanes), values[0])


@compiled_as(lambda vector: vector, _emit_reciprocal)
def reciprocal(vector: Vector) -> Vector:
    """1/x, which is infinite at zero."""
    with np.errstate(divide="ignore"):
        return 1.0 / vector


def _emit_rsqrt(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    x = values[0]
    lanes = x.type.count

    def constant(value: float) -> Value:
        return ir.Constant(x.type, [value] * lanes)

    def fused(a: Value, b: Value, c: Value) -> Value:
        return call_on_lanes(builder, "fma", a, b, c)

    def estimate(vector: Value) -> Value:
        if has_14_bits and sig.args[0].is_single and vector.type.count == 16:
            every_lane = ir.IntType(16)(-1)
            return call(builder, "llvm.x86.avx512.rsqrt14.ps.512", vector, vector, every_lane)
        if vector.type.count > 8:
            low, high = (estimate(half) for half in halves_of(builder, vector))
            return shuffle(builder, low, high, range(vector.type.count))
        if sig.args[0].is_single:
            return call(builder, "llvm.x86.avx.rsqrt.ps.256", vector)
        if has_14_bits:
            every_lane = ir.IntType(8)(-1)
            return call(builder, "llvm.x86.avx512.rsqrt14.pd.512", vector, vector, every_lane)
        singles = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), 8))
        return builder.fpext(call(builder, "llvm.x86.avx.rsqrt.ps.256", singles), vector.type)

    has_14_bits = HAS_AVX512 and (lanes >= 16 or not sig.args[0].is_single)
    if not {"+avx", "+fma"} <= PROCESSOR_FEATURES:
        return builder.fdiv(constant(1.0), call_on_lanes(builder, "sqrt", x))
    # y has 14 or 11 bits. With e = 1 - x y², y (1 + e/2 + 3e²/8 + ...) has them all.
    y = estimate(x)
    e = fused(builder.fneg(builder.fmul(x, y)), y, constant(1.0))
    terms = (2 if sig.args[0].is_single else 4) - has_14_bits
    series, *lower = map(constant, (35 / 128, 5 / 16, 3 / 8, 1 / 2)[-terms:])
    for coefficient in lower:
        series = fused(e, series, coefficient)
    return fused(builder.fmul(y, e), series, y)


@compiled_as(lambda vector: vector, _emit_rsqrt)
def rsqrt(vector: Vector) -> Vector:
    """1/√x, to round-off, for x from 1e-37 to 1e38."""
    with np.errstate(divide="ignore"):
        return 1.0 / np.sqrt(vector)
