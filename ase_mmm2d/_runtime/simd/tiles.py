"""A tile is a vector of TILE lanes, and a quartet is one of four records of four numbers."""

import numpy as np
from numba import types

from .lowering import (
    DOUBLE,
    HAS_AVX512,
    Builder,
    Call,
    Value,
    Values,
    Vector,
    compiled_as,
    shuffle,
)

TILE = 16 if HAS_AVX512 else 8  # singles in a register
QUARTET = 4
TILES_AT_ONCE = 4 if HAS_AVX512 else 2  # that leave a polynomial enough registers

# The two rounds that transpose four by four: lanes 0 to 3 are of one record, and 4 to 7 of another.
INTERLEAVING = (0, 4, 1, 5), (2, 6, 3, 7)
PAIRING = (0, 1, 4, 5), (2, 3, 6, 7)
# Two rounds that give the same sums, and move fewer doubles between the halves of a register.
_ROUNDS_FOR_DOUBLES = ((0, 4, 2, 6), (1, 5, 3, 7)), ((0, 1, 6, 7), (2, 3, 4, 5))


def joined(builder: Builder, records: Values) -> Value:
    """Join one, two or four records into one vector."""
    if len(records) == 1:
        return records[0]
    half = len(records) // 2
    low, high = joined(builder, records[:half]), joined(builder, records[half:])
    return shuffle(builder, low, high, range(4 * len(records)))


def within_records(builder: Builder, first: Value, second: Value, picks: tuple[int, ...]) -> Value:
    """Record n of the result has the lanes `picks` of the records n of two vectors."""
    lanes = first.type.count
    order = [n + lane % 4 + lane // 4 * lanes for n in range(0, lanes, 4) for lane in picks]
    return shuffle(builder, first, second, order)


def _emit_columns(call: Call) -> Value:
    orders = ([lane // 4 * 4 + c for lane in range(4 * QUARTET)] for c in range(4))
    columns = [
        shuffle(call.builder, call.arguments[0], call.arguments[0], order) for order in orders
    ]
    return call.pack(columns)


@compiled_as(lambda records: types.UniTuple(records, 4), _emit_columns)
def repeated_columns(records: Vector) -> tuple[Vector, ...]:
    """Give a quartet's four columns, with each value in all lanes of its record."""
    return tuple(np.repeat(records.reshape(QUARTET, 4), 4, axis=0).T.copy())


def sum_quartets(builder: Builder, columns: Values) -> Value:
    """Lane 4n + c gets the sum of lanes 4n to 4n + 3 of column c."""

    def folded(first: Value, second: Value, picks: tuple[tuple[int, ...], ...]) -> Value:
        return builder.fadd(*(within_records(builder, first, second, pick) for pick in picks))

    a, b, c, d = columns
    first, second = _ROUNDS_FOR_DOUBLES if a.type.element == DOUBLE else (INTERLEAVING, PAIRING)
    return folded(folded(a, b, first), folded(c, d, first), second)
