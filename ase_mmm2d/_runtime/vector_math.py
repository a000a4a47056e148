"""Elementary functions on vectors."""

import math

from numpy.polynomial import Chebyshev, Polynomial

from .jit import inlined
from .simd import Vector, choose, is_single, keep, maximum, minimum, power_of_two, rint, splat_like

_LN2_HIGH = 0.6931471803691238  # ends in zero bits, so whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_COSH = tuple(1.0 / math.factorial(n) for n in range(12, -1, -2))
_SINH = tuple(1.0 / math.factorial(n) for n in range(13, 0, -2))
_COS_PI = tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(22, -1, -2))
_SIN_PI = tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(23, 0, -2))
# Taylor's series of 2^x, economised on |x| ≤ ½.
_TAYLOR = Polynomial([math.log(2) ** n / math.factorial(n) for n in range(15)])
_EXP2, _EXP2_SINGLE = (
    tuple(
        _TAYLOR.convert((-0.5, 0.5), Chebyshev)
        .truncate(terms)
        .convert(kind=Polynomial)
        .coef[::-1]
        .tolist()
    )
    for terms in (11, 6)
)


_TAN_OF_AN_EIGHTH = math.tan(math.pi / 8)
# Taylor's series of atan(t)/t in t², economised up to an eighth of a half turn.
_ATAN = tuple(
    Polynomial([(-1) ** n / (2 * n + 1) for n in range(24)])
    .convert((0, _TAN_OF_AN_EIGHTH**2), Chebyshev)
    .truncate(11)
    .convert(kind=Polynomial)
    .coef[::-1]
    .tolist()
)


@inlined
def _horner(coefficients: tuple[float, ...], x: Vector) -> Vector:
    value = splat_like(x, coefficients[0])
    for n in range(1, len(coefficients)):
        value = value * x + coefficients[n]
    return value


@inlined
def exp_both(x: Vector) -> tuple[Vector, Vector]:
    """e^x and e^-x for |x| < 700, as 2^±n (cosh r ± sinh r) with x = n ln 2 + r."""
    n = rint(x * (1.0 / math.log(2.0)))
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    cosh = _horner(_COSH, r * r)
    sinh = _horner(_SINH, r * r) * r
    return (cosh + sinh) * power_of_two(n), (cosh - sinh) * power_of_two(0.0 - n)


@inlined
def decay(x: Vector) -> Vector:
    """e^-x for any x ≥ 0. It is zero beyond x = 200, which keeps slow subnormals away."""
    within = x < 200.0
    return keep(within, exp_both(keep(within, x))[1])


@inlined
def exp2(x: Vector) -> Vector:
    """2^x for x < 1000, to 1e-15. It stops at 2^−300, which keeps slow subnormals away.

    For singles, those are 120, 2e-7 and 2^−60.
    """
    x = maximum(x, splat_like(x, -60.0 if is_single(x) else -300.0))
    n = rint(x)
    if is_single(x):
        return _horner(_EXP2_SINGLE, x - n) * power_of_two(n)
    return _horner(_EXP2, x - n) * power_of_two(n)


@inlined
def cos_sin(turns: Vector) -> tuple[Vector, Vector]:
    """cos and sin of 2π turns, from the Taylor series of the half angle."""
    t = turns - rint(turns)
    cos = _horner(_COS_PI, t * t)
    sin = _horner(_SIN_PI, t * t) * t
    return (cos - sin) * (cos + sin), 2.0 * cos * sin


@inlined
def atan2(y: Vector, x: Vector) -> Vector:
    """Give the angle of (x, y), from −π to π. Symmetries take it to within π/8 of zero."""
    across, along = maximum(y, 0.0 - y), maximum(x, 0.0 - x)
    low, high = minimum(across, along), maximum(across, along)
    is_wide = _TAN_OF_AN_EIGHTH * high < low
    t = choose(is_wide, low - high, low) / (high + keep(is_wide, low) + 1e-300)
    angle = _horner(_ATAN, t * t) * t + keep(is_wide, splat_like(t, math.pi / 4))
    angle = choose(along < across, math.pi / 2 - angle, angle)
    angle = choose(x < 0.0, math.pi - angle, angle)
    return choose(y < 0.0, 0.0 - angle, angle)
