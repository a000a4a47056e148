"""Bloch sums Σ_R Φ(R) e^(iq·R) of force constants in two dimensions, as blocks (N, N, 3, 3).

Φ_ab(R) couples atom a in the first cell with atom b in the cell at R. The plane is that of x and y.
"""

import math

import numpy as np
from scipy.special import erfc, erfcx

from .._geometry.lattice import reduce_lattice

_LONGEST_WAVE = 12.0  # over α; the terms fall as e^(−k²/4α²)
_EQUALLY_NEAR = 1e-5  # Å
EDGE = 0.8  # of the distance to the supercell's nearest face


def _steps(reach: int) -> np.ndarray:
    """All pairs of whole numbers from −reach to reach."""
    return np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach


def reduced(vectors: np.ndarray) -> np.ndarray:
    """Give two short vectors that span the same lattice."""
    a, b = np.pad(vectors, ((0, 0), (0, 1)))
    (lx, shift, ly), axes = reduce_lattice(a, b, np.array([0.0, 0.0, 1.0]))
    return np.array([[lx, 0.0], [shift, ly]]) @ axes[:2, :2]


def width_of(vectors: np.ndarray) -> float:
    """Give the distance from a point to its nearest image."""
    return float(np.sort(np.linalg.norm(_steps(1) @ reduced(vectors), axis=1))[1])


class SmoothCoulomb:
    """The force constants −q_a q_b ∇∇ f of f = erf(αr)/r, for a reduced lattice.

    The transform of f over the plane is (π/k)(P + M), with P, M = e^(±kz) erfc(k/2α ± αz). The
    constants on an atom's own site do not depend on q, so they are left to the short-range part.
    """

    def __init__(
        self, vectors: np.ndarray, places: np.ndarray, charges: np.ndarray, alpha: float
    ) -> None:
        self._vectors, self._alpha = vectors, alpha
        self._reciprocal = 2 * np.pi * np.linalg.inv(vectors).T
        self._offsets = places - places[:, None]
        self._strengths = -np.outer(charges, charges) / abs(np.linalg.det(vectors))
        reach = _LONGEST_WAVE * alpha * np.linalg.norm(vectors, axis=1).max() / (2 * np.pi)
        self._lattice_waves = _steps(math.ceil(reach) + 1) @ self._reciprocal

    def at(self, wave: np.ndarray) -> np.ndarray:
        wave = wave - np.rint(self._vectors @ wave / (2 * np.pi)) @ self._reciprocal
        waves = self._lattice_waves - wave
        waves = waves[np.linalg.norm(waves, axis=1) < _LONGEST_WAVE * self._alpha]
        blocks = np.zeros((*self._strengths.shape, 3, 3), dtype=complex)
        for k in waves:
            phases = np.exp(1j * self._offsets[..., :2] @ k)
            blocks += phases[..., None, None] * self._second_derivatives(k)
        return self._strengths[..., None, None] * blocks

    def _second_derivatives(self, wave: np.ndarray) -> np.ndarray:
        """Differentiate the transform twice. In the plane, each time is a factor ik."""
        alpha, k, z = self._alpha, float(np.linalg.norm(wave)), self._offsets[..., 2]
        u, height = k / (2 * alpha), alpha * np.abs(z)
        gaussian = np.exp(-u * u - height**2)
        rising = np.pi * gaussian * erfcx(u + height)
        falling = np.pi * np.exp(-k * np.abs(z)) * erfc(u - height)
        blocks = np.zeros((*z.shape, 3, 3), dtype=complex)
        if k:
            blocks[..., :2, :2] = -np.multiply.outer(rising + falling, np.outer(wave, wave) / k)
        mixed = 1j * np.multiply.outer(np.sign(z) * (rising - falling), wave)
        blocks[..., :2, 2] = blocks[..., 2, :2] = mixed
        blocks[..., 2, 2] = k * (rising + falling) - 4 * math.sqrt(math.pi) * alpha * gaussian
        return blocks


class WignerSeitzSum:
    """Force constants of a supercell, each shared among its pair's nearest images.

    `constants` is (cells, N, N, 3, 3), for the cells at `origins`. `wide` spans the supercell, and
    is reduced.
    """

    def __init__(
        self, constants: np.ndarray, origins: np.ndarray, places: np.ndarray, wide: np.ndarray
    ) -> None:
        within = places - places[:, None]
        offsets = origins[:, None, None] + within
        offsets -= np.rint(offsets @ np.linalg.inv(wide)) @ wide
        images = offsets[..., None, :] + _steps(1) @ wide
        distances = np.linalg.norm(images, axis=-1)
        nearest = distances.min(axis=-1)
        is_nearest = distances < nearest[..., None] + _EQUALLY_NEAR
        self._constants = constants
        self._shares = is_nearest / is_nearest.sum(axis=-1, keepdims=True)
        self._cells = images - within[..., None, :]
        # Near the edge, the next image of a pair is hardly further than the nearest.
        following = np.sort(distances, axis=-1)[..., 1]
        self._is_at_edge = nearest > EDGE * (nearest + following) / 2
        is_next = distances < following[..., None] + _EQUALLY_NEAR
        self._next_shares = is_next / is_next.sum(axis=-1, keepdims=True)

    def at(self, wave: np.ndarray) -> np.ndarray:
        return np.einsum("nab,nabuv->abuv", self._phases(wave), self._constants)

    def edge_terms(self, wave: np.ndarray) -> np.ndarray:
        """What the furthest pairs add to the dispersion, which tells how much is cut off.

        It does not matter at which image a pair is, if the wave has the same phase at both.
        """
        phases = np.exp(1j * self._cells @ wave)
        mean = (self._next_shares * phases).sum(axis=-1)
        weights = (self._is_at_edge & (np.abs(mean) < 1 - 1e-9)) * (self._phases(wave) - 1)
        return np.einsum("nab,nabuv->abuv", weights, self._constants)

    def _phases(self, wave: np.ndarray) -> np.ndarray:
        return (self._shares * np.exp(1j * self._cells @ wave)).sum(axis=-1)
