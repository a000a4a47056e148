"""The kernel that sums a pair potential over the tiles of kept lists."""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import COINCIDENT
from ..._geometry.neighbours.segments import LAST, OWNER, Segments
from ..._geometry.neighbours.tiles import (
    CHUNK,
    add_to_neighbours,
    add_to_owners,
    no_sums,
    offsets_to,
    owners_at,
    plus_tile,
)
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
from ..._runtime.vector_math import exp2
from .potential import Curve

_X, _Y, _Z, _R, _INVERSE, _SHARE, _ENERGY, _PUSH = range(8)  # rows of a tile's work table
WORK_SHAPE = CHUNK, 8, TILE
_LOG2_E = math.log2(math.e)
_BLUR_OF_THE_CUTOFF = 1e-6  # of r²; single precision cannot tell on which side such a pair is
_GRID_LENGTH = 0.4  # Å; fixed-point coordinates err as much as a single of this size


class CurveTables(NamedTuple):
    """The curves' `Potential`s: flat, with a record of four for each, and a last one of zeros."""

    ends: np.ndarray  # cutoff², the least r² that is let in, constant, slope
    powers: np.ndarray  # c12, c6, c8, and the larger of |V| and |V'| at the cutoff
    walls: np.ndarray  # a, sigma, rate; sigma is moved so that a is ±1
    switches: np.ndarray  # switch_start, per_switch, switch_in_squares
    splines: np.ndarray  # least, cutoff, per_piece, the number of its first piece
    pieces: np.ndarray  # of all splines

    @classmethod
    def of(cls, curves: list[Curve], precision: Precision) -> "CurveTables":
        records = np.zeros((5, len(curves) + 1, 4))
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
            if not it.per_switch:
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
    """Walls, switches and splines. Numba leaves out the code for an argument that is None."""
    return (
        any(curve.potential.a for curve in curves) or None,
        any(curve.potential.is_switched for curve in curves) or None,
        any(len(curve.pieces) for curve in curves) or None,
    )


@inlined
def _of_owners(table: np.ndarray, segments: Segments, segment: int) -> tuple[Vector, ...]:
    """The four columns of a table, as each owner has them with the segment's neighbours."""
    return by_owner(fetch_records(segments.rows, GROUP * segment, table))


@inlined
def _put_walls(work: np.ndarray, tiles: int, parameters: tuple[Vector, ...]) -> None:
    """V = a exp(−(r − sigma) rate)."""
    a, sigma, rate, _ = parameters
    for n in range(tiles):
        exponent = (sigma - load_tile(work, (n, _R, 0))) * (_LOG2_E * rate)
        store(work, (n, _ENERGY, 0), a * exp2(exponent))


@inlined
def _put_splines(
    work: np.ndarray, tiles: int, parameters: tuple[Vector, ...], pieces: np.ndarray
) -> None:
    """V and −V'/r from the cubic pieces."""
    least, cutoff, per_piece, first_piece = parameters
    for n in range(tiles):
        t = (minimum(load_tile(work, (n, _R, 0)), cutoff) - least) * per_piece
        piece = maximum(rint(t - 0.5), splat_like(t, 0.0))
        a, b, c, d = lookup(pieces, piece + first_piece)
        t = t - piece
        fall = ((-3.0 * a * t - 2.0 * b) * t - c) * per_piece
        store(work, (n, _ENERGY, 0), ((a * t + b) * t + c) * t + d)
        store(work, (n, _PUSH, 0), fall * load_tile(work, (n, _INVERSE, 0)))


@inlined
def _powers(inverse: Vector, parameters: tuple[Vector, ...]) -> tuple[Vector, Vector, Vector]:
    """V = c12/r¹² − c6/r⁶ − c8/r⁸, −V'/r, and what V'' would be if none of its parts cancelled."""
    c12, c6, c8, _ = parameters
    second = inverse * inverse
    sixth = second * second * second
    eighth = sixth * second
    energy = sixth * (sixth * c12 - (second * c8 + c6))
    push = eighth * (sixth * (12.0 * c12) - (second * (8.0 * c8) + 6.0 * c6))
    softer = second * (72.0 * _magnitude(c8)) + 42.0 * _magnitude(c6)
    return energy, push, eighth * (sixth * (156.0 * _magnitude(c12)) + softer)


@inlined
def _magnitude(values: Vector) -> Vector:
    return maximum(values, 0.0 - values)


@inlined
def _switch(
    r: Vector, inverse: Vector, parameters: tuple[Vector, ...]
) -> tuple[Vector, Vector, Vector]:
    """S, −S'/r, and a bound on |S''|."""
    start, scale, in_squares, _ = parameters
    zero = splat_like(r, 0.0)
    if bits(in_squares >= 1.0):
        u = maximum((r * r - start) * scale, zero)
        bend = keep(zero < u, (r * r) * (30.0 * scale * scale))
        return 1.0 - u * u * (3.0 - 2.0 * u), u * (1.0 - u) * (12.0 * scale), bend
    u = maximum((r - start) * scale, zero)
    hump = u * (1.0 - u)
    on = 1.0 - u * u * u * (10.0 - u * (15.0 - 6.0 * u))
    return on, hump * hump * inverse * (30.0 * scale), keep(zero < u, 6.0 * scale * scale)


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
    has_switches: bool | None,
    has_splines: bool | None,
) -> tuple[int, int, float, float]:
    """Add V/2 and the force of each pair in a span of segments to both its entries.

    Returns the place in `Segments.rows` and the entry of a pair that is too close, or −1. Then come
    two sums that bound the rounding: Σ (r V'')², and that of the squared jumps of pairs which may
    be on either side of the cutoff.
    """
    segments, places, sums, work = job.segments, job.places, job.sums, job.work
    table, _, listed, patterns, shares = segments
    assert work.shape == WORK_SHAPE and shares.shape[1] == TILE
    squares = jumps = 0.0
    end = table[job.first - 1, LAST] + 1 if job.first else 0
    for segment in range(job.first, job.end):
        if poll(job.stop):
            break
        owner = table[segment, OWNER]
        begin, end = end, table[segment, LAST] + 1
        owners = owners_at(places, owner)
        reach, suspect, constant, slope = _of_owners(tables.ends, segments, segment)
        jump = 0.0
        powers = _of_owners(tables.powers, segments, segment)
        walls = _of_owners(tables.walls, segments, segment)
        switches = _of_owners(tables.switches, segments, segment)
        for first in range(begin, end, CHUNK):
            tiles = min(CHUNK, end - first)
            for n in range(tiles):
                x, y, z, spare = offsets_to(listed, GROUP * (first + n), places, owners)
                squared = spare + x * x + y * y + z * z
                share = keep(squared < reach, load_tile(shares, (item(patterns, first + n), 0)))
                acts = splat_like(share, 0.0) < share
                inverse = keep(acts, rsqrt(squared))
                for row, values in enumerate((x, y, z, squared * inverse, inverse, share)):
                    store(work, (n, row, 0), values)
                if is_single(squared):
                    if bits(acts & (squared >= suspect)):
                        jump += total(keep(acts & (squared >= suspect), powers[3]))
                    continue
                touching = bits(acts & (squared < suspect))
                if touching:
                    lane = 0
                    while not touching >> lane & 1:
                        lane += 1
                    j = listed[GROUP * (first + n) + lane // GROUP]
                    return GROUP * segment + lane % GROUP, j, np.inf, np.inf
            if has_splines is not None:
                splines = _of_owners(tables.splines, segments, segment)
                _put_splines(work, tiles, splines, tables.pieces)
            if has_walls is not None:
                _put_walls(work, tiles, walls)
            strengths, ours = running_sums(reach), no_sums(reach)
            for n in range(tiles):
                r, inverse = load_tile(work, (n, _R, 0)), load_tile(work, (n, _INVERSE, 0))
                if has_splines is not None:
                    energy, push = load_tile(work, (n, _ENERGY, 0)), load_tile(work, (n, _PUSH, 0))
                    stiffness = splat_like(r, 0.0)
                else:
                    energy, push, stiffness = _powers(inverse, powers)
                fall = 0.0 - slope
                if has_walls is not None:
                    wall = load_tile(work, (n, _ENERGY, 0))
                    energy, fall = energy + wall, fall + wall * walls[2]
                    stiffness += wall * (walls[0] * walls[2]) * (walls[2] + inverse)
                energy, push = energy + (r * slope + constant), push + fall * inverse
                if has_switches is not None and bits(switches[2] < 0.0):
                    d = maximum(r - switches[0], splat_like(r, 0.0))
                    energy += d * d * d * (switches[1] + d * switches[3])
                    push -= d * d * (3.0 * switches[1] + 4.0 * d * switches[3]) * inverse
                elif has_switches is not None:
                    on, fading, bend = _switch(r, inverse, switches)
                    stiffness += _magnitude(energy) * bend
                    energy, push = energy * on, push * on + energy * fading
                share = load_tile(work, (n, _SHARE, 0))
                acts = splat_like(share, 0.0) < share
                push = keep(acts, push * share)
                energy = keep(acts, energy * (0.5 * share))
                if virials is not None:
                    store(work, (n, _PUSH, 0), push)
                strength = keep(acts, stiffness * (r + _GRID_LENGTH))
                strengths = accumulate(strengths, strength * strength)
                fx, fy = push * load_tile(work, (n, _X, 0)), push * load_tile(work, (n, _Y, 0))
                fz = push * load_tile(work, (n, _Z, 0))
                ours = plus_tile(ours, (energy, fx, fy, fz))
                add_to_neighbours(listed, GROUP * (first + n), sums, (energy, fx, fy, fz))
            squares += total(strengths)
            add_to_owners(sums, owner, ours)
            if virials is not None:
                _add_virials(virials, listed, owner, first, work, tiles)
        jumps += jump * jump  # those of a crystal's shell all err alike
    return -1, -1, squares, jumps
