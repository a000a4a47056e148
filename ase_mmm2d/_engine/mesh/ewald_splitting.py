"""Splits 1/r with the prolate spheroidal function ψ of bandwidth c, scaled to ψ(0) = 1.

The smooth part is Φ(r/r_c)/r with Φ(s) = ∫₀ˢψ / ∫₀¹ψ. It equals 1/r from r_c on, and its
transform is 4π ψ(k r_c/c)/k², which the grid keeps up to k = c/r_c.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev


class EwaldSplitting(NamedTuple):
    """The splitting is held as two polynomials in t = 2s² − 1.

    `psi` is ψ(s). `smooth` holds the powers of Φ(s)/s, highest first; it is 1 at s = 1, so the
    short-range part ends without a step. `at_zero` is Φ'(0).
    """

    psi: Chebyshev
    smooth: np.ndarray
    at_zero: float


def edge_value(bandwidth: float) -> float:
    """ψ(1), which sets the error. This is Fuchs's asymptote, a little above the truth."""
    return math.sqrt(4 * math.pi * bandwidth) * math.exp(-bandwidth)


def _prolate(bandwidth: float) -> Legendre:
    """ψ, the lowest eigenfunction of −d/ds (1 − s²) d/ds + c²s², in Legendre's basis."""
    n = 2.0 * np.arange(int(bandwidth) + 12)
    m = n[:-1]
    diagonal = n * (n + 1) + bandwidth**2 * (2 * n * (n + 1) - 1) / ((2 * n + 3) * (2 * n - 1))
    beside = bandwidth**2 * (m + 2) * (m + 1) / ((2 * m + 3) * np.sqrt((2 * m + 1) * (2 * m + 5)))
    lowest = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))[1][:, 0]
    series = np.zeros(2 * len(n))
    series[::2] = lowest * np.sqrt(n + 0.5)
    psi = Legendre(series)
    return psi / psi(0.0)


def _in_t(values: np.ndarray, error: float) -> np.ndarray:
    """Fit a Chebyshev series to values at its nodes. Drop terms whose slope is below `error`."""
    count = len(values)
    order = np.arange(count)
    angles = np.pi * (order[:, None] * (2 * order + 1) % (4 * count)) / (2 * count)
    series = np.cos(angles) @ values * np.where(order, 2.0, 1.0) / count
    return series[: terms_that_matter(np.abs(series), error)]


def terms_that_matter(sizes: np.ndarray, error: float) -> int:
    """Count how many terms of a falling Chebyshev series come before its slopes are below `error`.

    The count also ends where the terms drown in round-off, which would only add noise.
    """
    negligible = (sizes * np.arange(len(sizes)) <= error) | (sizes <= 6e-16 * sizes.max())
    return 3 + int(np.append(negligible[3:], True).argmax())


@functools.lru_cache(maxsize=64)
def make_splitting(bandwidth: float) -> EwaldSplitting:
    psi = _prolate(bandwidth)
    count = int(bandwidth) + 12
    s = np.cos(np.pi * (2 * np.arange(count) + 1) / (4 * count))
    area = psi.integ()(1.0)
    # Φ(s)/s as the mean of ψ over (0, s), which loses no digits at small s.
    nodes, weights = np.polynomial.legendre.leggauss(count)
    means = psi(s[:, None] * nodes) @ weights / 2
    smooth = _in_t(means / area, 0.08 * edge_value(bandwidth))
    smooth[0] += 1 - smooth.sum()
    spectrum = Chebyshev(_in_t(psi(s), 1e-3 * edge_value(bandwidth)))
    # At k = 0 the transform has a pole, so there ψ must be exact.
    spectrum /= spectrum(-1.0)
    return EwaldSplitting(spectrum, chebyshev.cheb2poly(smooth)[::-1].copy(), 1 / area)
