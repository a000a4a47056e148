"""The far formula, factorised over blocks of sites so that each wave vector costs O(N):

φ = (2π/A) [Σ_{k≠0} e^(−k|z|) cos(k·ρ)/k − |z|].
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import LANES, Scratch, load, poll, splat, store, total
from ..._runtime.vector_math import cos_sin, decay, exp_both

# Rows of `_Work.sites`, which has a column for each site and pads each block.
_HEIGHT, _CHARGE, _ALONG_A, _ALONG_B, _STEP_COS, _STEP_SIN, _COS, _SIN, _RISE, _FALL = range(10)
_FIELD = 10
_Q_BELOW, _QZ_BELOW, _Q_ABOVE, _QZ_ABOVE = range(4)  # rows of the sheets' moments
_RESTART = 64  # steps of the phase recurrence before its round-off is wiped
# Columns of `Blocks.table`.
START, END, BELOW, ABOVE, EMITS, RECEIVES = range(6)
# Columns of `Waves.table`.
WAVE_P, WAVE_Q, WAVE_KX, WAVE_KY, WAVE_K, WAVE_AMPLITUDE = range(6)
# Rows of `_Work.gaps` and `_Work.decays`: from the block before, and from the nearest far ones.
_TO_LAST, _TO_BELOW, _TO_ABOVE = range(3)
# The first axis of `_Work.sums`: each block's moments, and the running sums of those.
_UP, _DOWN, _FROM_BOTTOM, _FROM_TOP = range(4)
_VALUE, _SLOPE = range(2)  # its second axis, and the columns of the energies; the slope is d/dk


class Blocks(NamedTuple):
    """Runs of sites that lie in thin layers, in order of their `centres`.

    A block holds the sites from START to END. The blocks before BELOW, and those from ABOVE on,
    are far from it. It makes a field if it EMITS, and feels one if it RECEIVES.
    """

    table: np.ndarray
    centres: np.ndarray


class LayeredSites(NamedTuple):
    lattice: Lattice
    sites: np.ndarray  # (4, padded), in the order of the blocks
    blocks: Blocks


class Waves(NamedTuple):
    """One of each ±k, as `Lattice.wave_vectors` orders them.

    `table` has the columns p, q, kx, ky, k and the amplitude 4π/(A k). `slopes` is
    d ln(amplitude)/dk.
    """

    table: np.ndarray
    slopes: np.ndarray

    @classmethod
    def within(cls, lattice: Lattice, cutoff: float) -> "Waves":
        indices, vectors = lattice.wave_vectors(cutoff)
        k = np.hypot(*vectors.T)
        return cls(np.column_stack((indices, vectors, k, 4 * np.pi / (lattice.area * k))), -1 / k)

    def part(self, begin: int, end: int) -> "Waves":
        return Waves(self.table[begin:end], self.slopes[begin:end])


class _Work(NamedTuple):
    sites: np.ndarray
    slots: np.ndarray  # where each block starts in `sites`
    gaps: np.ndarray  # (3, padded blocks): distances between centres
    decays: np.ndarray  # e^(−k gaps)
    sums: np.ndarray  # (4, 2, blocks + 1), complex
    energies: np.ndarray  # (waves, 2)


def add_waves(
    layered: LayeredSites,
    waves: Waves,
    field: np.ndarray,
    virial: np.ndarray | None,
    scratch: Scratch,
    stop: np.ndarray,
) -> None:
    """Add the terms k ≠ 0 to `field`, and their dE/dε to `virial`; both arrays have 4 rows."""
    sites, count = layered.sites, len(layered.blocks.centres)
    gaps = scratch.take("gaps", (6, count + LANES))
    work = _Work(
        scratch.take("far", (_FIELD + 4, sites.shape[1] + count * LANES)),
        np.zeros(count + 1, dtype=np.int64),
        gaps[:3],
        gaps[3:],
        np.zeros((4, 2, count + 1), dtype=complex),
        np.zeros((len(waves.table), 2)),
    )
    _sum_waves(layered, waves.table, virial is not None, work, field, stop)
    if virial is not None:
        _add_wave_virial(waves.table, waves.slopes, work.energies, virial)


@kernel
def _add_wave_virial(
    waves: np.ndarray, slopes: np.ndarray, energies: np.ndarray, virial: np.ndarray
) -> None:
    """Strain scales 1/A and moves each k: dE_k/dε_ab = −δ_ab E_k − (k_a k_b/k) dE_k/dk."""
    for m in range(len(waves)):
        kx = waves[m, WAVE_KX]
        ky = waves[m, WAVE_KY]
        k = waves[m, WAVE_K]
        amplitude = waves[m, WAVE_AMPLITUDE]
        energy = amplitude * energies[m, _VALUE]
        pull = (amplitude * energies[m, _SLOPE] + energy * slopes[m]) / k
        virial[0] -= energy + pull * kx * kx
        virial[1] -= energy + pull * ky * ky
        virial[2] -= pull * kx * ky


def add_sheets(
    lattice: Lattice,
    sites: np.ndarray,
    blocks: Blocks,
    field: np.ndarray,
    virial: np.ndarray | None,
) -> None:
    """Add the term −2π|z|/A, which treats each far charge as a uniform sheet."""
    moments = np.zeros((4, len(blocks.centres) + 1))
    energy = _sum_sheets(2 * np.pi / lattice.area, sites, *blocks, moments, field)
    if virial is not None:
        virial[:2] -= energy


@kernel
def _sum_sheets(
    strength: float,
    sites: np.ndarray,
    blocks: np.ndarray,
    centres: np.ndarray,
    moments: np.ndarray,
    field: np.ndarray,
) -> float:
    """φ_i −= strength Σ_j q_j |z_i − z_j| over the far sites j. Returns ½ Σ q_i φ_i.

    `moments` holds running sums of q and q z from the bottom, and then from the top.
    """
    count = len(centres)
    origin, most = 0.0, 0  # heights count from the fullest block, so a stray atom costs no digits
    for g in range(count):
        if blocks[g, END] - blocks[g, START] > most:
            origin, most = centres[g], blocks[g, END] - blocks[g, START]
    for g in range(count):
        charge, dipole = 0.0, 0.0
        if blocks[g, EMITS]:
            for i in range(blocks[g, START], blocks[g, END]):
                charge += sites[3, i]
                dipole += sites[3, i] * (sites[2, i] - origin)
        moments[_Q_BELOW, g + 1] = moments[_Q_BELOW, g] + charge
        moments[_QZ_BELOW, g + 1] = moments[_QZ_BELOW, g] + dipole
        moments[_Q_ABOVE, g], moments[_QZ_ABOVE, g] = charge, dipole
    for g in range(count - 1, -1, -1):
        moments[_Q_ABOVE, g] += moments[_Q_ABOVE, g + 1]
        moments[_QZ_ABOVE, g] += moments[_QZ_ABOVE, g + 1]
    energy = 0.0
    for g in range(count):
        below, above = blocks[g, BELOW], blocks[g, ABOVE]
        charge = strength * (moments[_Q_BELOW, below] - moments[_Q_ABOVE, above])
        dipole = strength * (moments[_QZ_BELOW, below] - moments[_QZ_ABOVE, above])
        if blocks[g, RECEIVES]:
            for i in range(blocks[g, START], blocks[g, END]):
                potential = dipole - charge * (sites[2, i] - origin)
                field[0, i] += potential
                field[3, i] += charge
                energy += 0.5 * sites[3, i] * potential
    return energy


@inlined
def _block_moments(
    work: np.ndarray, begin: int, end: int, indices: tuple[float, float], k: float, restart: bool
) -> tuple[complex, complex]:
    """Σ q e^(ik·ρ) e^(±kt) over a block, t being the height above its centre."""
    up_cos = up_sin = down_cos = down_sin = splat(0.0)
    for n in range(begin, end, LANES):
        if restart:
            p, q = indices
            cos, sin = cos_sin(p * load(work, (_ALONG_A, n)) + q * load(work, (_ALONG_B, n)))
        else:
            cos, sin = load(work, (_COS, n)), load(work, (_SIN, n))
            step_cos, step_sin = load(work, (_STEP_COS, n)), load(work, (_STEP_SIN, n))
            cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin
        rise, fall = exp_both(k * load(work, (_HEIGHT, n)))
        store(work, (_COS, n), cos)
        store(work, (_SIN, n), sin)
        store(work, (_RISE, n), rise)
        store(work, (_FALL, n), fall)
        charge = load(work, (_CHARGE, n))
        cos, sin = cos * charge, sin * charge
        up_cos, up_sin = up_cos + rise * cos, up_sin + rise * sin
        down_cos, down_sin = down_cos + fall * cos, down_sin + fall * sin
    return complex(total(up_cos), total(up_sin)), complex(total(down_cos), total(down_sin))


@inlined
def _block_slopes(work: np.ndarray, begin: int, end: int) -> tuple[complex, complex]:
    """Give d/dk of the `_block_moments`, at fixed phases."""
    up_cos = up_sin = down_cos = down_sin = splat(0.0)
    for n in range(begin, end, LANES):
        lever = load(work, (_CHARGE, n)) * load(work, (_HEIGHT, n))
        cos, sin = lever * load(work, (_COS, n)), lever * load(work, (_SIN, n))
        rise, fall = load(work, (_RISE, n)), load(work, (_FALL, n))
        up_cos, up_sin = up_cos + rise * cos, up_sin + rise * sin
        down_cos, down_sin = down_cos - fall * cos, down_sin - fall * sin
    return complex(total(up_cos), total(up_sin)), complex(total(down_cos), total(down_sin))


@inlined
def _add_block_field(
    work: np.ndarray,
    begin: int,
    end: int,
    wave: tuple[float, float, float],
    low: complex,
    high: complex,
) -> None:
    """Add φ = Re[e^(−ik·ρ) (low e^(−kt) + high e^(kt))] and −∇φ to a block."""
    kx, ky, k = wave
    for n in range(begin, end, LANES):
        cos, sin = load(work, (_COS, n)), load(work, (_SIN, n))
        rise, fall = load(work, (_RISE, n)), load(work, (_FALL, n))
        from_low = fall * (cos * low.real + sin * low.imag)
        from_high = rise * (cos * high.real + sin * high.imag)
        sideways = fall * (sin * low.real - cos * low.imag)
        sideways = sideways + rise * (sin * high.real - cos * high.imag)
        store(work, (_FIELD, n), load(work, (_FIELD, n)) + (from_low + from_high))
        store(work, (_FIELD + 1, n), load(work, (_FIELD + 1, n)) + kx * sideways)
        store(work, (_FIELD + 2, n), load(work, (_FIELD + 2, n)) + ky * sideways)
        store(work, (_FIELD + 3, n), load(work, (_FIELD + 3, n)) + k * (from_low - from_high))


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inlined
def _overlap(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def _sum_waves(
    layered: LayeredSites,
    waves: np.ndarray,
    with_energies: bool,
    arrays: _Work,
    field: np.ndarray,
    stop: np.ndarray,
) -> None:
    """φ_i += amplitude Σ_j q_j e^(−k|z_i − z_j|) cos k·(ρ_i − ρ_j) over the far sites j, each k.

    Exponentials are taken from each block's centre and carried between centres by factors below
    one, so none overflows.
    `energies` gets ½ Σ q_i φ_i and its d/dk, both without the amplitude.
    """
    (lx, shift, ly), sites, (blocks, centres) = layered
    work, slots, gaps, decays, sums, energies = arrays
    count = len(centres)
    gaps[_TO_LAST, count] = 0.0
    for g in range(count):
        slots[g + 1] = slots[g] - (blocks[g, START] - blocks[g, END]) // LANES * LANES
        gaps[_TO_LAST, g] = centres[g] - centres[max(g - 1, 0)]
        gaps[_TO_BELOW, g] = centres[g] - centres[max(blocks[g, BELOW] - 1, 0)]
        gaps[_TO_ABOVE, g] = centres[min(blocks[g, ABOVE], count - 1)] - centres[g]
        for row in range(len(work)):
            for n in range(slots[g], slots[g + 1], LANES):
                store(work, (row, n), splat(0.0))
        for i in range(blocks[g, START], blocks[g, END]):
            n = slots[g] + i - blocks[g, START]
            work[_HEIGHT, n], work[_CHARGE, n] = sites[2, i] - centres[g], sites[3, i]
            work[_ALONG_B, n] = sites[1, i] / ly
            work[_ALONG_A, n] = (sites[0, i] - shift * work[_ALONG_B, n]) / lx
    for n in range(0, slots[count], LANES):
        cos, sin = cos_sin(load(work, (_ALONG_B, n)))
        store(work, (_STEP_COS, n), cos)
        store(work, (_STEP_SIN, n), sin)

    for m in range(len(waves)):
        if poll(stop):
            return
        p = waves[m, WAVE_P]
        q = waves[m, WAVE_Q]
        k = waves[m, WAVE_K]
        amplitude = waves[m, WAVE_AMPLITUDE]
        restart = m % _RESTART == 0 or p != waves[m - 1, WAVE_P]
        for row in range(3):
            for g in range(0, count + 1, LANES):
                store(decays, (row, g), decay(k * load(gaps, (row, g))))
        for g in range(count):
            sums[_UP, _VALUE, g], sums[_DOWN, _VALUE, g] = _block_moments(
                work, slots[g], slots[g + 1], (p, q), k, restart
            )
            if with_energies:
                sums[_UP, _SLOPE, g], sums[_DOWN, _SLOPE, g] = _block_slopes(
                    work, slots[g], slots[g + 1]
                )
        for order in range(2 if with_energies else 1):
            for g in range(count):
                carried = sums[_FROM_BOTTOM, order, g] - _scaled(
                    sums[_FROM_BOTTOM, _VALUE, g], order * gaps[_TO_LAST, g]
                )
                own = sums[_UP, order, g] if blocks[g, EMITS] else 0j
                sums[_FROM_BOTTOM, order, g + 1] = _scaled(carried, decays[_TO_LAST, g]) + own
                h = count - 1 - g
                carried = sums[_FROM_TOP, order, h + 1] - _scaled(
                    sums[_FROM_TOP, _VALUE, h + 1], order * gaps[_TO_LAST, h + 1]
                )
                own = sums[_DOWN, order, h] if blocks[h, EMITS] else 0j
                sums[_FROM_TOP, order, h] = _scaled(carried, decays[_TO_LAST, h + 1]) + own
        for g in range(count):
            if not blocks[g, RECEIVES]:
                continue
            low = _scaled(sums[_FROM_BOTTOM, _VALUE, blocks[g, BELOW]], decays[_TO_BELOW, g])
            high = _scaled(sums[_FROM_TOP, _VALUE, blocks[g, ABOVE]], decays[_TO_ABOVE, g])
            _add_block_field(
                work,
                slots[g],
                slots[g + 1],
                (waves[m, WAVE_KX], waves[m, WAVE_KY], k),
                _scaled(low, amplitude),
                _scaled(high, amplitude),
            )
            if with_energies:
                low_slope = _scaled(
                    sums[_FROM_BOTTOM, _SLOPE, blocks[g, BELOW]], decays[_TO_BELOW, g]
                ) - _scaled(low, gaps[_TO_BELOW, g])
                high_slope = _scaled(
                    sums[_FROM_TOP, _SLOPE, blocks[g, ABOVE]], decays[_TO_ABOVE, g]
                ) - _scaled(high, gaps[_TO_ABOVE, g])
                energies[m, _VALUE] += (
                    _overlap(sums[_DOWN, _VALUE, g], low) + _overlap(sums[_UP, _VALUE, g], high)
                ) / 2
                energies[m, _SLOPE] += (
                    _overlap(sums[_DOWN, _SLOPE, g], low)
                    + _overlap(sums[_DOWN, _VALUE, g], low_slope)
                    + _overlap(sums[_UP, _SLOPE, g], high)
                    + _overlap(sums[_UP, _VALUE, g], high_slope)
                ) / 2

    for g in range(count):
        for row in range(4):
            for i in range(blocks[g, START], blocks[g, END]):
                field[row, i] += work[_FIELD + row, slots[g] + i - blocks[g, START]]
