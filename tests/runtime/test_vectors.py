"""The vector primitives, compiled, against NumPy."""

import numba
import numpy as np
import pytest

from ase_mmm2d._runtime.simd import LANES, TILE, load, load_tile, lookup, rsqrt, store
from ase_mmm2d._runtime.vector_math import atan2, cos_sin, decay, exp2, exp_both


@numba.njit
def _apply(x, out):
    for n in range(0, len(x), LANES):
        values = load(x, n)
        store(out, (0, n), rsqrt(values))
        store(out, (1, n), exp_both(values)[0])
        store(out, (2, n), exp_both(values)[1])
        store(out, (3, n), decay(values))
        store(out, (4, n), cos_sin(values)[0])
        store(out, (5, n), cos_sin(values)[1])


def test_functions_are_right_to_round_off():
    x = np.geomspace(1e-9, 600, 4000)
    out = np.zeros((6, len(x)))
    _apply(x, out)
    expected = [1 / np.sqrt(x), np.exp(x), np.exp(-x), np.exp(-x) * (x < 200)]
    np.testing.assert_allclose(out[:4], expected, rtol=6e-16)
    angle = 2 * np.pi * (x - np.rint(x))
    np.testing.assert_allclose(out[4:], [np.cos(angle), np.sin(angle)], atol=1.5e-15)


def test_angles_all_round():
    @numba.njit
    def apply(y, x, out):
        for n in range(0, len(x), LANES):
            store(out, n, atan2(load(y, n), load(x, n)))

    y, x = np.random.default_rng(0).normal(size=(2, 4000)) * np.geomspace(1e-9, 1e9, 4000)
    y[:6], x[:6] = [0, 0, 0, 1, -1, 1], [0, 1, -1, 0, 0, 1]
    apply(y, x, out := np.zeros(4000))
    np.testing.assert_allclose(out, np.arctan2(y, x), rtol=1e-15, atol=5e-16)


def test_inverse_roots_over_the_whole_range_of_distances():
    x = np.geomspace(1e-30, 1e30, 80_000)
    out = np.zeros((6, len(x)))
    _apply(x, out)
    np.testing.assert_allclose(out[0], 1 / np.sqrt(x), rtol=6e-16)


def test_inverse_roots_and_powers_of_two_in_single_precision():
    @numba.njit
    def apply(x, out):
        for n in range(0, len(x), LANES):
            store(out, (0, n), rsqrt(load(x, n)))
            store(out, (1, n), exp2(load(x, n)))

    x = np.geomspace(1e-9, 100, 4000, dtype=np.float32)
    out = np.zeros((2, len(x)), np.float32)
    apply(x, out)
    exact = x.astype(float)
    np.testing.assert_allclose(out, [1 / np.sqrt(exact), np.exp2(exact)], rtol=3e-7)


def test_powers_of_two_and_table_look_up():
    @numba.njit
    def apply(x, table, out):
        for n in range(0, len(x), LANES):
            store(out, (0, n), exp2(load(x, n)))
        for n in range(0, len(x), TILE):
            store(out, (1, n), lookup(table, load_tile(x, n) + 300.0)[2])

    x, out = np.linspace(-299.3, 700, 4000), np.zeros((2, 4000))
    apply(x, np.arange(4004.0), out)
    np.testing.assert_allclose(out[0], np.exp2(x), rtol=1e-15)
    assert np.array_equal(out[1], 4 * np.floor(x + 300) + 2)


def test_bounds_checking_sees_the_last_lane():
    @numba.njit(boundscheck=True)
    def copy(array, start):
        store(array, 0, load(array, start))

    copy(np.zeros(LANES + 1), 1)
    with pytest.raises(IndexError):
        copy(np.zeros(LANES + 1), 2)
