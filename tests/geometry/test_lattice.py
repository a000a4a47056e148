import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._geometry.lattice import reduce_lattice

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
