"""The vectors of bonds in a periodic cell, and how they compare. Coordinates are Cartesian."""

from typing import NamedTuple

import numpy as np

from ..._geometry.triples import Number, Three, Triple, Triples, dot, minus, mix, row_of, scaled
from ..._runtime.jit import inlined
from ..._runtime.simd import bits, rint, splat

TOLERANCE = 1e-13  # relative
NEARLY_FITS = 0.15  # of a length


class PeriodicCell(NamedTuple):
    vectors: np.ndarray  # (3, 3), zero along an open axis
    duals: np.ndarray  # (3, 3): an offset times row n counts vector n
    safe: float  # no shorter offset needs wrapping


@inlined
def bond_vector(cell: PeriodicCell, positions: np.ndarray, i: int, j: int) -> Triple:
    """Give the vector from atom i to the minimum image of atom j."""
    arm = minus(row_of(positions, j), row_of(positions, i))
    if dot(arm, arm) > cell.safe**2:
        for n in range(3):
            arm = mix(1.0, arm, -np.rint(dot(arm, row_of(cell.duals, n))), row_of(cell.vectors, n))
    return arm


@inlined
def _in_every_lane(array: np.ndarray, row: int) -> Triples:
    x, y, z = row_of(array, row)
    return splat(x), splat(y), splat(z)


@inlined
def bond_vectors_in_lanes(cell: PeriodicCell, starts: Triples, ends: Triples) -> Triples:
    """Give the `bond_vector` of one pair of places in each lane."""
    arms = minus(ends, starts)
    if bits(dot(arms, arms) >= cell.safe**2):
        for n in range(3):
            turns = rint(dot(arms, _in_every_lane(cell.duals, n)))
            arms = minus(arms, scaled(turns, _in_every_lane(cell.vectors, n)))
    return arms


@inlined
def keeps_direction(old: Three[Number], new: Three[Number]) -> Number:
    """Tell whether two vectors agree in direction to 25°. One of no length never does."""
    overlap = dot(old, new)
    return (0.82 * dot(old, old) * dot(new, new) < overlap * overlap) & (overlap >= 0.0)


@inlined
def nearly_fits(bond: Three[Number], squared_length: Number) -> Number:
    misfit, most = dot(bond, bond) - squared_length, 2 * NEARLY_FITS * squared_length
    return misfit * misfit < most * most
