"""Vectors from scattered rows, compiled, against NumPy."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._runtime.simd import (
    LANES,
    add_records,
    greatest,
    listed_rows,
    load_records,
    load_rows,
    run_of_rows,
    store_rows,
)


@numba.njit
def _move(indices, table, copies, sums):
    rows = listed_rows(indices, run_of_rows(0, len(indices) - 1), 1)
    store_rows(copies, rows, 2, load_rows(table, rows, 3))
    add_records(sums, rows, load_records(table, rows), (0, len(sums)))
    return greatest(load_rows(indices, run_of_rows(0, len(indices) - 1), 1))


@given(st.lists(st.integers(0, 9), min_size=1, max_size=LANES), st.integers(1, 10))
def test_rows_may_repeat_and_those_beyond_a_table_get_nothing(rows, length):
    table = np.random.default_rng(0).integers(1, 99, (10, 4)).astype(float)
    copies, sums = np.zeros((2, 10, 4))
    most = _move(np.column_stack((np.zeros(len(rows), int), rows)), table, copies, sums[:length])
    counts = np.bincount(rows + rows[-1:] * (LANES - len(rows)), minlength=10)[:, None]
    assert most == max(rows)
    assert np.array_equal(copies, (counts > 0) * table[:, 3:] * [0, 0, 1, 0])
    assert np.array_equal(sums, counts * table * (np.arange(10) < length)[:, None])
