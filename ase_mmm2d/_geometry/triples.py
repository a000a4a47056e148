"""Vectors in space as tuples, which kernels keep in registers."""

from typing import TypeVar

import numpy as np

from .._runtime.jit import inlined
from .._runtime.simd import Rows, Vector, choose, load_rows, store_rows

Triple = tuple[float, float, float]
Triples = tuple[Vector, Vector, Vector]
Number = TypeVar("Number", float, Vector)  # with vectors, each lane has a triple of its own
Three = tuple[Number, Number, Number]


@inlined
def dot(a: Three[Number], b: Three[Number]) -> Number:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Three[Number], b: Three[Number]) -> Three[Number]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def mix(s: Number, a: Three[Number], t: Number, b: Three[Number]) -> Three[Number]:
    """s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inlined
def row_of(array: np.ndarray, i: int) -> Triple:
    return array[np.uintp(i), 0], array[np.uintp(i), 1], array[np.uintp(i), 2]


@inlined
def triples_in(array: np.ndarray, rows: Rows, first: int) -> Triples:
    """Load three columns of some rows, from column `first` on."""
    x, y = load_rows(array, rows, first), load_rows(array, rows, first + 1)
    return x, y, load_rows(array, rows, first + 2)


@inlined
def put_triples(array: np.ndarray, rows: Rows, a: Triples) -> None:
    for c in range(3):
        store_rows(array, rows, c, a[c])


@inlined
def add_to_row(array: np.ndarray, i: int, s: float, a: Triple) -> None:
    for c in range(3):
        array[np.uintp(i), c] += s * a[c]


@inlined
def scaled(s: Number, a: Three[Number]) -> Three[Number]:
    return s * a[0], s * a[1], s * a[2]


@inlined
def minus(a: Three[Number], b: Three[Number]) -> Three[Number]:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def plus(a: Three[Number], b: Three[Number]) -> Three[Number]:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def either(mask: Vector, a: Triples, b: Triples) -> Triples:
    """Give `a` where the mask holds, and `b` elsewhere."""
    return choose(mask, a[0], b[0]), choose(mask, a[1], b[1]), choose(mask, a[2], b[2])


@inlined
def solve(rows: tuple[Triples, Triples, Triples], right: Triples) -> Triples:
    """x with rows · x = right, by Cramer's rule."""
    first, second, third = rows
    minors = cross(second, third)
    x = plus(
        scaled(right[0], minors), mix(right[1], cross(third, first), right[2], cross(first, second))
    )
    return scaled(1.0 / dot(first, minors), x)
