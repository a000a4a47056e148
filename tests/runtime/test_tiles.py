"""The operations on tiles, compiled, against sums written out."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._runtime import simd
from ase_mmm2d._runtime.simd import TILE, store


@numba.njit
def _products(records, listed, theirs, ours):
    a, b, c, d = simd.load_block(records, 2)
    e, f, g, h = simd.fetch_block(records, listed, 1)
    products = a * e, b * f, c * g, d * h
    simd.add_to_block(theirs, listed, 1, products)
    simd.add_totals(ours, 4, products, (1.0, -1.0, 2.0, 3.0))


@numba.njit
def _append(indices, pattern):
    return simd.append_lanes(indices, 2, 100, pattern)


@numba.njit
def _mask(values, pattern):
    store(values, 0, simd.keep(simd.mask_of(pattern), simd.load_tile(values, 0)))
    return simd.bits(simd.mask_of(pattern)), simd.first_lane(pattern)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("products", [_products, _products.py_func])
def test_a_block_keeps_its_records_in_order(precision, products):
    rng = np.random.default_rng(0)
    records = rng.integers(-99, 99, (TILE + 2, 4)).astype(precision)
    listed = rng.integers(0, len(records), TILE + 1).astype(np.int32)
    theirs, ours = np.zeros_like(records), np.zeros((2, 4), precision)
    products(records.ravel(), listed, theirs.reshape(-1), ours.reshape(-1))
    expected = records[2:] * records[listed[1:]]
    assert np.array_equal(ours[1], expected.sum(axis=0) * [1, -1, 2, 3])
    assert np.array_equal(theirs, [expected[listed[1:] == n].sum(axis=0) for n in range(TILE + 2)])


@given(st.integers(1, 2**TILE - 1), st.sampled_from([_mask, _mask.py_func]))
def test_a_pattern_of_bits_is_a_mask(pattern, mask):
    values, expected = np.ones(TILE), [pattern >> lane & 1 for lane in range(TILE)]
    assert mask(values, pattern) == (pattern, expected.index(1))
    assert values.tolist() == expected


@given(st.integers(0, 2**TILE - 1), st.sampled_from([_append, _append.py_func]))
def test_appending_the_lanes_that_are_set(pattern, append):
    indices = np.zeros(2 + TILE, dtype=np.int32)
    expected = [100 + lane for lane in range(TILE) if pattern >> lane & 1]
    assert append(indices, pattern) == len(expected)
    assert indices[: 2 + len(expected)].tolist() == [0, 0, *expected]
