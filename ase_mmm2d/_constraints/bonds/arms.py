"""The vectors of bonds in a periodic cell, and how they compare. Coordinates are Cartesian."""

from typing import NamedTuple

import numpy as np

from ..._geometry.triples import Triple, dot, minus, mix, row_of
from ..._runtime.jit import inlined

TOLERANCE = 1e-13  # relative
NEARLY_FITS = 0.15  # of a length


class Periods(NamedTuple):
    vectors: np.ndarray  # (3, 3), zero along an open axis
    duals: np.ndarray  # (3, 3): an offset times row n counts vector n
    safe: float  # no shorter offset needs wrapping


@inlined
def arm_between(periods: Periods, positions: np.ndarray, i: int, j: int) -> Triple:
    """From i to the nearest image of j."""
    arm = minus(row_of(positions, j), row_of(positions, i))
    if dot(arm, arm) > periods.safe**2:
        for n in range(3):
            arm = mix(
                1.0, arm, -np.rint(dot(arm, row_of(periods.duals, n))), row_of(periods.vectors, n)
            )
    return arm


@inlined
def has_turned(old: Triple, new: Triple) -> bool:
    """By more than 25°, or from nowhere."""
    overlap = dot(old, new)
    return not (overlap > 0 and overlap * overlap > 0.82 * dot(old, old) * dot(new, new))


@inlined
def nearly_fits(bond: Triple, squared_length: float) -> bool:
    return abs(dot(bond, bond) - squared_length) < 2 * NEARLY_FITS * squared_length
