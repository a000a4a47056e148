"""The transform, the split and the window, each against NumPy or SciPy."""

import numba
import numpy as np
import pytest
from scipy.fft import next_fast_len
from scipy.integrate import quad

from ase_mmm2d._engine.mesh import fft, window
from ase_mmm2d._engine.mesh.ewald_splitting import edge_value, make_splitting
from ase_mmm2d._runtime.simd import LANES


@numba.njit
def _transform(line, planes, plan, sign):
    return fft.transform(line, 0, len(line) // 2, planes, plan, sign)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 6, 8, 30, 81, 128, 250, 360])
@pytest.mark.parametrize("planes", [LANES, 3 * LANES])
def test_transform(length, planes):
    line = np.random.default_rng(length).normal(size=2 * length * planes)
    values = line[: length * planes].view(complex).reshape(length, -1).copy()
    for sign, expected in ((-1.0, np.fft.fft(values, axis=0)), (1.0, length * values)):
        start = _transform(line, planes, fft.plan_transform(length), sign)
        line[: length * planes] = line[start : start + length * planes]
        assert line[: length * planes].view(complex) == pytest.approx(expected.ravel(), abs=1e-11)


@pytest.mark.parametrize("length", [2, 3, 5, 15, 16, 30, 75])
@pytest.mark.parametrize("planes", [LANES, 2 * LANES, 3 * LANES])
def test_transform_of_singles_spills_into_the_spare_vector_alone(length, planes):
    size = length * planes
    halves = np.random.default_rng(length).normal(size=(2, size + 2 * LANES)).astype(np.float32)
    values, fence = halves[0, :size].copy(), halves[:, -LANES:].copy()
    start = _transform(halves.ravel(), planes, fft.plan_transform(length, np.float32), -1.0)
    expected = np.fft.fft(values.view(np.complex64).reshape(length, -1), axis=0)
    found = halves.ravel()[start : start + size].view(np.complex64)
    assert found == pytest.approx(expected.ravel(), abs=2e-5)
    assert np.array_equal(halves[:, -LANES:], fence)


def test_fast_lengths():
    assert [fft.fast_length(n) for n in range(1, 700)] == [
        next_fast_len(n, real=True) for n in range(1, 700)
    ]


@pytest.mark.parametrize("bandwidth", [5.0, 12.25, 25.0])
def test_the_smooth_part_has_the_transform_that_the_grid_uses(bandwidth):
    """k ∫ (1 − Φ(r)) sin kr dr = 1 − ψ(k/c), for a cutoff of one."""
    split = make_splitting(bandwidth)

    def short_range(r):
        return 1 - r * np.polyval(split.smooth, 2 * r * r - 1)

    assert short_range(1.0) == pytest.approx(0, abs=1e-14)
    assert 0.7 < split.psi(1.0) / edge_value(bandwidth) < 1
    for k in np.array([0.1, 0.5, 0.9]) * bandwidth:
        transform = k * quad(short_range, 0, 1, weight="sin", wvar=k, epsabs=1e-14)[0]
        expected = 1 - split.psi(2 * (k / bandwidth) ** 2 - 1)
        assert transform == pytest.approx(expected, abs=0.3 * edge_value(bandwidth))


@pytest.mark.parametrize("width", window.GREATEST_BANDWIDTH)
def test_windows_keep_their_promise(width):
    x, x_weights = np.polynomial.legendre.leggauss(20)
    points = np.arange(width) - (width - 1) / 2
    limits = window.GREATEST_BANDWIDTH[width]
    for oversampling, bandwidth in zip(window.OVERSAMPLINGS, limits, strict=True):
        resolution = window.Resolution(width, oversampling)
        polynomials = window.make_window(resolution, bandwidth).T[:width]
        weights = np.array([np.polyval(powers, x) for powers in polynomials])
        assert weights.sum(axis=0) == pytest.approx(1, abs=1e-14)
        assert points @ weights == pytest.approx(x / 2, abs=1e-14)

        nodes, spectrum = window.spectrum_weights(bandwidth)
        theta = nodes[:, None] * np.pi / oversampling
        slopes = np.array([2 * np.polyval(np.polyder(p), x) for p in polynomials])
        misfit = np.exp(1j * theta * points) / resolution.transform(theta) @ slopes
        misfit -= 1j * theta * np.exp(0.5j * theta * x)
        error = np.sqrt(3 * bandwidth * spectrum @ np.abs(misfit) ** 2 @ x_weights)
        assert error * oversampling / np.pi < window.ALIASING * edge_value(bandwidth)
