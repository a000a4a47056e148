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

_COS, _SIN = range(2)  # rows of `_Work.parts`


class _Columns(NamedTuple):
    grid: np.ndarray
    rows: np.ndarray
    points: int  # along a
    first_p: int
    end_p: int


class _Planes(NamedTuple):
    blocks: np.ndarray  # as in `Layout`
    mirror_offset: int  # the column of z + z' for plane 0 with itself, from the table's middle
    first_emitter: int  # of the slots
    target_slots: int


class _Work(NamedTuple):
    lines: np.ndarray
    flat: np.ndarray  # the same
    parts: np.ndarray


class _Kernel(NamedTuple):
    """The arrays of `Influence`."""

    waves: np.ndarray
    wave_starts: np.ndarray
    tables: np.ndarray
    slopes: np.ndarray  # unused without the virial


class Convolution:
    """Turns the columns ±p of the grid into potential, in place, for the p of one part.

    The grid has the rows of all strips, and `rows` says which each one is along b.
    """

    def __init__(
        self,
        shape: GridShape,
        middle_plane: int,
        layout: Layout,
        grid: np.ndarray,
        rows: np.ndarray,
        indices: range,
        mutual: bool,
        scratch: Scratch,
    ) -> None:
        self._along_b = shape.along_b
        points, count = shape.counts
        slots, precision = layout.slot_count, grid.dtype.type
        first_emitter = 0 if mutual else layout.target_slots
        self._columns = _Columns(grid, rows, points, indices.start, indices.stop)
        mirror_offset = 2 * (layout.first_plane - middle_plane)
        self._planes = _Planes(layout.blocks, mirror_offset, first_emitter, layout.target_slots)
        line = (count | 1) * LANES  # odd, so that lines do not compete for one cache set
        # A line along b for each sign and slot, and a last one for the transform to use.
        lines = scratch.take("lines", (2 * slots + 1, line), precision)
        self._work = _Work(
            lines, lines.reshape(-1), scratch.take("parts", (2, slots * LANES), precision)
        )

    def apply(self, influence: Influence, virial: bool, stop: np.ndarray) -> np.ndarray:
        """Returns these columns' share of the virial."""
        strain, slopes = np.zeros(3), influence.slopes if virial else influence.tables
        tables = _Kernel(influence.waves, influence.wave_starts, influence.tables, slopes)
        _convolve(
            self._columns, self._along_b, tables, self._planes, self._work, virial, strain, stop
        )
        return strain


@inlined
def _exchange(
    columns: _Columns, p: int, lines: np.ndarray, begin: int, end: int, collect: bool
) -> None:
    """Add some slots of the columns ±p to the lines, or copy them back."""
    grid, slots = columns.grid, len(lines) // 2
    for row in range(len(grid)):
        at = item(columns.rows, row) * LANES
        for side in range(2 if p else 1):
            column = (columns.points - p if side else p) * slots
            for slot in range(begin, end):
                here, there = (row, (column + slot) * LANES), (side * slots + slot, at)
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
    tables: np.ndarray, row: int, planes: _Planes, target: int, parts: np.ndarray
) -> tuple[Vector, Vector]:
    """Σ_j [table₀(z − z_j) + table₁(z + z_j)] parts(z_j), for one slot's planes and both parts."""
    blocks, mirror_offset, first, _ = planes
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
    columns: _Columns,
    along_b: Transform,
    influence: _Kernel,
    planes: _Planes,
    work: _Work,
    with_virial: bool,
    virial: np.ndarray,
    stop: np.ndarray,
) -> None:
    """φ(k, z) = amplitude Σ_z' table(k, z − z') ρ(k, z') within the band, and zero beyond it.

    With E_k = ½ Σ_z ρ* φ over the targets, `virial` gains −δ_ab E_k − 2 k_a k_b dE_k/dk².
    """
    waves, wave_starts, tables, slopes = influence
    lines, flat, parts = work
    slots, target_slots = len(planes.blocks), planes.target_slots
    first_read = 0 if with_virial else planes.first_emitter
    rows = len(along_b.twiddles)
    length = lines.shape[1]
    i = in_precision_of(lines, imaginary_unit(1.0))
    zero = in_precision_of(lines, 0.0)
    for p in range(columns.first_p, columns.end_p):
        for n in range(len(flat) - length):
            flat[n] = 0.0
        _exchange(columns, p, lines, first_read, slots, True)
        mirror = slots if p else 0
        for first in range(0, mirror + 1, slots):
            _transform_lines(flat, length, first + first_read, first + slots, along_b, -1.0)
        begin, end = wave_starts[p], wave_starts[p + 1]
        lowest = int(waves[begin, WAVE_Q]) if begin < end else 0
        for q in range(lowest, lowest + (rows if p else rows // 2 + 1)):
            plus, minus = q % rows * LANES, -q % rows * LANES
            wave = begin + q - lowest
            if wave >= end or poll(stop):
                for slot in range(target_slots):
                    store(lines, (slot, plus), zero)
                    store(lines, (mirror + slot, minus), zero)
                continue
            row = int(waves[wave, WAVE_ROW])
            amplitude = waves[wave, WAVE_AMPLITUDE]
            for slot in range(first_read, slots):
                ahead, behind = load(lines, (slot, plus)), load(lines, (mirror + slot, minus))
                store(parts, (_COS, slot * LANES), 0.5 * (ahead + behind))
                store(parts, (_SIN, slot * LANES), (-0.5 * i) * swap_pairs(ahead - behind))
            energy = pull = zero
            for slot in range(target_slots):
                cos, sin = _along_z(tables, row, planes, slot, parts)
                turned = i * swap_pairs(sin)
                store(lines, (slot, plus), amplitude * (cos + turned))
                store(lines, (mirror + slot, minus), amplitude * (cos - turned))
                if with_virial:
                    own_cos = load(parts, (_COS, slot * LANES))
                    own_sin = load(parts, (_SIN, slot * LANES))
                    energy = energy + own_cos * cos + own_sin * sin
                    cos, sin = _along_z(slopes, row, planes, slot, parts)
                    pull = pull + own_cos * cos + own_sin * sin
            if with_virial:
                weight = amplitude if p or q else 0.5 * amplitude
                kx, ky = waves[wave, WAVE_KX], waves[wave, WAVE_KY]
                share, slope = weight * total(energy), 2 * weight * total(pull)
                virial[0] -= share + slope * kx * kx
                virial[1] -= share + slope * ky * ky
                virial[2] -= slope * kx * ky
        for first in range(0, mirror + 1, slots):
            _transform_lines(flat, length, first, first + target_slots, along_b, 1.0)
        _exchange(columns, p, lines, 0, target_slots, False)
