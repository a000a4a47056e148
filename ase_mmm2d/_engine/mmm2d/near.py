"""The pair loop of the near formula.

It works on tiles: two consecutive sites i against LANES sites j, in one wide vector.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    LANES,
    Vector,
    bits,
    halves,
    item,
    join,
    keep,
    lane_numbers,
    load,
    poll,
    rint,
    rsqrt,
    splat,
    splat_like,
    store,
    total,
)
from ..contacts import ContactLog, is_full, note_contact
from .near_fit import (
    ENDS_PLANE,
    ENDS_POLYNOMIAL,
    ENDS_ROW,
    EVEN,
    IMAGE_SQUARED,
    MIRRORED_STRAINS,
    OBLIQUE_STRAINS,
    ODD,
    NearTables,
)


class NearPairs(NamedTuple):
    """Site i, from `begin` to `end`, pairs with those from partners[0, i] to partners[1, i]."""

    sites: np.ndarray  # (4, padded)
    partners: np.ndarray  # both rows rise with i
    begin: int
    end: int
    contact_radius: float


class NearSums(NamedTuple):
    field: np.ndarray  # (4, padded)
    virial: np.ndarray  # (3,)
    log: ContactLog


@inlined
def _tile_rows(first: float, second: float) -> Vector:
    return join(splat(first), splat(second))


@inlined
def _tile_columns(array: np.ndarray, row: int, j: int) -> Vector:
    values = load(array, (row, j))
    return join(values, values)


@inlined
def _add_to_rows(array: np.ndarray, row: int, i: int, tile: Vector) -> None:
    """Sum a tile over j into array[row, i] and array[row, i + 1]."""
    first, second = halves(tile)
    array[row, i] += total(first)
    array[row, i + 1] += total(second)


@inlined
def _add_to_columns(array: np.ndarray, row: int, j: int, weight: Vector, tile: Vector) -> None:
    """Sum weight × tile over i into array[row, j:]."""
    weights, values = halves(weight), halves(tile)
    sums = load(array, (row, j)) + weights[0] * values[0] + weights[1] * values[1]
    store(array, (row, j), sums)


@inlined
def _row(
    coefficients: np.ndarray, marks: np.ndarray, m: int, n: int, u: Vector
) -> tuple[Vector, Vector, int]:
    """Evaluate the powers of u from term n on. Give their sum, its derivative and the next term."""
    row = splat_like(u, item(coefficients, (m, n)))
    if item(marks, (m, n)) >= ENDS_ROW:
        return row, splat_like(u, 0.0), n + 1
    n += 1
    row, by_u = row * u + item(coefficients, (m, n)), row
    while item(marks, (m, n)) < ENDS_ROW:
        n += 1
        by_u = by_u * u + row
        row = row * u + item(coefficients, (m, n))
    return row, by_u, n + 1


@inlined
def _polynomial(
    coefficients: np.ndarray, marks: np.ndarray, m: int, u: Vector, v: Vector, w: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Polynomial m of `NearTables` and its derivatives by u, v and w, by Horner's rule.

    The loops end on marks, not on counts, or LLVM would unroll them at a loss.
    """
    zero = splat_like(u, 0.0)
    value, by_u, by_v, by_w = zero, zero, zero, zero
    n = 0
    while True:
        plane, plane_by_u, n = _row(coefficients, marks, m, n, u)
        plane_by_v = zero
        while item(marks, (m, n - 1)) < ENDS_PLANE:
            row, row_by_u, n = _row(coefficients, marks, m, n, u)
            plane_by_v = plane_by_v * v + plane
            plane = plane * v + row
            plane_by_u = plane_by_u * v + row_by_u
        by_w = by_w * w + value
        value = value * w + plane
        by_u = by_u * w + plane_by_u
        by_v = by_v * w + plane_by_v
        if item(marks, (m, n - 1)) >= ENDS_POLYNOMIAL:
            return value, by_u, by_v, by_w


@inlined
def _two_polynomials(
    coefficients: np.ndarray, marks: np.ndarray, m: int, u: Vector, v: Vector, w: Vector
) -> tuple[Vector, Vector]:
    """Evaluate polynomials m and m + 1 side by side, which takes no longer than one."""
    zero = splat_like(u, 0.0)
    first = zero
    second = zero
    n = 0
    while True:
        first_plane, second_plane = zero, zero
        while True:
            first_row = splat_like(u, item(coefficients, (m, n)))
            second_row = splat_like(u, item(coefficients, (m + 1, n)))
            while item(marks, (m, n)) < ENDS_ROW:
                n += 1
                first_row = first_row * u + item(coefficients, (m, n))
                second_row = second_row * u + item(coefficients, (m + 1, n))
            first_plane, second_plane = first_plane * v + first_row, second_plane * v + second_row
            n += 1
            if item(marks, (m, n - 1)) >= ENDS_PLANE:
                break
        first, second = first * w + first_plane, second * w + second_plane
        if item(marks, (m, n - 1)) >= ENDS_POLYNOMIAL:
            return first, second


@inlined
def _near_pairs(
    lattice: Lattice,
    tables: NearTables,
    pairs: NearPairs,
    sums: NearSums,
    stop: np.ndarray,
    with_virial: bool,
) -> None:
    """Add φ = 1/r + φ̃ and −∇φ of each pair to both its sites, φ̃ being a `NearFit`.

    The virial gains Σ q_i q_j dφ/dε, by

        dφ/dε_yy = y ∂φ/∂y + ly ∂φ/∂ly,   dφ/dε_xy = y ∂φ/∂x + ly ∂φ/∂shift,
        dφ/dε_xx = −φ − z ∂φ/∂z − dφ/dε_yy   (φ scales as 1/length).

    """
    lx, shift, ly = lattice
    images, coefficients, marks, depth = tables
    sites, partners, begin, end, contact_radius = pairs
    field, virial, log = sums
    scale_u, scale_v, scale_w, scale_xy = 8 / lx**2, 8 / ly**2, 2 / depth**2, 4 / (lx * ly)
    lanes = join(lane_numbers(), lane_numbers())
    zero = splat_like(lanes, 0.0)
    has_odd_part = marks[ODD, 0] < ENDS_POLYNOMIAL or coefficients[ODD, 0] != 0.0
    for i in range(begin, end, 2):
        if poll(stop) or is_full(log):
            break
        other = min(i + 1, end - 1)
        first = _tile_rows(partners[0, i], partners[0, other])
        last = _tile_rows(partners[1, i], partners[1, other] if other > i else 0)
        xi, yi = _tile_rows(sites[0, i], sites[0, other]), _tile_rows(sites[1, i], sites[1, other])
        zi, qi = _tile_rows(sites[2, i], sites[2, other]), _tile_rows(sites[3, i], sites[3, other])
        sum_phi, sum_x, sum_y, sum_z = zero, zero, zero, zero
        trace, along_y, sheared = zero, zero, zero
        for j in range(partners[0, i], partners[1, other], LANES):
            paired = (lanes + j >= first) & (lanes + j < last)
            y = yi - _tile_columns(sites, 1, j)
            row = rint(y * (1 / ly))
            y = y - row * ly
            x = xi - _tile_columns(sites, 0, j) - row * shift
            x = x - rint(x * (1 / lx)) * lx
            z = keep(paired, zi - _tile_columns(sites, 2, j))
            qj = _tile_columns(sites, 3, j)
            xx, yy, zz = x * x, y * y, z * z

            squared = xx + yy + zz
            touching = bits(paired & (squared < contact_radius**2))
            lane = 0
            while touching:
                if touching & 1:
                    note_contact(log, i + lane // LANES, j + lane % LANES)
                touching, lane = touching >> 1, lane + 1
            phi = keep(squared >= contact_radius**2, rsqrt(squared))
            cubes = phi * phi * phi
            # Σ n/r³ over the images n, and the lattice's own part of the virial.
            moment_x, moment_y, stretch, shear = zero, zero, zero, zero
            for n in range(len(images)):
                nx, ny = item(images, (n, 0)), item(images, (n, 1))
                middle, lean = squared + item(images, (n, IMAGE_SQUARED)), x * nx + y * ny
                ahead, behind = rsqrt(middle + 2.0 * lean), rsqrt(middle - 2.0 * lean)
                square, cube_behind = ahead * ahead, behind * behind * behind
                even, odd = square * ahead + cube_behind, square * ahead - cube_behind
                phi, cubes = phi + (ahead + behind), cubes + even
                moment_x, moment_y = moment_x + odd * nx, moment_y + odd * ny
                stretch, shear = stretch - even * (ny * ny), shear - even * (nx * ny)
            stretch, shear = stretch - moment_y * y, shear - moment_y * x

            u, v, w = xx * scale_u - 1.0, yy * scale_v - 1.0, zz * scale_w - 1.0
            xy = x * y * scale_xy
            value, by_u, by_v, by_w = _polynomial(coefficients, marks, EVEN, u, v, w)
            if has_odd_part:
                odd, odd_by_u, odd_by_v, odd_by_w = _polynomial(coefficients, marks, ODD, u, v, w)
                value, by_u = value + xy * odd, by_u + xy * odd_by_u
                by_v, by_w = by_v + xy * odd_by_v, by_w + xy * odd_by_w
                moment_x, moment_y = moment_x - odd * scale_xy * y, moment_y - odd * scale_xy * x
            phi = keep(paired, phi + value)
            ex = keep(paired, x * (cubes - by_u * (2 * scale_u)) + moment_x)
            ey = keep(paired, y * (cubes - by_v * (2 * scale_v)) + moment_y)
            ez = z * (cubes - by_w * (2 * scale_w))

            sum_phi, sum_x = sum_phi + qj * phi, sum_x + qj * ex
            sum_y, sum_z = sum_y + qj * ey, sum_z + qj * ez
            _add_to_columns(field, 0, j, qi, phi)
            _add_to_columns(field, 1, j, 0.0 - qi, ex)
            _add_to_columns(field, 2, j, 0.0 - qi, ey)
            _add_to_columns(field, 3, j, 0.0 - qi, ez)
            if with_virial:
                even, odd = _two_polynomials(coefficients, marks, MIRRORED_STRAINS, u, v, w)
                stretch, shear = stretch + even, shear + odd * xy
                odd, even = _two_polynomials(coefficients, marks, OBLIQUE_STRAINS, u, v, w)
                stretch, shear = stretch + odd * xy, shear + even
                trace = trace + qj * (z * ez - phi)
                along_y = along_y + qj * keep(paired, stretch - y * ey)
                sheared = sheared + qj * keep(paired, shear - y * ex)
        _add_to_rows(field, 0, i, sum_phi)
        _add_to_rows(field, 1, i, sum_x)
        _add_to_rows(field, 2, i, sum_y)
        _add_to_rows(field, 3, i, sum_z)
        if with_virial:
            virial[0] += total(qi * (trace - along_y))
            virial[1] += total(qi * along_y)
            virial[2] += total(qi * sheared)


@kernel
def near_pairs(
    lattice: Lattice,
    tables: NearTables,
    pairs: NearPairs,
    sums: NearSums,
    stop: np.ndarray,
    with_virial: bool,
) -> None:
    """Run `_near_pairs`, compiled twice so that forces alone do not pay for the virial."""
    if with_virial:
        _near_pairs(lattice, tables, pairs, sums, stop, True)
    else:
        _near_pairs(lattice, tables, pairs, sums, stop, False)
