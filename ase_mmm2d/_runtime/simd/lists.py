"""Lists of 32-bit indices, and the records of four numbers that they point to.

A record of a place is x, y, z and a weight. In double precision those are doubles. In single, the
coordinates are 32-bit fixed point and wrap around, so offsets keep their digits anywhere in a cell.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .lowering import (
    DOUBLE,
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
    compiled_as,
    pointer_to,
    shuffle,
    vector_of,
)

_PER_ANGSTROM = 2.0**24
LONGEST_SINGLE_OFFSET = 2**31 / _PER_ANGSTROM  # Å

# For each mask, the numbers of its set lanes, a byte each.
_SET_LANES = [
    int.from_bytes(bytes(lane for lane in range(LANES) if mask >> lane & 1), "little")
    for mask in range(1 << LANES)
]


def _emit_append(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    pattern = builder.zext(builder.bitcast(values[3], ir.IntType(LANES)), INT64)
    entries = ir.Constant(ir.ArrayType(INT64, len(_SET_LANES)), _SET_LANES)
    table = context.insert_unique_const(builder.module, "set_lanes", entries)
    lanes = builder.load(builder.gep(table, [INT64(0), pattern]))
    integers = ir.VectorType(INT32, LANES)
    lanes = builder.zext(builder.bitcast(lanes, ir.VectorType(ir.IntType(8), LANES)), integers)
    first = context.cast(builder, values[2], sig.args[2], types.int32)
    firsts = broadcast(builder, first, LANES)
    builder.store(
        builder.add(lanes, firsts), address(context, builder, sig, values, LANES), align=4
    )
    return call(builder, "llvm.ctpop.i64", pattern)


@compiled_as(lambda indices, at, first, mask: types.int64, _emit_append)
def append_lanes(indices: np.ndarray, at: tuple[int, int], first: int, mask: Vector) -> int:
    """Write first + n from indices[at] on for each lane n that `mask` sets, and count them.

    Up to LANES places are overwritten.
    """
    lanes = np.flatnonzero(mask)
    indices[at[0], at[1] : at[1] + len(lanes)] = first + lanes
    return len(lanes)


def _record_pointers(
    context: Context, builder: Builder, sig: Signature, values: Values
) -> list[Value]:
    """Where the records are that the LANES indices from indices[at] on point to."""
    indices = context.make_array(sig.args[0])(context, builder, values[0])
    records = context.make_array(sig.args[2])(context, builder, values[2])
    row, start = cgutils.unpack_tuple(builder, values[1])
    pointers = []
    for lane in range(LANES):
        at = [row, builder.add(start, start.type(lane))]
        index = builder.load(pointer_to(context, builder, sig.args[0], indices, at, 1))
        offset = builder.shl(builder.zext(index, INT64), INT64(2))
        pointers.append(pointer_to(context, builder, sig.args[2], records, [offset], 4))
    return pointers


def _transpose(builder: Builder, rows: list[Value]) -> list[Value]:
    """Transpose the two 4 × 4 matrices in the lower and the upper halves of four vectors."""
    even, odd = [0, 8, 2, 10, 4, 12, 6, 14], [1, 9, 3, 11, 5, 13, 7, 15]
    low, high = [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]
    a, b = (shuffle(builder, rows[0], rows[1], lanes) for lanes in (even, odd))
    c, d = (shuffle(builder, rows[2], rows[3], lanes) for lanes in (even, odd))
    return [shuffle(builder, *pair, lanes) for lanes in (low, high) for pair in ((a, c), (b, d))]


def _columns(builder: Builder, pointers: Values) -> list[Value]:
    records = [builder.load(at, align=4) for at in pointers]
    rows = [shuffle(builder, records[n], records[n + 4], range(LANES)) for n in range(4)]
    return _transpose(builder, rows)


def _emit_offsets(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    *places, weights = _columns(builder, _record_pointers(context, builder, sig, values))
    records = context.make_array(sig.args[2])(context, builder, values[2])
    first = builder.shl(context.cast(builder, values[3], sig.args[3], types.intp), INT64(2))
    integers, offsets = ir.VectorType(INT32, LANES), []
    for axis, others in enumerate(places):
        at = pointer_to(
            context, builder, sig.args[2], records, [builder.add(first, INT64(axis))], 1
        )
        own = broadcast(builder, builder.load(at), LANES)
        if sig.return_type.dtype.is_single:
            steps = builder.sub(builder.bitcast(own, integers), builder.bitcast(others, integers))
            step = ir.Constant(others.type, [1 / _PER_ANGSTROM] * LANES)
            offsets.append(builder.fmul(builder.sitofp(steps, others.type), step))
        else:
            offsets.append(builder.fsub(own, others))
    return context.make_tuple(builder, sig.return_type, [*offsets, weights])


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


def _emit_lookup(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    records = context.make_array(sig.args[0])(context, builder, values[0])
    numbers = builder.fptosi(values[1], ir.VectorType(INT32, LANES))
    pointers = []
    for lane in range(LANES):
        number = builder.zext(builder.extract_element(numbers, INT32(lane)), INT64)
        offset = builder.shl(number, INT64(2))
        pointers.append(pointer_to(context, builder, sig.args[0], records, [offset], 4))
    return context.make_tuple(builder, sig.return_type, _columns(builder, pointers))


@compiled_as(lambda records, numbers: types.UniTuple(vector_of(records), 4), _emit_lookup)
def lookup(records: np.ndarray, numbers: Vector) -> tuple[Vector, ...]:
    """The four columns of the records whose numbers are in the lanes; `records` is flat."""
    return tuple(records.reshape(-1, 4)[numbers.astype(int)].T)


@compiled_as(lambda indices, at, places, own: types.UniTuple(vector_of(places), 4), _emit_offsets)
def offsets_from(
    indices: np.ndarray, at: tuple[int, int], places: np.ndarray, own: int
) -> tuple[Vector, ...]:
    """x, y and z from the LANES places listed from indices[at] on to one's own, and weights."""
    listed, records = indices[at[0], at[1] : at[1] + LANES], places.reshape(-1, 4)
    if places.dtype == np.float32:
        steps = records.view(np.int32)
        return *((steps[own, :3] - steps[listed, :3]) / _PER_ANGSTROM).T, records[listed, 3]
    return *(records[own, :3] - records[listed, :3]).T, records[listed, 3]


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


def _emit_add(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    rows = _transpose(builder, cgutils.unpack_tuple(builder, values[3]))
    weights = _as_record(context, builder, sig.args[2], sig.args[4], values[4])
    for lane, pointer in enumerate(_record_pointers(context, builder, sig, values)):
        row, start = rows[lane % 4], lane // 4 * 4
        _add_to(builder, pointer, shuffle(builder, row, row, range(start, start + 4)), weights)
    return context.get_dummy_value()


@compiled_as(lambda indices, at, records, columns, weights: types.none, _emit_add)
def add_to_records(
    indices: np.ndarray,
    at: tuple[int, int],
    records: np.ndarray,
    columns: tuple[Vector, ...],
    weights: tuple[float, ...],
) -> None:
    """Add weights[c] × columns[c] to column c of the LANES records listed from indices[at] on."""
    listed = indices[at[0], at[1] : at[1] + LANES]
    np.add.at(records.reshape(-1, 4), listed, np.transpose(columns) * weights)


def _emit_add_totals(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    def folded(first: Value, second: Value, lanes: list[int], others: list[int]) -> Value:
        return builder.fadd(*(shuffle(builder, first, second, it) for it in (lanes, others)))

    columns = cgutils.unpack_tuple(builder, values[2])
    a, b, c, d = (folded(it, it, [0, 1, 2, 3], [4, 5, 6, 7]) for it in columns)
    ab, cd = (folded(*pair, [0, 4, 2, 6], [1, 5, 3, 7]) for pair in ((a, b), (c, d)))
    record = folded(ab, cd, [0, 1, 4, 5], [2, 3, 6, 7])
    weights = _as_record(context, builder, sig.args[0], sig.args[3], values[3])
    _add_to(builder, address(context, builder, sig, values, 4), record, weights)
    return context.get_dummy_value()


@compiled_as(lambda records, at, columns, weights: types.none, _emit_add_totals)
def add_totals(
    records: np.ndarray, at: int, columns: tuple[Vector, ...], weights: tuple[float, ...]
) -> None:
    """records[at + c] += weights[c] Σ columns[c]."""
    records[at : at + 4] += np.sum(columns, axis=1) * weights
