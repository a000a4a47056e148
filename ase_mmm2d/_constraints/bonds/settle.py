"""Holds the bonds of triangles at their lengths, in closed form.

Positions are moved along the bonds as they were before the step, in inverse proportion to the
masses. That is SHAKE (Ryckaert, Ciccotti and Berendsen), which SETTLE (Miyamoto and Kollman) solves
for a triangle; momenta are projected as in RATTLE (Andersen).

A molecule that nearly fits, but has turned further than in any step, comes from another frame. Its
old bonds say nothing then, and it is moved along its new ones.
"""

import numpy as np

from ..._geometry.triples import (
    Triples,
    cross,
    dot,
    either,
    minus,
    mix,
    plus,
    put_triples,
    scaled,
    triples_in,
)
from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    EVERY_LANE,
    LANES,
    Rows,
    Vector,
    bits,
    first_lane,
    listed_rows,
    load_rows,
    rsqrt,
    run_of_rows,
    splat,
    sqrt,
)
from ..._runtime.team import share_of
from .bond_vectors import PeriodicCell, bond_vectors_in_lanes, keeps_direction, nearly_fits
from .clusters import Triangles

_Arms = tuple[Triples, Triples]  # from a to b and to c
_Shape = tuple[Vector, Vector, Vector, Vector, Vector]  # y_a, x_b, y_b, x_c, y_c
_EXACT = 1e-12  # Å²; a triangle that fits so well is left as it is


@inlined
def _corners(triangles: Triangles, rows: Rows) -> tuple[Rows, Rows, Rows]:
    atoms = triangles.atoms
    return listed_rows(atoms, rows, 0), listed_rows(atoms, rows, 1), listed_rows(atoms, rows, 2)


@inlined
def _arms(cell: PeriodicCell, positions: np.ndarray, a: Rows, b: Rows, c: Rows) -> _Arms:
    start = triples_in(positions, a, 0)
    to_b = bond_vectors_in_lanes(cell, start, triples_in(positions, b, 0))
    return to_b, bond_vectors_in_lanes(cell, start, triples_in(positions, c, 0))


@inlined
def _fit(arms: _Arms, shape: _Shape) -> tuple[Vector, Vector]:
    """Tell which triangles have their shape exactly, and which nearly."""
    ya, xb, yb, xc, yc = shape
    ab, ac = arms
    bc = minus(ac, ab)
    squares = (
        xb * xb + (yb - ya) * (yb - ya),
        xc * xc + (yc - ya) * (yc - ya),
        (xb - xc) * (xb - xc) + (yb - yc) * (yb - yc),
    )
    misfits = minus((dot(ab, ab), dot(ac, ac), dot(bc, bc)), squares)
    nearly = nearly_fits(ab, squares[0]) & nearly_fits(ac, squares[1]) & nearly_fits(bc, squares[2])
    return dot(misfits, misfits) < _EXACT**2, nearly


@inlined
def _directions(old: _Arms, new: _Arms, nearly_fit: Vector) -> _Arms:
    """Choose the old bonds to move along, or the new ones for a molecule from another frame."""
    steady = keeps_direction(old[0], new[0]) & keeps_direction(cross(*old), cross(*new))
    to_b = either(steady, old[0], either(nearly_fit, new[0], old[0]))
    return to_b, either(steady, old[1], either(nearly_fit, new[1], old[1]))


@inlined
def _moves(
    old: _Arms, new: _Arms, mb: Vector, mc: Vector, shape: _Shape
) -> tuple[Triples, Triples, Triples]:
    """Give the moves of a, b and c that restore the shape, or NaN where there are none.

    Forces along the old bonds keep the centre of mass and the heights over the old plane, which
    fixes the tilt. They have no torque, Σ m r_old × (r − r_new) = 0, which fixes the turn θ in that
    plane by α sin θ + β cos θ = γ.
    """
    (old_b, old_c), (new_b, new_c) = old, new
    ya, xb, yb, xc, yc = shape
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
    return move_a, move_b, move_c


@kernel
def settle_positions(
    part: Part, cell: PeriodicCell, triangles: Triangles, old: np.ndarray, new: np.ndarray
) -> int:
    """Give each triangle in `new` its shape. Returns the first that has no solution, or −1."""
    table, still = triangles.table, (splat(0.0), splat(0.0), splat(0.0))
    assert old.shape[1] == new.shape[1] == triangles.atoms.shape[1] == 3 and table.shape[1] == 8
    begin, end = share_of(part, len(table))
    for first in range(np.intp(begin), np.intp(end), LANES):
        rows = run_of_rows(first, len(table) - 1)
        a, b, c = _corners(triangles, rows)
        mb, mc = load_rows(table, rows, 1), load_rows(table, rows, 2)
        shape = (load_rows(table, rows, 3), load_rows(table, rows, 4), *triples_in(table, rows, 5))
        arms = _arms(cell, new, a, b, c)
        fits, nearly_fit = _fit(arms, shape)
        directions = _directions(_arms(cell, old, a, b, c), arms, nearly_fit)
        moves = _moves(directions, arms, mb, mc, shape)
        is_solved = either(fits, still, moves[0])[0] < np.inf
        if bits(is_solved) != EVERY_LANE:
            return first + first_lane(~bits(is_solved))
        for corner, move in ((a, moves[0]), (b, moves[1]), (c, moves[2])):
            put_triples(new, corner, plus(triples_in(new, corner, 0), either(fits, still, move)))
    return -1


@kernel
def settle_momenta(
    part: Part, cell: PeriodicCell, triangles: Triangles, positions: np.ndarray, momenta: np.ndarray
) -> int:
    """Add the three impulses along a triangle's sides after which no side changes its length.

    Returns the first triangle for which there are none, or −1.
    """
    table = triangles.table
    assert positions.shape[1] == momenta.shape[1] == triangles.atoms.shape[1] == 3
    assert table.shape[1] == 8
    begin, end = share_of(part, len(table))
    for start in range(np.intp(begin), np.intp(end), LANES):
        rows = run_of_rows(start, len(table) - 1)
        a, b, c = _corners(triangles, rows)
        ma, mb, mc = triples_in(table, rows, 0)
        wa, wb, wc = mb * mc, ma * mc, ma * mb  # in proportion to the inverse masses
        ab, ac = _arms(cell, positions, a, b, c)
        bc = minus(ac, ab)
        pa, pb, pc = triples_in(momenta, a, 0), triples_in(momenta, b, 0), triples_in(momenta, c, 0)
        va, vb, vc = scaled(wa, pa), scaled(wb, pb), scaled(wc, pc)
        rates = dot(ab, minus(vb, va)), dot(ac, minus(vc, va)), dot(bc, minus(vc, vb))
        first = (wa + wb) * dot(ab, ab), wa * dot(ab, ac), 0.0 - wb * dot(ab, bc)
        second = first[1], (wa + wc) * dot(ac, ac), wc * dot(ac, bc)
        third = first[2], second[2], (wb + wc) * dot(bc, bc)
        minors = cross(second, third)
        determinant = dot(first, minors)
        is_solved = splat(0.0) < determinant
        if bits(is_solved) != EVERY_LANE:
            return start + first_lane(~bits(is_solved))
        inverse = 1.0 / determinant
        s, t = dot(rates, minors) * inverse, dot(rates, cross(third, first)) * inverse
        u = dot(rates, cross(first, second)) * inverse
        put_triples(momenta, a, plus(pa, mix(s, ab, t, ac)))
        put_triples(momenta, b, plus(pb, minus(scaled(u, bc), scaled(s, ab))))
        put_triples(momenta, c, minus(pc, mix(t, ac, u, bc)))
    return -1
