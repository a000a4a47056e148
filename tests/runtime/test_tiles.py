"""The operations on tiles, compiled, against sums written out."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._runtime import simd
from ase_mmm2d._runtime.simd import GROUP, TILE, load_tile, store


@numba.njit
def _products(records, listed, theirs, ours):
    a, b, c, d = simd.by_owner(load_tile(records, 0))
    e, f, g, h = simd.by_neighbour(simd.fetch_records(listed, 1, records))
    simd.add_to_records(listed, 1, theirs, simd.for_neighbours(a * e, b * f, c * g, d * h))
    store(ours, 0, simd.for_owners(a * e, b * f, c * g, d * h))


@numba.njit
def _sum_for_owners(tiles, ours):
    sums = simd.running_sums(load_tile(tiles, (0, 0)))
    for n in range(len(tiles)):
        sums = simd.accumulate(sums, load_tile(tiles, (n, 0)))
    store(ours, 0, simd.for_owners(sums, 0.0 - sums, 2.0 * sums, 3.0 * sums))


@numba.njit
def _append(indices, pattern):
    return simd.append_lanes(indices, 2, 100, pattern)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("products", [_products, _products.py_func])
def test_each_owner_meets_each_neighbour(precision, products):
    records = np.random.default_rng(0).integers(-99, 99, (9, 4)).astype(precision)
    listed = np.array([0, 7, 4, 8, 4], dtype=np.int32)
    theirs, ours = np.zeros_like(records), np.zeros((GROUP, 4), precision)
    products(records.ravel(), listed, theirs.reshape(-1), ours.reshape(-1))
    assert np.array_equal(ours, records[:GROUP] * records[listed[1:]].sum(axis=0))
    times_listed = np.bincount(listed[1:])[:, None]
    assert np.array_equal(theirs, times_listed * records * records[:GROUP].sum(axis=0))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("sum_for_owners", [_sum_for_owners, _sum_for_owners.py_func])
def test_running_sums_keep_the_owners_apart(precision, sum_for_owners):
    tiles = np.random.default_rng(0).integers(-99, 99, (5, TILE)).astype(precision)
    ours = np.zeros((GROUP, 4), precision)
    sum_for_owners(tiles, ours.reshape(-1))
    assert np.array_equal(ours, np.outer(tiles.reshape(-1, GROUP).sum(axis=0), [1, -1, 2, 3]))


@given(st.integers(0, 2**TILE - 1), st.sampled_from([_append, _append.py_func]))
def test_appending_the_lanes_that_are_set(pattern, append):
    indices = np.zeros(2 + TILE, dtype=np.int32)
    expected = [100 + lane for lane in range(TILE) if pattern >> lane & 1]
    assert append(indices, pattern) == len(expected)
    assert indices[: 2 + len(expected)].tolist() == [0, 0, *expected]
