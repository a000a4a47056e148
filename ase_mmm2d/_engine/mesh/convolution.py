"""From charge to potential, for one index p along a at a time: transform along b, apply the
influence along z, and transform back.

Two planes travel as one complex number, Z = ρ_even + iρ_odd, so Z(k) ± Z(−k) are the cosine and
the sine part of both. Along z the sum is direct: up to some hundreds of planes that beats a padded
transform, and planes without charge cost nothing.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    LANES,
    Scratch,
    Vector,
    in_precision_of,
    item,
    load,
    poll,
    store,
    swap_pairs,
    total,
)
from .fft import Transform, imaginary_unit, transform
from .grid import GridShape
from .influence import WAVE_AMPLITUDE, WAVE_KX, WAVE_KY, WAVE_Q, WAVE_ROW, Influence
from .layout import Layout

_BATCH_DOUBLES = 1 << 16  # enough p at once to keep Python out of the way, and still in the cache
_COS, _SIN = range(2)  # rows of the work array `parts`


class _Slots(NamedTuple):
    """Ranges of the stored blocks of planes, in which the targets' come first."""

    first_read: int
    first_emitter: int
    targets: int
    end: int


class _Planes(NamedTuple):
    blocks: np.ndarray  # as in `Layout`
    mirror_offset: int  # the column of z + z' for plane 0 with itself, from the table's middle


class _Kernel(NamedTuple):
    """The arrays of `Influence`."""

    waves: np.ndarray
    wave_starts: np.ndarray
    tables: np.ndarray
    slopes: np.ndarray  # unused without the virial


def convolve(
    shape: GridShape,
    influence: Influence,
    layout: Layout,
    strips: list[tuple[int, np.ndarray]],
    indices: range,
    mutual: bool,
    virial: bool,
    scratch: Scratch,
    stop: np.ndarray,
) -> np.ndarray:
    """Turn the columns ±p of the strips' grids (first row, values) into potential, in place.

    Returns these columns' share of the virial.
    """
    points, rows = shape.counts
    slots = layout.slot_count
    first_emitter = 0 if mutual else layout.target_slots
    ranges = _Slots(0 if virial else first_emitter, first_emitter, layout.target_slots, slots)
    strain = np.zeros(3)
    slopes = influence.slopes if virial else influence.tables
    tables = _Kernel(influence.waves, influence.wave_starts, influence.tables, slopes)
    planes = _Planes(layout.blocks, 2 * (layout.first_plane - influence.middle_plane))
    precision = influence.tables.dtype.type
    parts = scratch.take("parts", (2, slots * LANES), precision)
    line = (rows | 1) * LANES  # odd, so that lines do not compete for one cache set
    batch = max(1, _BATCH_DOUBLES // (2 * slots * line))
    for first in range(indices.start, indices.stop, batch):
        end = min(first + batch, indices.stop)
        # A line along b for each p, sign and slot, and a last one for the transform to use.
        lines = scratch.take("lines", (2 * (end - first) * slots + 1, line), precision)
        lines.fill(0.0)
        for first_row, values in strips:
            _exchange(values, first_row, points, rows, lines, first, end, ranges, True)
        _convolve(
            lines, lines.reshape(-1), first, end, shape.along_b, tables, planes, ranges,
            virial, parts, strain, stop,
        )  # fmt: skip
        for first_row, values in strips:
            _exchange(values, first_row, points, rows, lines, first, end, ranges, False)
    return strain


@kernel
def _exchange(
    grid: np.ndarray,
    first_row: int,
    points: int,
    rows: int,
    lines: np.ndarray,
    first_p: int,
    end_p: int,
    slots: _Slots,
    collect: bool,
) -> None:
    """Add a strip's columns ±p to the lines, or copy the targets' back."""
    begin, end = (slots.first_read, slots.end) if collect else (0, slots.targets)
    for local in range(len(grid)):
        at = (first_row + local) % rows * LANES
        for p in range(first_p, end_p):
            for side in range(2 if p else 1):
                column = (points - p if side else p) * slots.end
                first_line = (2 * (p - first_p) + side) * slots.end
                for slot in range(begin, end):
                    here, there = (local, (column + slot) * LANES), (first_line + slot, at)
                    if collect:
                        store(lines, there, load(lines, there) + load(grid, here))
                    else:
                        store(grid, here, load(lines, there))


@inlined
def _transform_lines(
    flat: np.ndarray, length: int, begin: int, end: int, plan: Transform, sign: float
) -> None:
    for start in range(begin * length, end * length, length):
        result = transform(flat, start, len(flat) - length, plan, sign)
        if result != start:
            for at in range(0, length, LANES):
                store(flat, start + at, load(flat, result + at))


@inlined
def _along_z(
    tables: np.ndarray, row: int, planes: _Planes, target: int, first: int, parts: np.ndarray
) -> tuple[Vector, Vector]:
    """Σ_j [table₀(z − z_j) + table₁(z + z_j)] parts(z_j), for one slot's planes and both parts."""
    blocks, mirror_offset = planes
    cos_even = cos_odd = sin_even = sin_odd = in_precision_of(parts, 0.0)
    for mirrored in range(len(tables)):
        sign = 2 * mirrored - 1
        origin = tables.shape[2] // 2 + mirrored * mirror_offset + item(blocks, target) * LANES
        for slot in range(first, len(blocks)):
            lag = origin + sign * item(blocks, slot) * LANES
            for j in range(0, LANES, 2):
                even = load(tables, (mirrored, row, lag + sign * j))
                odd = load(tables, (mirrored, row, lag + sign * (j + 1)))
                at = slot * LANES + j
                cos_even = cos_even + even * item(parts, (_COS, at))
                sin_even = sin_even + even * item(parts, (_SIN, at))
                cos_odd = cos_odd + odd * item(parts, (_COS, at + 1))
                sin_odd = sin_odd + odd * item(parts, (_SIN, at + 1))
    return cos_even + cos_odd, sin_even + sin_odd


@kernel
def _convolve(
    lines: np.ndarray,
    flat: np.ndarray,
    first_p: int,
    end_p: int,
    along_b: Transform,
    influence: _Kernel,
    planes: _Planes,
    ranges: _Slots,
    with_virial: bool,
    parts: np.ndarray,
    virial: np.ndarray,
    stop: np.ndarray,
) -> None:
    """φ(k, z) = amplitude Σ_z' table(k, z − z') ρ(k, z') within the band, and zero beyond it.

    With E_k = ½ Σ_z ρ* φ over the targets, `virial` gains −δ_ab E_k − 2 k_a k_b dE_k/dk².
    """
    waves, wave_starts, tables, slopes = influence
    first_read, first_emitter, target_slots, slots = ranges
    rows = len(along_b.twiddles)
    length = lines.shape[1]
    i = in_precision_of(lines, imaginary_unit(1.0))
    zero = in_precision_of(lines, 0.0)
    for p in range(first_p, end_p):
        own = 2 * (p - first_p) * slots
        mirror = own + slots if p else own
        for first in range(own, mirror + 1, slots):
            _transform_lines(flat, length, first + first_read, first + slots, along_b, -1.0)
        begin, end = wave_starts[p], wave_starts[p + 1]
        lowest = int(waves[begin, WAVE_Q]) if begin < end else 0
        for q in range(lowest, lowest + (rows if p else rows // 2 + 1)):
            plus, minus = q % rows * LANES, -q % rows * LANES
            wave = begin + q - lowest
            if wave >= end or poll(stop):
                for slot in range(target_slots):
                    store(lines, (own + slot, plus), zero)
                    store(lines, (mirror + slot, minus), zero)
                continue
            row = int(waves[wave, WAVE_ROW])
            amplitude = waves[wave, WAVE_AMPLITUDE]
            for slot in range(first_read, slots):
                ahead, behind = load(lines, (own + slot, plus)), load(lines, (mirror + slot, minus))
                store(parts, (_COS, slot * LANES), 0.5 * (ahead + behind))
                store(parts, (_SIN, slot * LANES), (-0.5 * i) * swap_pairs(ahead - behind))
            energy = pull = zero
            for slot in range(target_slots):
                cos, sin = _along_z(tables, row, planes, slot, first_emitter, parts)
                turned = i * swap_pairs(sin)
                store(lines, (own + slot, plus), amplitude * (cos + turned))
                store(lines, (mirror + slot, minus), amplitude * (cos - turned))
                if with_virial:
                    own_cos = load(parts, (_COS, slot * LANES))
                    own_sin = load(parts, (_SIN, slot * LANES))
                    energy = energy + own_cos * cos + own_sin * sin
                    cos, sin = _along_z(slopes, row, planes, slot, first_emitter, parts)
                    pull = pull + own_cos * cos + own_sin * sin
            if with_virial:
                weight = amplitude if p or q else 0.5 * amplitude
                kx, ky = waves[wave, WAVE_KX], waves[wave, WAVE_KY]
                share, slope = weight * total(energy), 2 * weight * total(pull)
                virial[0] -= share + slope * kx * kx
                virial[1] -= share + slope * ky * ky
                virial[2] -= slope * kx * ky
        for first in range(own, mirror + 1, slots):
            _transform_lines(flat, length, first, first + target_slots, along_b, 1.0)
