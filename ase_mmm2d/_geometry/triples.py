"""Vectors in space as tuples, which kernels keep in registers."""

import numpy as np

from .._runtime.jit import inlined

Triple = tuple[float, float, float]


@inlined
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def mix(s: float, a: Triple, t: float, b: Triple) -> Triple:
    """s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inlined
def row_of(array: np.ndarray, i: int) -> Triple:
    return array[np.uintp(i), 0], array[np.uintp(i), 1], array[np.uintp(i), 2]


@inlined
def add_to_row(array: np.ndarray, i: int, s: float, a: Triple) -> None:
    for c in range(3):
        array[np.uintp(i), c] += s * a[c]


@inlined
def scaled(s: float, a: Triple) -> Triple:
    return s * a[0], s * a[1], s * a[2]


@inlined
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def plus(a: Triple, b: Triple) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]
