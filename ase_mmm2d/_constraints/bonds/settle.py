"""Holds the bonds of triangles at their lengths, in closed form.

Positions are moved along the bonds as they were before the step, in inverse proportion to the
masses. That is SHAKE (Ryckaert, Ciccotti and Berendsen), which SETTLE (Miyamoto and Kollman) solves
for a triangle; momenta are projected as in RATTLE (Andersen).

A molecule that nearly fits, but has turned further than in any step, comes from another frame. Its
old bonds say nothing then, and it is moved along its new ones.
"""

import math

import numpy as np

from ..._geometry.triples import add_to_row, cross, dot, minus, mix, plus, row_of, scaled
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import LANES, Vector, item, load, rsqrt, sqrt, store
from .arms import Periods, arm_between, has_turned, nearly_fits
from .clusters import Triangles

_CHUNK = 4 * LANES  # triangles
# Rows of the work array. A vector in space has three.
_OLD_B, _OLD_C, _NEW_B, _NEW_C = range(0, 12, 3)
_MOVES = 12  # of a, b and c
_MB, _MC, _YA, _XB, _YB, _XC, _YC = range(21, 28)


def settle_positions(
    periods: Periods, triangles: Triangles, old: np.ndarray, new: np.ndarray
) -> int:
    """Give each triangle in `new` its shape. Returns the first that has no solution, or −1."""
    work, misfits = np.zeros((_YC + 1, _CHUNK)), np.empty(_CHUNK, dtype=np.int64)
    return _settle_positions(periods, triangles, old, new, work, misfits)


@inlined
def _stage(
    periods: Periods,
    triangles: Triangles,
    n: np.uintp,
    old: np.ndarray,
    new: np.ndarray,
    work: np.ndarray,
    column: np.uintp,
) -> bool:
    """Unless triangle n has its shape, put its bonds from a and its table into a column."""
    a, b, c = triangles.atoms[n, 0], triangles.atoms[n, 1], triangles.atoms[n, 2]
    it = triangles.table[n]
    ya, xb, yb, xc, yc = it[3], it[4], it[5], it[6], it[7]
    new_b, new_c = arm_between(periods, new, a, b), arm_between(periods, new, a, c)
    ab, ac = xb**2 + (yb - ya) ** 2, xc**2 + (yc - ya) ** 2  # squared lengths
    bc = (xb - xc) ** 2 + (yb - yc) ** 2
    across = minus(new_c, new_b)
    misfit = abs(dot(new_b, new_b) - ab) + abs(dot(new_c, new_c) - ac)
    if misfit + abs(dot(across, across) - bc) < 1e-12:
        return False
    old_b, old_c = arm_between(periods, old, a, b), arm_between(periods, old, a, c)
    if has_turned(old_b, new_b) or has_turned(cross(old_b, old_c), cross(new_b, new_c)):
        fits = nearly_fits(new_b, ab) and nearly_fits(new_c, ac) and nearly_fits(across, bc)
        if fits:
            old_b, old_c = new_b, new_c
    for row, value in enumerate(old_b + old_c + new_b + new_c):
        work[row, column] = value
    for row in range(7):
        work[_MB + row, column] = it[1 + row]
    return True


@inlined
def _vectors(work: np.ndarray, row: int, at: int) -> tuple[Vector, Vector, Vector]:
    return load(work, (row, at)), load(work, (row + 1, at)), load(work, (row + 2, at))


@inlined
def _solve(work: np.ndarray, at: int) -> None:
    """The moves of LANES triangles at once; NaN where there are none.

    Forces along the old bonds keep the centre of mass and the heights over the old plane, which
    fixes the tilt. They have no torque, Σ m r_old × (r − r_new) = 0, which fixes the turn θ in that
    plane by α sin θ + β cos θ = γ.
    """
    old_b, old_c = _vectors(work, _OLD_B, at), _vectors(work, _OLD_C, at)
    new_b, new_c = _vectors(work, _NEW_B, at), _vectors(work, _NEW_C, at)
    mb, mc, ya = _vectors(work, _MB, at)
    xb, yb = load(work, (_XB, at)), load(work, (_YB, at))
    xc, yc = load(work, (_XC, at)), load(work, (_YC, at))
    normal = cross(old_b, old_c)
    ex, ez = scaled(rsqrt(dot(old_b, old_b)), old_b), scaled(rsqrt(dot(normal, normal)), normal)
    ey = cross(ez, ex)
    from_a = mix(mb, new_b, mc, new_c)  # to the centre of mass
    at_b, at_c = minus(new_b, from_a), minus(new_c, from_a)
    zb, zc = dot(at_b, ez), dot(at_c, ez)
    za = 0.0 - dot(from_a, ez)
    sin_phi = za / ya
    cos_phi = sqrt(1.0 - sin_phi * sin_phi)
    sin_psi = (zb - zc - (yb - yc) * sin_phi) / ((xb - xc) * cos_phi)
    cos_psi = sqrt(1.0 - sin_psi * sin_psi)
    lean = sin_psi * sin_phi
    bx, by = xb * cos_psi, yb * cos_phi - xb * lean
    cx, cy = xc * cos_psi, yc * cos_phi - xc * lean
    old_bx, old_cx, old_cy = mb * dot(old_b, ex), mc * dot(old_c, ex), mc * dot(old_c, ey)
    alpha = old_bx * bx + old_cx * cx + old_cy * cy
    beta = old_bx * by + old_cx * cy - old_cy * cx
    gamma = old_bx * dot(at_b, ey) + old_cx * dot(at_c, ey) - old_cy * dot(at_c, ex)
    size = alpha * alpha + beta * beta
    root = sqrt(size - gamma * gamma)
    sin, cos = (alpha * gamma - beta * root) / size, (beta * gamma + alpha * root) / size
    ex, ey = mix(cos, ex, sin, ey), mix(0.0 - sin, ex, cos, ey)
    move_a = plus(mix(ya * cos_phi, ey, za, ez), from_a)
    move_b = minus(plus(mix(bx, ex, by, ey), scaled(zb, ez)), at_b)
    move_c = minus(plus(mix(cx, ex, cy, ey), scaled(zc, ez)), at_c)
    for row, values in enumerate(move_a + move_b + move_c):
        store(work, (_MOVES + row, at), values)


@kernel
def _settle_positions(
    periods: Periods,
    triangles: Triangles,
    old: np.ndarray,
    new: np.ndarray,
    work: np.ndarray,
    misfits: np.ndarray,
) -> int:
    """`misfits` is work too: the triangle in each column."""
    assert work.shape[1] == _CHUNK and old.shape[1] == new.shape[1] == 3
    for first in range(0, len(triangles.atoms), _CHUNK):
        count = 0
        for n in range(first, min(first + _CHUNK, len(triangles.atoms))):
            misfits[count] = n
            count += _stage(periods, triangles, np.uintp(n), old, new, work, np.uintp(count))
        for at in range(0, count, LANES):
            _solve(work, at)
        for column in range(count):
            if math.isnan(work[_MOVES, column]):
                return misfits[column]
            for corner in range(3):
                atom = np.uintp(item(triangles.atoms, (misfits[column], corner)))
                for c in range(3):
                    new[atom, c] += work[_MOVES + 3 * corner + c, column]
    return -1


@kernel
def settle_momenta(
    periods: Periods, triangles: Triangles, positions: np.ndarray, momenta: np.ndarray
) -> int:
    """Add the three impulses along a triangle's sides after which no side changes its length.

    Returns the first triangle for which there are none, or −1.
    """
    assert positions.shape[1] == momenta.shape[1] == 3
    for n in range(len(triangles.atoms)):
        a, b, c = triangles.atoms[n, 0], triangles.atoms[n, 1], triangles.atoms[n, 2]
        ma, mb, mc = row_of(triangles.table, n)
        wa, wb, wc = mb * mc, ma * mc, ma * mb  # in proportion to the inverse masses
        ab, ac = arm_between(periods, positions, a, b), arm_between(periods, positions, a, c)
        bc = minus(ac, ab)
        pa, pb, pc = row_of(momenta, a), row_of(momenta, b), row_of(momenta, c)
        rates = (
            dot(ab, mix(wb, pb, -wa, pa)),
            dot(ac, mix(wc, pc, -wa, pa)),
            dot(bc, mix(wc, pc, -wb, pb)),
        )
        first = (wa + wb) * dot(ab, ab), wa * dot(ab, ac), -wb * dot(ab, bc)
        second = first[1], (wa + wc) * dot(ac, ac), wc * dot(ac, bc)
        third = first[2], second[2], (wb + wc) * dot(bc, bc)
        minors = cross(second, third)
        determinant = dot(first, minors)
        if not determinant > 0:
            return n
        inverse = 1 / determinant
        s, t = dot(rates, minors) * inverse, dot(rates, cross(third, first)) * inverse
        u = dot(rates, cross(first, second)) * inverse
        add_to_row(momenta, a, 1.0, mix(s, ab, t, ac))
        add_to_row(momenta, b, 1.0, mix(-s, ab, u, bc))
        add_to_row(momenta, c, -1.0, mix(t, ac, u, bc))
    return -1
