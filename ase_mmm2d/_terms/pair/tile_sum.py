"""The kernel that sums a pair potential over the tiles of kept lists."""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import COINCIDENT
from ..._geometry.neighbours.segments import LAST, OWNER, Segments
from ..._geometry.neighbours.tiles import (
    CHUNK,
    Columns,
    add_to_neighbours,
    add_to_owners,
    no_sums,
    offsets_to,
    owners_at,
    plus_tile,
)
from ..._geometry.triples import Triples
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    GROUP,
    TILE,
    Precision,
    Vector,
    accumulate,
    add_to_records,
    bits,
    by_owner,
    fetch_records,
    for_neighbours,
    for_owners,
    is_single,
    item,
    keep,
    load_tile,
    lookup,
    maximum,
    minimum,
    poll,
    rint,
    rsqrt,
    running_sums,
    splat_like,
    store,
    total,
)
from ..._runtime.vector_math import exp2, first_lane
from .potential import Curve

_X, _Y, _Z, _SQUARED, _INVERSE, _SHARE, _ENERGY, _PUSH = range(8)  # rows of a tile's work table
WORK_SHAPE = CHUNK, 8, TILE
_LOG2_E = math.log2(math.e)
_BLUR_OF_THE_CUTOFF = 1e-6  # of r²; single precision cannot tell on which side such a pair is
_GRID_LENGTH = 0.4  # Å; fixed-point coordinates err as much as a single of this size


class CurveTables(NamedTuple):
    """The curves' `Potential`s: flat, with a record of four for each, and then some of zeros."""

    ends: np.ndarray  # cutoff², the least r² that is let in, constant, slope
    powers: np.ndarray  # c12, c6, c8, and the larger of |V| and |V'| at the cutoff
    walls: np.ndarray  # a, sigma, rate; sigma is moved so that a is ±1
    switches: np.ndarray  # switch_start, per_switch, switch_in_squares
    splines: np.ndarray  # least, cutoff, per_piece, the number of its first piece
    pieces: np.ndarray  # of all splines

    @classmethod
    def of(cls, curves: list[Curve], precision: Precision) -> "CurveTables":
        records = np.zeros((5, len(curves) + GROUP, 4))
        ends, powers, walls, switches, splines = records
        first_piece = 0
        for n, curve in enumerate(curves):
            it, own_pieces = curve
            too_close = max(it.least * (1 - 1e-12), COINCIDENT)
            ends[n] = it.cutoff**2, too_close**2, it.constant, it.slope
            if precision is np.float32:  # a close pair shows in the error, so the test is free
                ends[n, :2] = it.cutoff**2 * (1 + _BLUR_OF_THE_CUTOFF * np.array([1, -1]))
            powers[n] = it.c12, it.c6, it.c8, curve.jump
            walls[n, :3] = np.sign(it.a), it.unit_distance, it.rate
            switches[n, :3] = it.switch_start, it.per_switch, it.switch_in_squares
            if it.cubic or it.quartic:
                switches[n] = it.switch_start, it.cubic, -1.0, it.quartic
            splines[n] = it.least, it.cutoff, it.per_piece, first_piece
            first_piece += len(own_pieces)
        pieces = np.concatenate([curve.pieces for curve in curves]).astype(precision)
        ends, powers, walls, switches, splines = records.astype(precision).reshape(5, -1)
        return cls(ends, powers, walls, switches, splines, pieces.ravel())


class TileJob(NamedTuple):
    """The segments from `first` to `end`, and the arrays of a `ListedDomain`."""

    segments: Segments
    first: int
    end: int
    places: np.ndarray
    sums: np.ndarray
    work: np.ndarray
    stop: np.ndarray


def parts_in_use(curves: list[Curve]) -> tuple[bool | None, ...]:
    """Walls or eighth powers; splines; and slopes or switches.

    Numba leaves out the code for an argument that is None.
    """
    potentials = [curve.potential for curve in curves]
    return (
        any(it.a or it.c8 for it in potentials) or None,
        any(len(curve.pieces) for curve in curves) or None,
        any(it.slope or it.is_switched for it in potentials) or None,
    )


@inlined
def _of_owners(table: np.ndarray, segments: Segments, segment: int) -> tuple[Vector, ...]:
    """The four columns of a table, as each owner has them with the segment's neighbours."""
    return by_owner(fetch_records(segments.rows, GROUP * segment, table))


@inlined
def _measure(job: TileJob, tile: int, owners: Columns, reach: Vector) -> tuple[Vector, ...]:
    """x, y, z, r², 1/r and the share. The last two are zero where a lane is no pair."""
    _, _, listed, patterns, shares = job.segments
    x, y, z, spare = offsets_to(listed, GROUP * tile, job.places, owners)
    squared = spare + x * x + y * y + z * z
    share = keep(squared < reach, load_tile(shares, (item(patterns, tile), 0)))
    return x, y, z, squared, keep(splat_like(share, 0.0) < share, rsqrt(squared)), share


@inlined
def _measured(work: np.ndarray, n: int) -> tuple[Vector, ...]:
    """The same, from the work table."""
    return (
        load_tile(work, (n, _X, 0)),
        load_tile(work, (n, _Y, 0)),
        load_tile(work, (n, _Z, 0)),
        load_tile(work, (n, _SQUARED, 0)),
        load_tile(work, (n, _INVERSE, 0)),
        load_tile(work, (n, _SHARE, 0)),
    )


@inlined
def _distance(work: np.ndarray, n: int) -> Vector:
    return load_tile(work, (n, _SQUARED, 0)) * load_tile(work, (n, _INVERSE, 0))


@inlined
def _put_walls(work: np.ndarray, tiles: int, parameters: tuple[Vector, ...]) -> None:
    """V = a exp(−(r − sigma) rate)."""
    a, sigma, rate, _ = parameters
    for n in range(tiles):
        exponent = (sigma - _distance(work, n)) * (_LOG2_E * rate)
        store(work, (n, _ENERGY, 0), a * exp2(exponent))


@inlined
def _put_splines(
    work: np.ndarray, tiles: int, parameters: tuple[Vector, ...], pieces: np.ndarray
) -> None:
    """V and −V'/r from the cubic pieces."""
    least, cutoff, per_piece, first_piece = parameters
    for n in range(tiles):
        t = (minimum(_distance(work, n), cutoff) - least) * per_piece
        piece = maximum(rint(t - 0.5), splat_like(t, 0.0))
        a, b, c, d = lookup(pieces, piece + first_piece)
        t = t - piece
        fall = ((-3.0 * a * t - 2.0 * b) * t - c) * per_piece
        store(work, (n, _ENERGY, 0), ((a * t + b) * t + c) * t + d)
        store(work, (n, _PUSH, 0), fall * load_tile(work, (n, _INVERSE, 0)))


@inlined
def _powers(inverse: Vector, parameters: tuple[Vector, ...], has_eighth: bool | None) -> Triples:
    """V = c12/r¹² − c6/r⁶ − c8/r⁸, −V'/r, and what V'' would be if none of its parts cancelled."""
    c12, c6, c8, _ = parameters
    second = inverse * inverse
    sixth = second * second * second
    eighth = sixth * second
    if has_eighth is None:  # then c12 is Lennard-Jones's, and not negative
        repulsion = sixth * c12
        push = eighth * (12.0 * repulsion - 6.0 * c6)
        return sixth * (repulsion - c6), push, eighth * (156.0 * repulsion + 42.0 * _magnitude(c6))
    energy = sixth * (sixth * c12 - (second * c8 + c6))
    push = eighth * (sixth * (12.0 * c12) - (second * (8.0 * c8) + 6.0 * c6))
    softer = second * (72.0 * _magnitude(c8)) + 42.0 * _magnitude(c6)
    return energy, push, eighth * (sixth * (156.0 * _magnitude(c12)) + softer)


@inlined
def _magnitude(values: Vector) -> Vector:
    return maximum(values, 0.0 - values)


@inlined
def _switched(
    curve: Triples, r: Vector, inverse: Vector, parameters: tuple[Vector, ...]
) -> Triples:
    """V, −V'/r and a bound on |V''|, with any switch of a `Potential`."""
    (energy, push, stiffness), (start, scale, kind, quartic) = curve, parameters
    zero = splat_like(r, 0.0)
    if bits(kind < 0.0):
        d, cubic = maximum(r - start, zero), scale
        energy += d * d * d * (cubic + d * quartic)
        return energy, push - d * d * (3.0 * cubic + 4.0 * d * quartic) * inverse, stiffness
    if not bits(zero < scale):
        return curve
    if bits(kind >= 1.0):
        u = maximum((r * r - start) * scale, zero)
        on, fading = 1.0 - u * u * (3.0 - 2.0 * u), u * (1.0 - u) * (12.0 * scale)
        bend = (r * r) * (30.0 * scale * scale)
    else:
        u = maximum((r - start) * scale, zero)
        hump = u * (1.0 - u)
        on, fading = (
            1.0 - u * u * u * (10.0 - u * (15.0 - 6.0 * u)),
            hump * hump * inverse * (30.0 * scale),
        )
        bend = 6.0 * scale * scale
    stiffness += _magnitude(energy) * keep(zero < u, bend)
    return energy * on, push * on + energy * fading, stiffness


@inlined
def _add_virials(
    virials: tuple[np.ndarray, np.ndarray],
    listed: np.ndarray,
    owner: int,
    first: int,
    work: np.ndarray,
    tiles: int,
) -> None:
    """Half of r ⊗ r V'/r to both entries of each pair, as xx, yy, xy and as zz, xz, yz."""
    for n in range(tiles):
        x, y = load_tile(work, (n, _X, 0)), load_tile(work, (n, _Y, 0))
        z, half = load_tile(work, (n, _Z, 0)), -0.5 * load_tile(work, (n, _PUSH, 0))
        for records, a, b, c in (
            (virials[0], half * x * x, half * y * y, half * x * y),
            (virials[1], half * z * z, half * x * z, half * y * z),
        ):
            add_to_records(listed, GROUP * (first + n), records, for_neighbours(half, a, b, c))
            store(records, 4 * owner, load_tile(records, 4 * owner) + for_owners(half, a, b, c))


@kernel
def sum_tiles(
    job: TileJob,
    virials: tuple[np.ndarray, np.ndarray] | None,
    tables: CurveTables,
    has_walls: bool | None,
    has_splines: bool | None,
    has_more: bool | None,
) -> tuple[int, int, float, float]:
    """Add V/2 and the force of each pair in a span of segments to both its entries.

    Returns the place in `Segments.rows` and the entry of a pair that is too close, or −1. Then come
    two sums that bound the rounding: Σ (r V'')², and that of the squared jumps of pairs which may
    be on either side of the cutoff. Walls and splines are found in passes of their own.
    """
    segments, sums, work = job.segments, job.sums, job.work
    table, _, listed, _, shares = segments
    assert work.shape == WORK_SHAPE and shares.shape[1] == TILE
    has_passes = has_walls is not None or has_splines is not None
    longest = CHUNK if has_passes or virials is not None else len(listed)
    strengths, jumps = running_sums(load_tile(tables.ends, 0)), 0.0
    end = table[job.first - 1, LAST] + 1 if job.first else 0
    for segment in range(job.first, job.end):
        if poll(job.stop):
            break
        owner = table[segment, OWNER]
        begin, end = end, table[segment, LAST] + 1
        owners = owners_at(job.places, owner)
        reach, suspect, constant, slope = _of_owners(tables.ends, segments, segment)
        powers = _of_owners(tables.powers, segments, segment)
        walls = _of_owners(tables.walls, segments, segment)
        switches = _of_owners(tables.switches, segments, segment)
        jump = 0.0
        for first in range(begin, end, longest):
            tiles = min(longest, end - first)
            for n in range(tiles if has_passes else 0):
                for row, values in enumerate(_measure(job, first + n, owners, reach)):
                    store(work, (n, row, 0), values)
            if has_splines is not None:
                splines = _of_owners(tables.splines, segments, segment)
                _put_splines(work, tiles, splines, tables.pieces)
            if has_walls is not None:
                _put_walls(work, tiles, walls)
            ours = no_sums(reach)
            for n in range(tiles):
                if has_passes:
                    x, y, z, squared, inverse, share = _measured(work, n)
                else:
                    x, y, z, squared, inverse, share = _measure(job, first + n, owners, reach)
                acts = splat_like(share, 0.0) < share
                if is_single(squared):
                    if bits(acts & (squared >= suspect)):
                        jump += total(keep(acts & (squared >= suspect), powers[3]))
                elif bits(acts & (squared < suspect)):
                    lane = first_lane(bits(acts & (squared < suspect)))
                    j = listed[GROUP * (first + n) + lane // GROUP]
                    return GROUP * segment + lane % GROUP, j, np.inf, np.inf
                r = squared * inverse
                if has_splines is not None:
                    energy, push = load_tile(work, (n, _ENERGY, 0)), load_tile(work, (n, _PUSH, 0))
                    stiffness = splat_like(r, 0.0)
                else:
                    energy, push, stiffness = _powers(inverse, powers, has_walls)
                energy = energy + constant
                if has_walls is not None:
                    wall = load_tile(work, (n, _ENERGY, 0))
                    energy, push = energy + wall, push + wall * walls[2] * inverse
                    stiffness += wall * (walls[0] * walls[2]) * (walls[2] + inverse)
                if has_more is not None:
                    curve = energy + r * slope, push - slope * inverse, stiffness
                    energy, push, stiffness = _switched(curve, r, inverse, switches)
                energy, push = energy * (0.5 * share), push * share
                if has_passes:  # else an inverse of zero has left nothing
                    energy, push = keep(acts, energy), keep(acts, push)
                    stiffness = keep(acts, stiffness)
                strength = stiffness * (r + _GRID_LENGTH)
                strengths = accumulate(strengths, strength * strength)
                if virials is not None:
                    for row, values in ((_X, x), (_Y, y), (_Z, z), (_PUSH, push)):
                        store(work, (n, row, 0), values)
                tile = energy, push * x, push * y, push * z
                ours = plus_tile(ours, tile)
                add_to_neighbours(listed, GROUP * (first + n), sums, tile)
            add_to_owners(sums, owner, ours)
            if virials is not None:
                _add_virials(virials, listed, owner, first, work, tiles)
        jumps += jump * jump  # those of a crystal's shell all err alike
    return -1, -1, float(total(strengths)), jumps
