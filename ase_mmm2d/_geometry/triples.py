"""Vectors in space as tuples, which kernels keep in registers."""

from typing import TypeVar

import numpy as np

from .._runtime.jit import inlined
from .._runtime.simd import Vector

Triple = tuple[float, float, float]
_Number = TypeVar("_Number", float, Vector)  # with vectors, each lane has a triple of its own
_Three = tuple[_Number, _Number, _Number]


@inlined
def dot(a: _Three[_Number], b: _Three[_Number]) -> _Number:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: _Three[_Number], b: _Three[_Number]) -> _Three[_Number]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def mix(s: _Number, a: _Three[_Number], t: _Number, b: _Three[_Number]) -> _Three[_Number]:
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
def scaled(s: _Number, a: _Three[_Number]) -> _Three[_Number]:
    return s * a[0], s * a[1], s * a[2]


@inlined
def minus(a: _Three[_Number], b: _Three[_Number]) -> _Three[_Number]:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def plus(a: _Three[_Number], b: _Three[_Number]) -> _Three[_Number]:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]
