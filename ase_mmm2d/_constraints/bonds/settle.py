"""Holds bonds at their lengths: in closed form for triangles, and else by iteration.

Positions are moved along the bonds as they were before the step, in inverse proportion to the
masses. That is SHAKE (Ryckaert, Ciccotti and Berendsen), which SETTLE (Miyamoto and Kollman) solves
for a triangle; momenta are projected as in RATTLE (Andersen). Coordinates are Cartesian.

A molecule that nearly fits, but has turned further than in any step, comes from another frame. Its
old bonds say nothing then, and it is moved along its new ones.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.triples import Triple, add_to_row, cross, dot, minus, mix, row_of
from ..._runtime.jit import inlined, kernel
from .clusters import Clusters, Triangles

TOLERANCE = 1e-13  # relative
MOST_SWEEPS = 5000
NEARLY_FITS = 0.15  # of a length


class Periods(NamedTuple):
    vectors: np.ndarray  # (3, 3), zero along an open axis
    duals: np.ndarray  # (3, 3): an offset times row n counts vector n
    safe: float  # no shorter offset needs wrapping


@inlined
def arm_between(periods: Periods, positions: np.ndarray, i: int, j: int) -> Triple:
    """From i to the nearest image of j."""
    arm = mix(1.0, row_of(positions, j), -1.0, row_of(positions, i))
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
def _nearly_fits(bond: Triple, squared_length: float) -> bool:
    return abs(dot(bond, bond) - squared_length) < 2 * NEARLY_FITS * squared_length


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
        new_b, new_c = arm_between(periods, new, a, b), arm_between(periods, new, a, c)
        ab, ac = xb**2 + (yb - ya) ** 2, xc**2 + (yc - ya) ** 2  # squared lengths
        bc = (xb - xc) ** 2 + (yb - yc) ** 2
        across = minus(new_c, new_b)
        misfit = abs(dot(new_b, new_b) - ab) + abs(dot(new_c, new_c) - ac)
        if misfit + abs(dot(across, across) - bc) < 1e-12:
            continue
        old_b, old_c = arm_between(periods, old, a, b), arm_between(periods, old, a, c)
        normal, new_normal = cross(old_b, old_c), cross(new_b, new_c)
        fits = _nearly_fits(new_b, ab) and _nearly_fits(new_c, ac) and _nearly_fits(across, bc)
        if fits and (has_turned(old_b, new_b) or has_turned(normal, new_normal)):
            old_b, old_c, normal = new_b, new_c, new_normal
        length = math.sqrt(dot(old_b, old_b))
        ex = mix(1 / length, old_b, 0.0, old_b)
        ez = mix(1 / math.sqrt(dot(normal, normal)), normal, 0.0, normal)
        ey = cross(ez, ex)
        from_a = mix(mb, new_b, mc, new_c)  # to the centre of mass
        at_b, at_c = mix(1.0, new_b, -1.0, from_a), mix(1.0, new_c, -1.0, from_a)
        zb, zc = dot(at_b, ez), dot(at_c, ez)
        sin_phi = -dot(from_a, ez) / ya
        cos_phi = math.sqrt(1 - sin_phi**2)
        sin_psi = (zb - zc - (yb - yc) * sin_phi) / ((xb - xc) * cos_phi)
        cos_psi = math.sqrt(1 - sin_psi**2)
        lean = sin_psi * sin_phi
        bx = xb * cos_psi
        by = yb * cos_phi - xb * lean
        cx = xc * cos_psi
        cy = yc * cos_phi - xc * lean
        old_cx, old_cy = mc * dot(old_c, ex), mc * dot(old_c, ey)
        alpha = mb * length * bx + old_cx * cx + old_cy * cy
        beta = mb * length * by + old_cx * cy - old_cy * cx
        gamma = mb * length * dot(at_b, ey) + old_cx * dot(at_c, ey) - old_cy * dot(at_c, ex)
        root = math.sqrt(alpha**2 + beta**2 - gamma**2)
        scale = 1 / (alpha**2 + beta**2)
        if not root >= 0:
            return n
        sin, cos = (alpha * gamma - beta * root) * scale, (beta * gamma + alpha * root) * scale
        ex, ey = mix(cos, ex, sin, ey), mix(-sin, ex, cos, ey)
        move_b = mix(1.0, mix(bx, ex, by, ey), 1.0, mix(zb, ez, -1.0, at_b))
        move_c = mix(1.0, mix(cx, ex, cy, ey), 1.0, mix(zc, ez, -1.0, at_c))
        add_to_row(new, a, 1.0, mix(ya * cos_phi, ey, 1.0, mix(ya * sin_phi, ez, 1.0, from_a)))
        add_to_row(new, b, 1.0, move_b)
        add_to_row(new, c, 1.0, move_c)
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
        ma, mb, mc = row_of(triangles.table, n)
        wa, wb, wc = mb * mc, ma * mc, ma * mb  # in proportion to the inverse masses
        ab, ac = arm_between(periods, positions, a, b), arm_between(periods, positions, a, c)
        bc = mix(1.0, ac, -1.0, ab)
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
        fits = are_positions
        turned = False
        for k in range(starts[n], starts[n + 1]):
            i, j = pairs[k, 0], pairs[k, 1]
            arm = arm_between(periods, old, i, j)
            now = mix(inverse[j], row_of(values, j), -inverse[i], row_of(values, i))
            if are_positions:
                now = arm_between(periods, values, i, j)
                fits &= _nearly_fits(now, lengths[k] ** 2)
                turned |= has_turned(arm, now)
            size = max(size, lengths[k] * math.sqrt(dot(now, now)))
            for c in range(3):
                before[k, c], after[k, c] = arm[c], now[c]
        if fits and turned:
            for k in range(starts[n], starts[n + 1]):
                for c in range(3):
                    before[k, c] = after[k, c]
        for sweep in range(MOST_SWEEPS + 1):
            settled = True
            for k in range(starts[n], starts[n + 1]):
                i = pairs[k, 0]
                j = pairs[k, 1]
                arm = row_of(before, k)
                now = mix(
                    1.0,
                    row_of(after, k),
                    1.0,
                    mix(inverse[j], row_of(shifts, j), -inverse[i], row_of(shifts, i)),
                )
                misfit, slope = dot(now, arm), dot(arm, arm)
                if are_positions:
                    misfit = (dot(now, now) - lengths[k] ** 2) / 2
                    slope = dot(now, arm)
                if not abs(misfit) <= TOLERANCE * size:
                    if sweep == MOST_SWEEPS or not slope > 0:
                        return n
                    impulse, settled = misfit / (slope * (inverse[i] + inverse[j])), False
                    add_to_row(shifts, i, impulse, arm)
                    add_to_row(shifts, j, -impulse, arm)
            if settled:
                break
    for i in range(len(inverse)):
        if inverse[i]:
            add_to_row(values, i, inverse[i] if are_positions else 1.0, row_of(shifts, i))
    return -1
