import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._geometry.lattice import minimum_image, minimum_images, reduce_lattice
from ase_mmm2d._runtime.simd import LANES, load, store

from ..ewald import lattice_points

bases = st.builds(
    lambda skew, height: np.array([[7.0, 0, 0], [7 * skew, 7 * height, 0]]),
    st.floats(-20, 20),
    st.floats(0.05, 20),
)


@given(basis=bases)
def test_reduction_keeps_the_lattice(basis):
    (lx, shift, ly), axes = reduce_lattice(*basis, np.array([0.0, 0.0, 1.0]))
    change = np.array([[lx, 0, 0], [shift, ly, 0]]) @ axes @ np.linalg.pinv(basis)
    assert change == pytest.approx(np.rint(change), abs=1e-8)
    assert abs(np.linalg.det(change)) == pytest.approx(1)
    assert axes @ axes.T == pytest.approx(np.eye(3), abs=1e-14)
    assert ly >= 0.8 * lx


@given(basis=bases, cutoff=st.floats(0.1, 5))
def test_wave_vectors_fill_half_the_disc(basis, cutoff):
    lattice, _ = reduce_lattice(*basis, np.array([0.0, 0.0, 1.0]))
    _, half = lattice.wave_vectors(cutoff)
    whole = lattice_points(lattice.reciprocal, cutoff)
    assert 2 * len(half) + 1 == len(whole)
    assert 2 * half.T @ half == pytest.approx(whole.T @ whole, abs=1e-6)


@numba.njit
def _nearest_both_ways(lattice, offsets, found):
    x, y = minimum_images(lattice, load(offsets, (0, 0)), load(offsets, (1, 0)))
    store(found, (0, 0, 0), x)
    store(found, (0, 1, 0), y)
    for n in range(LANES):
        found[1, 0, n], found[1, 1, n] = minimum_image(lattice, offsets[0, n], offsets[1, n])


@given(basis=bases, seed=st.integers(0, 99), parts=st.sampled_from([2, 3, 1000]))
def test_nearest_images_are_the_shortest_and_ties_are_broken_alike(basis, seed, parts):
    lattice, _ = reduce_lattice(*basis, np.array([0.0, 0.0, 1.0]))
    vectors = np.array([[lattice.lx, 0], [lattice.shift, lattice.ly]])
    offsets = np.random.default_rng(seed).integers(-parts, parts + 1, (LANES, 2)) / parts @ vectors
    found = np.zeros((2, 2, LANES))
    _nearest_both_ways(lattice, offsets.T.copy(), found)
    images = offsets[:, None] + np.mgrid[-4:5, -4:5].reshape(2, -1).T @ vectors
    shortest = np.linalg.norm(images, axis=2).min(axis=1)
    assert np.hypot(*found[0]) == pytest.approx(shortest, abs=1e-11)
    assert found[0] == pytest.approx(found[1], abs=1e-11)
