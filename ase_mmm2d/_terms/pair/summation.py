"""Pair potentials, summed over kept lists of neighbours."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._geometry.lattice import COINCIDENT
from ..._geometry.neighbours.kept import KeptLists, ListedPart
from ..._geometry.neighbours.segments import OWNER, ROW, Segments
from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    LANES,
    LONGEST_SINGLE_OFFSET,
    Precision,
    Vector,
    add_to_records,
    add_totals,
    bits,
    in_precision_of,
    item,
    keep,
    load,
    lookup,
    maximum,
    minimum,
    offsets_from,
    poll,
    rint,
    rsqrt,
    splat_like,
    store,
    total,
)
from ..._runtime.team import Arrays, Workers
from ..._runtime.vector_math import exp2
from ..bound import Finish, Placement, TermSums
from .potential import Curve, Potential

_POWERS, _EXPONENTIAL, _SPLINE, _SWITCHED = range(4)


_CUTOFF, _LEAST, _A, _SIGMA, _RATE, _C12, _C6, _C8, _CONSTANT, _SLOPE = range(10)
_PER_PIECE, _FIRST, _SWITCH_START, _PER_SWITCH, _IN_SQUARES = range(10, 15)
_TOO_CLOSE = len(Potential._fields)  # a last column: the square of the least distance let in
_X, _Y, _Z, _SQUARED, _INVERSE, _WALL, _ENERGY, _PUSH = range(8)  # rows of the work array
_LOG2_E = math.log2(math.e)
_ALIKE = 1.0, 1.0, 1.0, 1.0
_ROUNDING = 1.5e-6  # of a pair's force in single precision; r⁻¹³ magnifies that of r
_LEAST_LEEWAY = 2e-6  # eV/Å
_FEW_SITES = 256  # they gain nothing from it
_CHUNK = 32  # vectors
_COULOMB_SECONDS_A_SITE = 2.5e-7  # at the least; the caller is at that between start and finish


class PairSum:
    """`curves` go with the rows of the lists."""

    def __init__(self, name: str, lists: KeptLists, curves: list[Curve]) -> None:
        self._name, self._lists = name, lists
        rows = []
        first_piece = 0
        for potential, pieces in curves:
            too_close = max(potential.least * (1 - 1e-12), COINCIDENT) ** 2
            rows.append((*potential._replace(first_piece=first_piece), too_close))
            first_piece += len(pieces)
        self._table = np.array(rows, dtype=float)
        pieces = np.concatenate([curve.pieces for curve in curves]).ravel()
        self._tables: dict[type, tuple[np.ndarray, np.ndarray]] = {
            np.float64: (self._table, pieces)
        }
        is_near = self._table[:, _CUTOFF].max() < LONGEST_SINGLE_OFFSET / 2
        self._suits_singles = not len(pieces) and is_near and np.abs(self._table).max() < 1e20
        if self._suits_singles:
            self._tables[np.float32] = self._table.astype(np.float32), pieces.astype(np.float32)
        self._rounding = 0.0  # the RMS force error of single precision, as last estimated
        if len(pieces):
            self._form = _SPLINE
        elif self._table[:, _PER_SWITCH].any():
            self._form = _SWITCHED
        else:
            self._form = _EXPONENTIAL if self._table[:, _A].any() else _POWERS

    def start(self, placement: Placement, workers: Workers) -> Finish:
        precision = np.float32 if self._may_be_single(placement) else np.float64
        parts = self._start(placement, workers, precision)

        def finish(sums: TermSums) -> float:
            results = parts()
            squares = sum(float(result[2][0]) for result in results)
            rounding = _ROUNDING * math.sqrt(2 * squares / len(placement.sites))
            if precision is np.float32 and not rounding <= placement.leeway:
                results = self._start(placement, workers, np.float64)()
            self._rounding = rounding
            energy = 0.0
            for origins, entries, _, moments, *virials in results:
                energy += fold(origins, entries, sums.per_site)
                if placement.wants_virial:
                    sums.virial[:] -= moments
                if virials:
                    _fold_virials(origins, virials[0], virials[1], sums.site_virials)
            return energy

        return finish

    def _may_be_single(self, placement: Placement) -> bool:
        """Going by the last evaluation. The virial's moments would magnify the rounding."""
        return (
            placement.leeway >= max(_LEAST_LEEWAY, 1.2 * self._rounding)
            and self._suits_singles
            and len(placement.sites) >= _FEW_SITES
            and not placement.wants_virial
        )

    def _start(
        self, placement: Placement, workers: Workers, precision: Precision
    ) -> Callable[[], list[Arrays]]:
        lattice, sites = placement.lattice, placement.sites
        meanwhile = _COULOMB_SECONDS_A_SITE * len(sites)
        task = functools.partial(self._sum_part, placement)
        return self._lists.start(lattice, sites, workers, task, meanwhile, precision)

    def _sum_part(self, placement: Placement, part: ListedPart, stop: np.ndarray) -> Arrays:
        """The entries' origins and sums, Σ force² of the pairs, the moments, and any virials."""
        precision = part.sums.dtype.type
        work = part.scratch.take("chunk", (8, (_CHUNK + 1) * LANES), precision)
        table, pieces = self._tables[precision]
        virials = None
        if placement.wants_site_virials:
            virials = np.zeros_like(part.sums), np.zeros_like(part.sums)
        vector, j, squares = _sum_pairs(
            part.segments, table, pieces, self._form, part.sites, part.sums, virials, work, stop
        )
        if vector >= 0 and precision is np.float64:
            raise self._too_close(part, vector, j)
        moments = np.zeros((3, 3))
        if placement.wants_virial:
            add_moments(part.sites, part.sums, len(part.origins), moments)
        return part.origins, part.sums, np.array([squares]), moments, *(virials or ())

    def _too_close(self, part: ListedPart, vector: int, j: int) -> SlabError:
        i, row = part.segments.table[vector, [OWNER, ROW]]
        sites = part.sites.reshape(-1, 4)
        least = self._table[row, _LEAST]
        first, second = sorted(part.origins[[i, j]])
        fault = (
            f"below the start of its table at {least:g} Å. Extend the table, or check the time step"
        )
        if least < COINCIDENT:
            fault = "where the force has no value. Move them apart, or list the pair in exclusions"
        distance = np.linalg.norm(sites[i, :3] - sites[j, :3])
        return SlabError(
            f"{self._name}: atoms {first} and {second} are {distance:.4g} Å apart, {fault}."
        )


@inlined
def _switch(table: np.ndarray, row: int, r: Vector, inverse: Vector) -> tuple[Vector, Vector]:
    """S and −S'/r."""
    start, scale = item(table, (row, _SWITCH_START)), item(table, (row, _PER_SWITCH))
    if item(table, (row, _IN_SQUARES)):
        u = maximum((r * r - start) * scale, splat_like(r, 0.0))
        return 1.0 - u * u * (3.0 - 2.0 * u), u * (1.0 - u) * (12.0 * scale)
    u = maximum((r - start) * scale, splat_like(r, 0.0))
    hump = u * (1.0 - u)
    return 1.0 - u * u * u * (10.0 - u * (15.0 - 6.0 * u)), hump * hump * inverse * (30.0 * scale)


@inlined
def _potential(
    table: np.ndarray, row: int, pieces: np.ndarray, form: int, work: np.ndarray, at: int
) -> tuple[Vector, Vector]:
    """V and −V'/r, as `Potential` has it."""
    inverse = load(work, (_INVERSE, at))
    r = load(work, (_SQUARED, at)) * inverse
    slope = item(table, (row, _SLOPE))
    energy = r * slope + item(table, (row, _CONSTANT))
    if form == _SPLINE:
        per_piece = item(table, (row, _PER_PIECE))
        t = (
            minimum(r, splat_like(r, item(table, (row, _CUTOFF)))) - item(table, (row, _LEAST))
        ) * per_piece
        n = maximum(rint(t - 0.5), splat_like(r, 0.0))
        a, b, c, d = lookup(pieces, n + item(table, (row, _FIRST)))
        t = t - n
        rise = ((3.0 * a * t + 2.0 * b) * t + c) * per_piece + slope
        return energy + (((a * t + b) * t + c) * t + d), (0.0 - rise) * inverse
    second = inverse * inverse
    sixth = second * second * second
    steep, eighth = sixth * item(table, (row, _C12)), second * item(table, (row, _C8))
    c6 = item(table, (row, _C6))
    energy = energy + sixth * (steep - eighth - c6)
    push = sixth * second * (12.0 * steep - 8.0 * eighth - 6.0 * c6)
    if form == _POWERS:
        return energy, push - slope * inverse
    if form == _SWITCHED:
        share, fall = _switch(table, row, r, inverse)
        return energy * share, push * share + energy * fall
    wall = load(work, (_WALL, at))
    return energy + wall, push + (wall * item(table, (row, _RATE)) - slope) * inverse


@kernel
def _sum_pairs(
    segments: Segments,
    table: np.ndarray,
    pieces: np.ndarray,
    form: int,
    sites: np.ndarray,
    sums: np.ndarray,
    virials: tuple[np.ndarray, np.ndarray] | None,
    work: np.ndarray,
    stop: np.ndarray,
) -> tuple[int, int, float]:
    """Add V/2 and the force of each listed pair to both its entries.

    `virials` get half of r ⊗ r V'/r likewise, as xx, yy, xy and as zz, xz, yz. Numba compiles that
    only for those who give them.

    Returns the vector and the entry of a pair that is too close, or −1; and Σ force². A chunk goes
    through several short loops, whose turns the processor overlaps; in one long loop it would wait.
    """
    listed, vectors, scales = segments
    squares = 0.0
    for first in range(0, len(vectors), _CHUNK):
        if poll(stop):
            break
        count = min(_CHUNK, len(vectors) - first)
        for n in range(count):
            i, row = item(vectors, (first + n, OWNER)), item(vectors, (first + n, ROW))
            x, y, z, spare = offsets_from(listed, (0, (first + n) * LANES), sites, i)
            squared = spare + x * x + y * y + z * z
            for c, values in enumerate((x, y, z, squared)):
                store(work, (c, n * LANES), values)
            touching = bits(squared < item(table, (row, _TOO_CLOSE)))
            if touching:
                lane = 0
                while not touching >> lane & 1:
                    lane += 1
                return first + n, listed[0, (first + n) * LANES + lane], np.inf
        for at in range(0, count * LANES, LANES):
            store(work, (_INVERSE, at), rsqrt(load(work, (_SQUARED, at))))
        if form == _EXPONENTIAL:
            for n in range(count):
                row = item(vectors, (first + n, ROW))
                at = n * LANES
                r = load(work, (_SQUARED, at)) * load(work, (_INVERSE, at))
                rate = _LOG2_E * item(table, (row, _RATE))
                wall = exp2((item(table, (row, _SIGMA)) - r) * rate)
                store(work, (_WALL, at), wall * item(table, (row, _A)))
        strengths = in_precision_of(work, 0.0)
        for n in range(count):
            row, at = item(vectors, (first + n, ROW)), n * LANES
            paired = load(work, (_SQUARED, at)) < item(table, (row, _CUTOFF)) ** 2
            energy, push = _potential(table, row, pieces, form, work, at)
            store(work, (_ENERGY, at), keep(paired, energy * (0.5 * item(scales, first + n))))
            push = keep(paired, push * item(scales, first + n))
            store(work, (_PUSH, at), push)
            strengths = strengths + push * push * load(work, (_SQUARED, at))
        squares += total(strengths)
        for n in range(count):
            at = n * LANES
            push = load(work, (_PUSH, n * LANES))
            x, y, z = load(work, (_X, at)), load(work, (_Y, at)), load(work, (_Z, at))
            columns = load(work, (_ENERGY, at)), push * x, push * y, push * z
            add_to_records(listed, (0, (first + n) * LANES), sums, columns, (1.0, -1.0, -1.0, -1.0))
            add_totals(sums, 4 * item(vectors, (first + n, OWNER)), columns, _ALIKE)
        if virials is not None:
            for n in range(count):
                at, owner = n * LANES, 4 * item(vectors, (first + n, OWNER))
                x, y, z = load(work, (_X, at)), load(work, (_Y, at)), load(work, (_Z, at))
                half = -0.5 * load(work, (_PUSH, at))
                in_plane = half, half * x * x, half * y * y, half * x * y
                others = half, half * z * z, half * x * z, half * y * z
                for records, columns in ((virials[0], in_plane), (virials[1], others)):
                    add_to_records(listed, (0, (first + n) * LANES), records, columns, _ALIKE)
                    add_totals(records, owner, columns, _ALIKE)
    return -1, -1, squares


@kernel
def add_moments(sites: np.ndarray, sums: np.ndarray, count: int, moments: np.ndarray) -> None:
    """moments = Σ r ⊗ F over the entries, images included, which is −dE/dε."""
    xx = yy = zz = xy = xz = yz = 0.0
    for n in range(0, 4 * count, 4):
        x, y, z = item(sites, n), item(sites, n + 1), item(sites, n + 2)
        fx, fy, fz = item(sums, n + 1), item(sums, n + 2), item(sums, n + 3)
        xx, yy, zz = xx + x * fx, yy + y * fy, zz + z * fz
        xy, xz, yz = xy + x * fy, xz + x * fz, yz + y * fz
    for n, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
        moments[n // 3, n % 3] = value


@kernel
def fold(origins: np.ndarray, entries: np.ndarray, per_site: np.ndarray) -> float:
    """per_site[origins[n]] += the four values of entry n. Returns the sum of the first ones."""
    energy = 0.0
    for n in range(len(origins)):
        for c in range(4):
            per_site[np.uintp(origins[n]), c] += item(entries, 4 * n + c)
        energy += item(entries, 4 * n)
    return energy


@kernel
def _fold_virials(
    origins: np.ndarray, in_plane: np.ndarray, others: np.ndarray, site_virials: np.ndarray
) -> None:
    """`fold`, for the `virials` of `_sum_pairs`."""
    for n in range(len(origins)):
        xx, yy, xy = in_plane[4 * n + 1], in_plane[4 * n + 2], in_plane[4 * n + 3]
        zz, xz, yz = others[4 * n + 1], others[4 * n + 2], others[4 * n + 3]
        for c, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
            site_virials[origins[n], c // 3, c % 3] += value
