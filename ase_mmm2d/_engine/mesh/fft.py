"""Short Fourier transforms of whole columns of planes, for use inside kernels.

Two planes are read as one complex number, and all take the same path, so nothing is ever
transposed. On these grids that is faster than SciPy or ducc0 (benchmarks/fft_libraries.py), and the
data need not leave the cache between the steps.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, subroutine
from ..._runtime.simd import LANES, Precision, Vector, item, lanes_of, load_wide, store, swap_pairs

FORWARD, BACKWARD = -1.0, 1.0  # the sign of the exponent

_SIN_60 = np.sin(np.pi / 3)
_COS_72 = np.cos(0.4 * np.pi)
_SIN_72 = np.sin(0.4 * np.pi)
_COS_144 = np.cos(0.8 * np.pi)
_SIN_144 = np.sin(0.8 * np.pi)


class Transform(NamedTuple):
    """These tables serve the transforms of one length n."""

    radices: np.ndarray  # whose product is n
    twiddles: np.ndarray  # (n, 2): the cos and the sin of 2πm/n
    unit: np.ndarray  # the imaginary one: unit × swap_pairs(z) is i z


class _Twiddle(NamedTuple):
    cos: float
    i_sin: Vector  # the sine times `Transform.unit`


def _radices(length: int) -> list[int] | None:
    radices = []
    for radix in (4, 5, 3, 2):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


@functools.lru_cache(maxsize=4096)
def fast_length(least: int) -> int:
    """Give the first length from `least` on whose prime factors are 2, 3 and 5."""
    best = 2 * max(least, 1)
    fives = 1
    while fives < best:
        odd = fives
        while odd < best:
            best = min(best, odd << (-(-least // odd) - 1).bit_length())
            odd *= 3
        fives *= 5
    return best


def plan_transform(length: int, precision: Precision = np.float64) -> Transform:
    angles = 2 * np.pi * np.arange(length) / length
    radices = np.array(_radices(length), dtype=np.int64)
    twiddles = np.column_stack((np.cos(angles), np.sin(angles))).astype(precision)
    return Transform(radices, twiddles, np.array([-1, 1] * LANES, precision))


@inlined
def _twiddle(twiddles: np.ndarray, m: int, i: Vector) -> _Twiddle:
    return _Twiddle(item(twiddles, (m, 0)), i * item(twiddles, (m, 1)))


@inlined
def _put(line: np.ndarray, at: int, value: Vector, twiddle: _Twiddle) -> None:
    store(line, at, value * twiddle.cos + swap_pairs(value) * twiddle.i_sin)


@inlined
def _butterfly(
    radix: int,
    line: np.ndarray,
    source: tuple[int, int],
    target: tuple[int, int],
    w: tuple[_Twiddle, ...],
    i: Vector,
) -> None:
    """Transform the vectors at a, a + step, ... into b, b + run, ..., with the twiddles `w`."""
    (a, step), (b, run) = source, target
    x0, x1 = load_wide(line, a), load_wide(line, a + step)
    if radix == 2:
        store(line, b, x0 + x1)
        _put(line, b + run, x0 - x1, w[0])
    elif radix == 3:
        x2 = load_wide(line, a + 2 * step)
        even = x0 - 0.5 * (x1 + x2)
        odd = swap_pairs(x1 - x2)
        store(line, b, x0 + (x1 + x2))
        _put(line, b + run, even + (_SIN_60 * i) * odd, w[0])
        _put(line, b + 2 * run, even - (_SIN_60 * i) * odd, w[1])
    elif radix == 4:
        x2, x3 = load_wide(line, a + 2 * step), load_wide(line, a + 3 * step)
        even = x0 + x2
        odd = x1 + x3
        difference = x0 - x2
        turned = swap_pairs(x1 - x3)
        store(line, b, even + odd)
        _put(line, b + run, difference + i * turned, w[0])
        _put(line, b + 2 * run, even - odd, w[1])
        _put(line, b + 3 * run, difference - i * turned, w[2])
    else:
        x2, x3 = load_wide(line, a + 2 * step), load_wide(line, a + 3 * step)
        x4 = load_wide(line, a + 4 * step)
        outer, inner = x1 + x4, x2 + x3
        outer_odd, inner_odd = swap_pairs(x1 - x4), swap_pairs(x2 - x3)
        even1 = x0 + _COS_72 * outer + _COS_144 * inner
        even2 = x0 + _COS_144 * outer + _COS_72 * inner
        odd1 = _SIN_72 * outer_odd + _SIN_144 * inner_odd
        odd2 = _SIN_144 * outer_odd - _SIN_72 * inner_odd
        store(line, b, x0 + outer + inner)
        _put(line, b + run, even1 + i * odd1, w[0])
        _put(line, b + 2 * run, even2 + i * odd2, w[1])
        _put(line, b + 3 * run, even2 - i * odd2, w[2])
        _put(line, b + 4 * run, even1 - i * odd1, w[3])


@inlined
def _pass(
    radix: int,
    line: np.ndarray,
    starts: tuple[int, int],
    sizes: tuple[int, int],
    twiddles: np.ndarray,
    i: Vector,
) -> None:
    """Make one pass of a radix, from the columns at starts[0] into those at starts[1]."""
    (a, b), (stride, planes) = starts, sizes
    step, run = len(twiddles) // radix * planes, stride * planes
    m, end = 0, a + step
    while a < end:
        w = (
            _twiddle(twiddles, m, i),
            _twiddle(twiddles, min(2, radix - 1) * m, i),
            _twiddle(twiddles, min(3, radix - 1) * m, i),
            _twiddle(twiddles, min(4, radix - 1) * m, i),
        )
        # Downwards, so that what the last vector spills into the next run is overwritten.
        for offset in range((run - 1) & -lanes_of(i), -1, -lanes_of(i)):
            _butterfly(radix, line, (a + offset, step), (b + offset, run), w, i)
        a, b, m = a + run, b + radix * run, m + stride


@subroutine
def transform(
    line: np.ndarray,
    source: int,
    target: int,
    planes: int,
    plan: Transform,
    sign: float,
) -> int:
    """X_k = Σ_m x_m e^(sign 2πi mk/n), by Stockham's self-sorting passes.

    The n columns x, of so many `planes`, lie in `line` from `source` on, and there is room for n
    more at `target`. The passes go back and forth; the result starts at the index that is returned.
    With an odd number of vectors of singles in a column, both are followed by a spare one.
    """
    i = load_wide(plan.unit, 0) * sign
    stride = 1
    twiddles = plan.twiddles
    for radix in plan.radices:
        starts, sizes = (source, target), (stride, planes)
        # A constant radix gives each pass its own loop.
        if radix == 4:
            _pass(4, line, starts, sizes, twiddles, i)
        elif radix == 5:
            _pass(5, line, starts, sizes, twiddles, i)
        elif radix == 3:
            _pass(3, line, starts, sizes, twiddles, i)
        else:
            _pass(2, line, starts, sizes, twiddles, i)
        source, target, stride = target, source, stride * radix
    return source
