"""The weights with which a charge is spread over P grid points along one axis.

For a site at x, in grid steps from the middle of its points d_j, the weights should give

    Σ_j W_j(x) e^(iθ d_j) = Ŵ(θ) e^(iθx)

for every phase step θ that the grid keeps. Ŵ is the Kaiser–Bessel form of a prolate window's
transform. The weights are not that window's values, but the least-squares solution under the
spectrum of the smooth potential, which is several times as accurate. Constant and uniform fields
come out exactly, so the large potentials of polar slabs cost no accuracy.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._runtime.simd import LANES
from .ewald_splitting import edge_value, make_splitting, terms_that_matter

ALIASING = 0.5  # the window's error over the split's

# The greatest bandwidth at which a width keeps within ALIASING, for each oversampling.
OVERSAMPLINGS = (1.05, 1.15, 1.25, 1.4, 1.6)
GREATEST_BANDWIDTH = {
    4: (4.25, 5.25, 6.25, 7.0, 7.5),
    6: (8.75, 10.25, 11.5, 12.75, 13.25),
    8: (13.0, 15.0, 16.5, 17.5, 19.0),
    10: (17.0, 19.25, 20.75, 23.0, 24.25),
    12: (20.75, 23.5, 25.5, 27.5, 29.5),
    14: (24.25, 27.75, 30.0, 32.0, 32.5),
}


class Resolution(NamedTuple):
    """The window has `width` points, on a grid `oversampling` times finer than the band."""

    width: int
    oversampling: float

    def transform(self, theta: np.ndarray) -> np.ndarray:
        """Give Ŵ(θ)."""
        bandwidth = 1.15 * np.pi * self.width * (1 - 0.5 / self.oversampling)
        root = np.sqrt(bandwidth**2 - (0.5 * self.width * theta) ** 2)
        return np.sinh(root) / root * (bandwidth / np.sinh(bandwidth))


def spectrum_weights(bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes u = k_x/k_max, and their weights in ∫du ∫_u^1 dk ψ(k)²/k³: the squared potential."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes, weights = (nodes + 1) / 2, weights / 2
    k = nodes[:, None] ** nodes
    density = (make_splitting(bandwidth).psi(2 * k * k - 1) / k) ** 2
    return nodes, weights * -np.log(nodes) * (density @ weights)


@functools.lru_cache(maxsize=64)
def make_window(resolution: Resolution, bandwidth: float) -> np.ndarray:
    """Give W_j as a polynomial in 2x, highest power first, in column j of 2 LANES."""
    width, oversampling = resolution
    nodes, weights = spectrum_weights(bandwidth)
    theta = nodes[:, None] * np.pi / oversampling
    weights = np.sqrt(weights)[:, None]
    points = np.arange(width) - (width - 1) / 2
    x = chebyshev.chebpts1(width + 6) / 2
    waves = weights * np.exp(1j * theta * points) / resolution.transform(theta)

    # Σ W = 1 and Σ W d = x, and least squares in the freedom that is left.
    exact = np.array([np.ones(width), points])
    base = np.linalg.pinv(exact) @ np.array([np.ones_like(x), x])
    free = np.linalg.svd(exact)[2][2:].T
    matrix, rest = waves @ free, weights * np.exp(1j * theta * x) - waves @ base
    q, r = np.linalg.qr(np.vstack((matrix.real, matrix.imag)))
    series = chebyshev.chebfit(2 * x, (q.T @ np.vstack((rest.real, rest.imag))).T, len(x) - 1)
    # In q's basis a term's size is the error of dropping it.
    error = 0.03 * edge_value(bandwidth) / bandwidth**0.5
    count = terms_that_matter(np.linalg.norm(series, axis=1), error)
    series = np.linalg.solve(r, series[:count].T).T @ free.T
    series[:2] += chebyshev.chebfit(2 * x, base.T, 1)

    powers = np.zeros((count, 2 * LANES))
    to_powers = np.zeros((count, count))
    for n in range(count):
        to_powers[: n + 1, n] = chebyshev.cheb2poly(np.eye(n + 1)[n])
    powers[:, :width] = (to_powers @ series)[::-1]
    return powers


@functools.lru_cache(maxsize=64)
def make_windows(in_plane: Resolution, along_z: Resolution, bandwidth: float) -> np.ndarray:
    """Lay both windows out for the kernels, with leading zeros for the one of lower degree.

    Row [window, block, n] has coefficient n for LANES points, and then for their slopes.
    """
    both = make_window(in_plane, bandwidth), make_window(along_z, bandwidth)
    count = max(map(len, both))
    values, slopes = np.zeros((2, 2, count, 2 * LANES))
    for n, powers in enumerate(both):
        values[n, -len(powers) :] = powers
    slopes[:, 1:] = values[:, :-1] * np.arange(count - 1, 0, -1)[:, None]
    blocks = [table.reshape(2, count, 2, LANES) for table in (values, slopes)]
    return np.concatenate(blocks, axis=-1).transpose(0, 2, 1, 3)
