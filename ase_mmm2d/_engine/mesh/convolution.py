"""The convolution turns the grid's charge into potential.

For one index p along a at a time, it transforms along b, applies the influence along z, and
transforms back.

Two planes travel as one complex number, Z = ρ_even + iρ_odd, so Z(k) ± Z(−k) are the cosine and
the sine part of both. Along z the sum is direct: up to some hundreds of planes that beats a padded
transform, and planes without charge cost nothing.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.binding import Part
from ..._runtime.chains import Call
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    LANES,
    Scratch,
    halves,
    in_precision_of,
    item,
    join,
    load,
    poll,
    store,
    swap_pairs,
    total,
)
from .decomposition import GridPlanes
from .fft import BACKWARD, FORWARD, Transform, transform
from .grid import GridShape
from .influence import WAVE_AMPLITUDE, WAVE_KX, WAVE_KY, WAVE_Q, WAVE_ROW, Influence

SPARE_ROW = -1
_COS, _SIN = range(2)  # rows of `_Buffers.parts` and `sums`


class Columns(NamedTuple):
    """The grid has the rows of all domains, and `rows` says which each one is along b."""

    grid: np.ndarray
    rows: np.ndarray
    points: int  # along a
    first_p: int
    end_p: int


class _Planes(NamedTuple):
    blocks: np.ndarray  # as in `GridPlanes`
    mirror_offset: int  # the column of z + z' for plane 0 with itself, from the table's middle
    first_emitter: int  # of the slots
    target_slots: int


class _Buffers(NamedTuple):
    lines: np.ndarray  # flat: two, between which the transform goes back and forth
    parts: np.ndarray  # of one wave's charge
    sums: np.ndarray  # the same of its potential


class _InfluenceTables(NamedTuple):
    """The arrays of `Influence`."""

    waves: np.ndarray
    wave_starts: np.ndarray
    tables: np.ndarray
    slopes: np.ndarray  # unused without the virial
    with_virial: bool


class Convolution:
    """Turns the columns ±p of the grid into potential, in place, for the p of one part."""

    def __init__(
        self,
        shape: GridShape,
        middle_plane: int,
        grid_planes: GridPlanes,
        columns: Columns,
        mutual: bool,
        scratch: Scratch,
    ) -> None:
        self._along_b, self._convolve = shape.along_b, pinned(_convolve)
        self._columns, count = columns, shape.counts[1]
        slots, precision = grid_planes.slot_count, columns.grid.dtype.type
        first_emitter = 0 if mutual else grid_planes.target_slots
        mirror_offset = 2 * (grid_planes.first_plane - middle_plane)
        self._planes = _Planes(
            grid_planes.blocks, mirror_offset, first_emitter, grid_planes.target_slots
        )
        self._work = _Buffers(
            scratch.take("lines", (4 * count * slots * LANES,), precision),
            scratch.take("parts", (2, slots * LANES), precision),
            scratch.take("sums", (2, slots * LANES), precision),
        )

    def convolving(
        self, influence: Influence, with_virial: bool, virial: np.ndarray, stop: np.ndarray
    ) -> Call:
        """The call that convolves this part's columns, and sets their share of the `virial`."""
        slopes = influence.slopes if with_virial else influence.tables
        tables = _InfluenceTables(
            influence.waves, influence.wave_starts, influence.tables, slopes, with_virial
        )
        planes, work = self._planes, self._work
        return self._convolve, self._columns, self._along_b, tables, planes, work, virial, stop


@inlined
def _collect(columns: Columns, p: int, planes: int, lines: np.ndarray, length: int) -> None:
    """Sum the domains' rows into one line along b, with column p and then −p of each row."""
    for at in range(length):
        lines[at] = 0.0
    for row in range(len(columns.grid)):
        if columns.rows[row] == SPARE_ROW:
            continue
        for side, column in enumerate((p, columns.points - p if p else 0)):
            start = (2 * columns.rows[row] + side) * planes
            for z in range(0, planes, LANES):
                charge = load(columns.grid, (row, column * planes + z))
                store(lines, start + z, load(lines, start + z) + charge)


@inlined
def _hand_back(columns: Columns, p: int, planes: int, lines: np.ndarray) -> None:
    """Copy a line along b back into the rows of all domains."""
    for row in range(len(columns.grid)):
        if columns.rows[row] == SPARE_ROW:
            continue
        for side in range(2 if p else 1):
            start = (2 * columns.rows[row] + side) * planes
            column = columns.points - p if side else p
            for z in range(0, planes, LANES):
                store(columns.grid, (row, column * planes + z), load(lines, start + z))


@inlined
def _along_z(
    tables: np.ndarray, row: int, planes: _Planes, parts: np.ndarray, sums: np.ndarray
) -> None:
    """sums = Σ_j [table₀(z − z_j) + table₁(z + z_j)] parts(z_j), in the targets' planes.

    Two slots share a vector, and each block has sums of its own, so that few additions wait.
    """
    blocks, mirror_offset, first_emitter, target_slots = planes
    zero = join(in_precision_of(parts, -0.0), in_precision_of(parts, -0.0))
    for target in range(0, target_slots, 2):
        other = min(target + 1, target_slots - 1)
        apart = (item(blocks, other) - item(blocks, target)) * LANES
        cos = sin = zero
        for mirrored in range(min(2, len(tables))):  # a known bound lets the two signs unroll
            sign = 2 * mirrored - 1
            origin = tables.shape[2] // 2 + mirrored * mirror_offset + item(blocks, target) * LANES
            for slot in range(first_emitter, len(blocks)):
                lag = origin + sign * item(blocks, slot) * LANES
                more_cos = more_sin = zero
                for j in range(LANES):
                    own = load(tables, (mirrored, row, lag + sign * j))
                    both = join(own, load(tables, (mirrored, row, lag + sign * j + apart)))
                    more_cos = more_cos + both * item(parts, (_COS, slot * LANES + j))
                    more_sin = more_sin + both * item(parts, (_SIN, slot * LANES + j))
                cos, sin = cos + more_cos, sin + more_sin
        for part, both in ((_COS, cos), (_SIN, sin)):
            store(sums, (part, target * LANES), halves(both)[0])
            store(sums, (part, other * LANES), halves(both)[1])


@inlined
def _overlap(parts: np.ndarray, sums: np.ndarray, planes: int) -> float:
    products = in_precision_of(parts, 0.0)
    for part in (_COS, _SIN):
        for z in range(0, planes, LANES):
            products = products + load(parts, (part, z)) * load(sums, (part, z))
    return total(products)


@kernel
def _convolve(
    _: Part,
    columns: Columns,
    along_b: Transform,
    influence: _InfluenceTables,
    planes: _Planes,
    work: _Buffers,
    virial: np.ndarray,
    stop: np.ndarray,
) -> None:
    """φ(k, z) = amplitude Σ_z' table(k, z − z') ρ(k, z') within the band, and zero beyond it.

    With E_k = ½ Σ_z ρ* φ over the targets, `virial` gains −δ_ab E_k − 2 k_a k_b dE_k/dk².
    """
    waves, wave_starts, tables, slopes, with_virial = influence
    lines, parts, sums = work
    virial[0] = virial[1] = virial[2] = 0.0
    count, targets = len(planes.blocks) * LANES, planes.target_slots * LANES
    rows = len(along_b.twiddles)
    length = 2 * rows * count
    i = load(along_b.unit, 0)
    for p in range(columns.first_p, columns.end_p):
        _collect(columns, p, count, lines, length)
        line = transform(lines, 0, length, 2 * count, along_b, FORWARD)
        spare = length - line
        for at in range(length):
            lines[np.uintp(spare + at)] = 0.0
        for wave in range(wave_starts[p], wave_starts[p + 1]):
            if poll(stop):
                return
            q, row = int(waves[wave, WAVE_Q]), int(waves[wave, WAVE_ROW])
            plus, minus = 2 * (q % rows) * count, (2 * (-q % rows) + (p > 0)) * count
            amplitude = waves[wave, WAVE_AMPLITUDE]
            for z in range(0, count, LANES):
                ahead, behind = load(lines, line + plus + z), load(lines, line + minus + z)
                store(parts, (_COS, z), 0.5 * (ahead + behind))
                store(parts, (_SIN, z), (-0.5 * i) * swap_pairs(ahead - behind))
            for of_slopes in range(with_virial, -1, -1):
                _along_z(slopes if of_slopes else tables, row, planes, parts, sums)
                if with_virial:
                    share = (amplitude if p or q else 0.5 * amplitude) * _overlap(
                        parts, sums, targets
                    )
                    kx, ky = waves[wave, WAVE_KX], waves[wave, WAVE_KY]
                    factors = (
                        (2 * kx * kx, 2 * ky * ky, 2 * kx * ky) if of_slopes else (1.0, 1.0, 0.0)
                    )
                    for n in range(3):
                        virial[n] -= share * factors[n]
            for z in range(0, targets, LANES):
                cos, turned = load(sums, (_COS, z)), i * swap_pairs(load(sums, (_SIN, z)))
                store(lines, spare + plus + z, amplitude * (cos + turned))
                store(lines, spare + minus + z, amplitude * (cos - turned))
        line = transform(lines, spare, line, 2 * count, along_b, BACKWARD)
        _hand_back(columns, p, count, lines[line:])
