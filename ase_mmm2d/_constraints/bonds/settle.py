"""Holds bonds at their lengths: in closed form for triangles, and else by iteration.

Positions are moved along the bonds as they were before the step, in inverse proportion to the
masses. That is SHAKE (Ryckaert, Ciccotti and Berendsen), which SETTLE (Miyamoto and Kollman) solves
for a triangle; momenta are projected as in RATTLE (Andersen). Coordinates are Cartesian.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel
from .clusters import Clusters, Triangles

TOLERANCE = 1e-13  # relative
MOST_SWEEPS = 5000

_V = tuple[float, float, float]


class Periods(NamedTuple):
    vectors: np.ndarray  # (3, 3), zero along an open axis
    duals: np.ndarray  # (3, 3): an offset times row n counts vector n
    safe: float  # no shorter offset needs wrapping


@inlined
def _dot(a: _V, b: _V) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: _V, b: _V) -> _V:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _mix(s: float, a: _V, t: float, b: _V) -> _V:
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inlined
def _row(array: np.ndarray, i: int) -> _V:
    return array[np.uintp(i), 0], array[np.uintp(i), 1], array[np.uintp(i), 2]


@inlined
def _add(array: np.ndarray, i: int, s: float, a: _V) -> None:
    for c in range(3):
        array[np.uintp(i), c] += s * a[c]


@inlined
def _arm(periods: Periods, positions: np.ndarray, i: int, j: int) -> _V:
    """From i to the nearest image of j."""
    arm = _mix(1.0, _row(positions, j), -1.0, _row(positions, i))
    if _dot(arm, arm) > periods.safe**2:
        for n in range(3):
            arm = _mix(
                1.0, arm, -np.rint(_dot(arm, _row(periods.duals, n))), _row(periods.vectors, n)
            )
    return arm


@kernel
def settle_positions(
    periods: Periods, triangles: Triangles, old: np.ndarray, new: np.ndarray
) -> int:
    """Give each triangle in `new` its shape. Returns the first that has no solution, or −1.

    Forces along the old bonds keep the centre of mass and the heights over the old plane, which
    fixes the tilt. They have no torque, Σ m r_old × (r − r_new) = 0, which fixes the turn θ in that
    plane by α sin θ + β cos θ = γ.
    """
    for n in range(len(triangles.atoms)):
        a, b, c = triangles.atoms[n, 0], triangles.atoms[n, 1], triangles.atoms[n, 2]
        it = triangles.table[n]
        mb, mc, ya, xb, yb, xc, yc = it[1], it[2], it[3], it[4], it[5], it[6], it[7]
        new_b, new_c = _arm(periods, new, a, b), _arm(periods, new, a, c)
        misfit = abs(_dot(new_b, new_b) - xb**2 - (yb - ya) ** 2)
        misfit += abs(_dot(new_c, new_c) - xc**2 - (yc - ya) ** 2)
        if misfit + abs(_dot(new_b, new_c) - xb * xc - (yb - ya) * (yc - ya)) < 1e-12:
            continue  # it may have been turned right over, as no step would
        old_b, old_c = _arm(periods, old, a, b), _arm(periods, old, a, c)
        normal, length = _cross(old_b, old_c), math.sqrt(_dot(old_b, old_b))
        ex = _mix(1 / length, old_b, 0.0, old_b)
        ez = _mix(1 / math.sqrt(_dot(normal, normal)), normal, 0.0, normal)
        ey = _cross(ez, ex)
        from_a = _mix(mb, new_b, mc, new_c)  # to the centre of mass
        at_b, at_c = _mix(1.0, new_b, -1.0, from_a), _mix(1.0, new_c, -1.0, from_a)
        zb, zc = _dot(at_b, ez), _dot(at_c, ez)
        sin_phi = -_dot(from_a, ez) / ya
        cos_phi = math.sqrt(1 - sin_phi**2)
        sin_psi = (zb - zc - (yb - yc) * sin_phi) / ((xb - xc) * cos_phi)
        cos_psi, lean = math.sqrt(1 - sin_psi**2), sin_psi * sin_phi
        bx, by, cx, cy = (
            xb * cos_psi,
            yb * cos_phi - xb * lean,
            xc * cos_psi,
            yc * cos_phi - xc * lean,
        )
        old_cx, old_cy = mc * _dot(old_c, ex), mc * _dot(old_c, ey)
        alpha = mb * length * bx + old_cx * cx + old_cy * cy
        beta = mb * length * by + old_cx * cy - old_cy * cx
        gamma = mb * length * _dot(at_b, ey) + old_cx * _dot(at_c, ey) - old_cy * _dot(at_c, ex)
        root, scale = math.sqrt(alpha**2 + beta**2 - gamma**2), 1 / (alpha**2 + beta**2)
        if not root >= 0:
            return n
        sin, cos = (alpha * gamma - beta * root) * scale, (beta * gamma + alpha * root) * scale
        ex, ey = _mix(cos, ex, sin, ey), _mix(-sin, ex, cos, ey)
        move_b = _mix(1.0, _mix(bx, ex, by, ey), 1.0, _mix(zb, ez, -1.0, at_b))
        move_c = _mix(1.0, _mix(cx, ex, cy, ey), 1.0, _mix(zc, ez, -1.0, at_c))
        _add(new, a, 1.0, _mix(ya * cos_phi, ey, 1.0, _mix(ya * sin_phi, ez, 1.0, from_a)))
        _add(new, b, 1.0, move_b)
        _add(new, c, 1.0, move_c)
    return -1


@kernel
def settle_momenta(
    periods: Periods, triangles: Triangles, positions: np.ndarray, momenta: np.ndarray
) -> int:
    """Add the three impulses along a triangle's sides after which no side changes its length.

    Returns the first triangle for which there are none, or −1.
    """
    for n in range(len(triangles.atoms)):
        a, b, c = triangles.atoms[n, 0], triangles.atoms[n, 1], triangles.atoms[n, 2]
        ma, mb, mc = _row(triangles.table, n)
        wa, wb, wc = mb * mc, ma * mc, ma * mb  # in proportion to the inverse masses
        ab, ac = _arm(periods, positions, a, b), _arm(periods, positions, a, c)
        bc = _mix(1.0, ac, -1.0, ab)
        pa, pb, pc = _row(momenta, a), _row(momenta, b), _row(momenta, c)
        rates = (
            _dot(ab, _mix(wb, pb, -wa, pa)),
            _dot(ac, _mix(wc, pc, -wa, pa)),
            _dot(bc, _mix(wc, pc, -wb, pb)),
        )
        first = (wa + wb) * _dot(ab, ab), wa * _dot(ab, ac), -wb * _dot(ab, bc)
        second = first[1], (wa + wc) * _dot(ac, ac), wc * _dot(ac, bc)
        third = first[2], second[2], (wb + wc) * _dot(bc, bc)
        minors = _cross(second, third)
        determinant = _dot(first, minors)
        if not determinant > 0:
            return n
        inverse = 1 / determinant
        s, t = _dot(rates, minors) * inverse, _dot(rates, _cross(third, first)) * inverse
        u = _dot(rates, _cross(first, second)) * inverse
        _add(momenta, a, 1.0, _mix(s, ab, t, ac))
        _add(momenta, b, 1.0, _mix(-s, ab, u, bc))
        _add(momenta, c, -1.0, _mix(t, ac, u, bc))
    return -1


@kernel
def shake(
    periods: Periods,
    clusters: Clusters,
    old: np.ndarray,
    values: np.ndarray,
    are_positions: bool,
    arms: np.ndarray,
    shifts: np.ndarray,
) -> int:
    """Correct positions or momenta, bond after bond. Returns a cluster that fails, or −1.

    `arms` (2, bonds, 3) gets each bond before and after the step. `shifts` (N, 3) starts at zero
    and collects the corrections, which so lose no digits to large coordinates.
    """
    pairs, lengths, starts, inverse = clusters
    before, after = arms[0], arms[1]
    for n in range(len(starts) - 1):
        size = 0.0
        for k in range(starts[n], starts[n + 1]):
            i, j = pairs[k, 0], pairs[k, 1]
            arm, now = (
                _arm(periods, old, i, j),
                _mix(inverse[j], _row(values, j), -inverse[i], _row(values, i)),
            )
            if are_positions:
                now = _arm(periods, values, i, j)
            size = max(size, lengths[k] * math.sqrt(_dot(now, now)))
            for c in range(3):
                before[k, c], after[k, c] = arm[c], now[c]
        for sweep in range(MOST_SWEEPS + 1):
            settled = True
            for k in range(starts[n], starts[n + 1]):
                i, j, arm = pairs[k, 0], pairs[k, 1], _row(before, k)
                now = _mix(
                    1.0,
                    _row(after, k),
                    1.0,
                    _mix(inverse[j], _row(shifts, j), -inverse[i], _row(shifts, i)),
                )
                misfit, slope = _dot(now, arm), _dot(arm, arm)
                if are_positions:
                    misfit, slope = (_dot(now, now) - lengths[k] ** 2) / 2, _dot(now, arm)
                if not abs(misfit) <= TOLERANCE * size:
                    if sweep == MOST_SWEEPS or not slope > 0:
                        return n
                    impulse, settled = misfit / (slope * (inverse[i] + inverse[j])), False
                    _add(shifts, i, impulse, arm)
                    _add(shifts, j, -impulse, arm)
            if settled:
                break
    for i in range(len(inverse)):
        if inverse[i]:
            _add(values, i, inverse[i] if are_positions else 1.0, _row(shifts, i))
    return -1
