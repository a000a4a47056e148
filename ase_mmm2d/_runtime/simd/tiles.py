"""Tiles: all pairs of GROUP owners and GROUP neighbours, in one vector.

Lane GROUP n + o is the pair of neighbour n and owner o. A tile also holds GROUP records of four
numbers, one after the other. Each neighbour's record is fetched and written once for all owners.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types

from .lowering import (
    DOUBLE,
    INT64,
    Builder,
    Context,
    Signature,
    Value,
    Values,
    Vector,
    VectorType,
    address,
    compiled_as,
    pointer_to,
    processor_features,
    shuffle,
    vector_of,
)

GROUP = 4
TILE = GROUP * GROUP

_OWNERS = [lane % GROUP for lane in range(TILE)]
_NEIGHBOURS = [lane // GROUP for lane in range(TILE)]


# The two rounds that transpose four by four: lanes 0 to 3 are of one record, and 4 to 7 of another.
INTERLEAVING = (0, 4, 1, 5), (2, 6, 3, 7)
PAIRING = (0, 1, 4, 5), (2, 3, 6, 7)
# Two rounds that give the same sums, and move fewer doubles between the halves of a register.
_ROUNDS_FOR_DOUBLES = ((0, 4, 2, 6), (1, 5, 3, 7)), ((0, 1, 6, 7), (2, 3, 4, 5))


def joined(builder: Builder, records: Values) -> Value:
    """GROUP records as a tile."""
    a, b, c, d = records
    low, high = shuffle(builder, a, b, range(8)), shuffle(builder, c, d, range(8))
    return shuffle(builder, low, high, range(TILE))


def within_records(builder: Builder, first: Value, second: Value, picks: tuple[int, ...]) -> Value:
    """Record n of the result has the lanes `picks` of the records n of two vectors."""
    lanes = first.type.count
    order = [n + lane % 4 + lane // 4 * lanes for n in range(0, lanes, 4) for lane in picks]
    return shuffle(builder, first, second, order)


def _emit_load(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    return builder.load(address(context, builder, sig, values, TILE), align=4)


@compiled_as(lambda array, index: vector_of(array, TILE), _emit_load)
def load_tile(array: np.ndarray, index: int | tuple[int, ...]) -> Vector:
    """The TILE floats from array[index] on, along the last axis."""
    *leading, first = index if isinstance(index, tuple) else (index,)
    return array[(*leading, first + np.arange(TILE))]


def _record_pointers(
    context: Context, builder: Builder, sig: Signature, values: Values
) -> list[Value]:
    """Where the records are that the GROUP indices from indices[at] on point to."""
    indices = context.make_array(sig.args[0])(context, builder, values[0])
    records = context.make_array(sig.args[2])(context, builder, values[2])
    start = context.cast(builder, values[1], sig.args[1], types.intp)
    pointers = []
    for n in range(GROUP):
        at = [builder.add(start, INT64(n))]
        index = builder.load(pointer_to(context, builder, sig.args[0], indices, at, 1))
        offset = builder.shl(builder.zext(index, INT64), INT64(2))
        pointers.append(pointer_to(context, builder, sig.args[2], records, [offset], 4))
    return pointers


def _emit_fetch(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    pointers = _record_pointers(context, builder, sig, values)
    return joined(builder, [builder.load(it, align=4) for it in pointers])


@compiled_as(lambda indices, at, records: vector_of(records, TILE), _emit_fetch)
def fetch_records(indices: np.ndarray, at: int, records: np.ndarray) -> Vector:
    """The GROUP records listed from indices[at] on; `records` is flat."""
    return records.reshape(-1, 4)[indices[at : at + GROUP]].ravel()


def _emit_add(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    for n, pointer in enumerate(_record_pointers(context, builder, sig, values)):
        record = shuffle(builder, values[3], values[3], range(4 * n, 4 * n + 4))
        builder.store(builder.fadd(builder.load(pointer, align=4), record), pointer, align=4)
    return context.get_dummy_value()


@compiled_as(lambda indices, at, records, tile: types.none, _emit_add)
def add_to_records(indices: np.ndarray, at: int, records: np.ndarray, tile: Vector) -> None:
    """Add a tile of records to those listed from indices[at] on."""
    np.add.at(records.reshape(-1, 4), indices[at : at + GROUP], tile.reshape(GROUP, 4))


def _emit_columns(record_of_lane: list[int]) -> Callable[..., Value]:
    def emit(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
        orders = ([4 * record + c for record in record_of_lane] for c in range(4))
        columns = [shuffle(builder, values[0], values[0], order) for order in orders]
        return context.make_tuple(builder, sig.return_type, columns)

    return emit


@compiled_as(lambda records: types.UniTuple(records, 4), _emit_columns(_OWNERS))
def by_owner(records: Vector) -> tuple[Vector, ...]:
    """The four columns of the owners' records, with each value in its owner's lanes."""
    return tuple(records.reshape(GROUP, 4)[_OWNERS].T.copy())


@compiled_as(lambda records: types.UniTuple(records, 4), _emit_columns(_NEIGHBOURS))
def by_neighbour(records: Vector) -> tuple[Vector, ...]:
    """The same for the neighbours' records."""
    return tuple(records.reshape(GROUP, 4)[_NEIGHBOURS].T.copy())


def sum_quartets(builder: Builder, columns: Values) -> Value:
    """Lane 4n + c gets the sum of lanes 4n to 4n + 3 of column c."""

    def folded(first: Value, second: Value, picks: tuple[tuple[int, ...], ...]) -> Value:
        return builder.fadd(*(within_records(builder, first, second, it) for it in picks))

    a, b, c, d = columns
    first, second = _ROUNDS_FOR_DOUBLES if a.type.element == DOUBLE else (INTERLEAVING, PAIRING)
    return folded(folded(a, b, first), folded(c, d, first), second)


@compiled_as(
    lambda a, b, c, d: a, lambda context, builder, sig, values: sum_quartets(builder, values)
)
def for_neighbours(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """The neighbours' records: four columns, each summed over the owners."""
    return np.reshape([a, b, c, d], (4, GROUP, GROUP)).sum(axis=2).T.ravel()


def _running_sums_like(tile: VectorType) -> VectorType:
    """With registers to spare it is a whole tile; otherwise one register, lest sums spill."""
    if "+avx512f" in processor_features():
        return tile
    return VectorType(256 // tile.element.bitwidth, tile.element)


@compiled_as(
    _running_sums_like,
    lambda context, builder, sig, values: context.get_constant_null(sig.return_type),
)
def running_sums(tile: Vector) -> Vector:
    """Zeros, on which tiles like this one can `accumulate`."""
    return np.zeros_like(tile)


def _emit_accumulate(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    sums, tile = values
    for first in range(0, TILE, sums.type.count):
        piece = shuffle(builder, tile, tile, range(first, first + sums.type.count))
        sums = builder.fadd(sums, piece, flags=("contract",))
    return sums


@compiled_as(lambda sums, tile: sums, _emit_accumulate)
def accumulate(sums: Vector, tile: Vector) -> Vector:
    """`running_sums` plus a tile. Each value goes to some lane of its owner."""
    return sums + tile


def _emit_for_owners(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
    kind = values[0].type
    nothing = ir.Constant(kind, [-0.0] * kind.count)
    turned = [min(GROUP * o + n, kind.count) for o, n in zip(_OWNERS, _NEIGHBOURS, strict=True)]
    return sum_quartets(builder, [shuffle(builder, it, nothing, turned) for it in values])


@compiled_as(lambda a, b, c, d: VectorType(TILE, a.element), _emit_for_owners)
def for_owners(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """The owners' records: four tiles or `running_sums`, each summed over the neighbours."""
    return np.reshape([a, b, c, d], (4, GROUP, GROUP)).sum(axis=1).T.ravel()
