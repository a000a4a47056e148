"""The near formula of Arnold and Holm, on a grid of offsets. It is only evaluated at set-up."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._geometry.lattice import Lattice
from . import bounds

_ROUND_OFF = 1e-17


def near_formula(
    lattice: Lattice, x: np.ndarray, y: np.ndarray, z: np.ndarray, error: float = 0.0
) -> np.ndarray:
    """φ̃ on the grid x × y × z: the potential of all images of a unit charge but the central one.

    It holds for |x| ≤ lx/2 and |y| ≤ ly/2, and each sum leaves out `error`, or round-off:

        φ̃ = Bessel sum + Bernoulli sum + row l = 0 − (2/lx) ln(4π lx/ly).

    At the origin it is twice the self-energy. The first two sums are

        (4/lx) Σ_{p>0, l≠0} K₀(ω_p ρ_l) cos(ω_p (x + l shift)),   ρ_l² = (y + l ly)² + z²,
        −(2/lx) Σ_{n≥1} b_2n Re (2w)^2n / (2n (2n)!) = −(2/lx) ln |sinh w/w|,   w = π (z + iy)/ly.

    Unlike the series, its closed form holds at any z.
    """
    lx, _, ly = lattice
    error = max(error, _round_off(lattice))
    terms = _BesselTerms.on(lattice, x, y, z, error)
    w = _argument(lattice, y, z)
    value = _summed(lattice, np.cos(terms.phase), special.k0(terms.omega * terms.rho))
    value -= 2 / lx * np.log(np.abs(np.sinh(w) / w))
    return value + _central_row(lattice, x, y, z, error) - 2 / lx * math.log(4 * np.pi * lx / ly)


def near_formula_strains(
    lattice: Lattice, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Give the stretch ly ∂φ̃/∂ly and the shear ly ∂φ̃/∂shift, at fixed offsets."""
    error = _round_off(lattice)
    omega, row, phase, dy, rho = _BesselTerms.on(lattice, x, y, z, error)
    lever = -omega * row * lattice.ly
    stretch = _summed(lattice, np.cos(phase) * lever, special.k1(omega * rho) * dy / rho)
    w = _argument(lattice, y, z)
    stretch += 2 / lattice.lx * (w / np.tanh(w)).real
    return np.array([stretch, _summed(lattice, np.sin(phase) * lever, special.k0(omega * rho))])


def _inverse_distances(
    images: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """n_y, x + n_x, y + n_y and 1/|r + n|, for some images at a time along the first axis."""
    for start in range(0, len(images), 64):
        nx, ny = images[start : start + 64].T[..., None, None, None]
        dx, dy = x[:, None, None] + nx, y[:, None] + ny
        yield ny, dx, dy, 1 / np.sqrt(dx**2 + (dy**2 + z**2))


def image_sum(images: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ 1/|r + n| over the lattice vectors n in `images`, (M, 2), on the grid x × y × z."""
    value = np.zeros((len(x), len(y), len(z)))
    for *_, inverse in _inverse_distances(images, x, y, z):
        value += inverse.sum(0)
    return value


def image_sum_strains(
    images: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Give the stretch and the shear of `image_sum`."""
    strains = np.zeros((2, len(x), len(y), len(z)))
    for ny, dx, dy, inverse in _inverse_distances(images[images[:, 1] != 0], x, y, z):
        lever = inverse * inverse * inverse * -ny
        strains += (lever * dy).sum(0), (lever * dx).sum(0)
    return strains


def _round_off(lattice: Lattice) -> float:
    return _ROUND_OFF / lattice.ly * min(1.0, 1 / lattice.ly)


class _BesselTerms(NamedTuple):
    """The last axis runs over the terms (p, l)."""

    omega: np.ndarray
    row: np.ndarray  # l
    phase: np.ndarray  # for each x
    dy: np.ndarray  # for each y
    rho: np.ndarray  # for each y and z

    @classmethod
    def on(
        cls, lattice: Lattice, x: np.ndarray, y: np.ndarray, z: np.ndarray, error: float
    ) -> "_BesselTerms":
        p, row = bounds.bessel_terms(lattice, error)
        omega, dy = 2 * np.pi / lattice.lx * p, y[:, None, None] + row * lattice.ly
        phase = omega * (x[:, None] + row * lattice.shift)
        return cls(omega, row, phase, dy, np.sqrt(dy**2 + z[:, None] ** 2))


def _summed(lattice: Lattice, along_x: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Sum the products of (x, terms) and (y, z, terms) over the terms, times 4/lx."""
    ys, zs, terms = across.shape
    return (4 / lattice.lx * along_x @ across.reshape(ys * zs, terms).T).reshape(-1, ys, zs)


def _argument(lattice: Lattice, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Give w = π (z + iy)/ly, kept off the origin, where its functions are 0/0."""
    return np.pi / lattice.ly * (z + 1j * y[:, None]) + 1e-100


def _central_row(
    lattice: Lattice, x: np.ndarray, y: np.ndarray, z: np.ndarray, error: float
) -> np.ndarray:
    """Give the images k ≠ 0 of row l = 0: plain 1/r up to N_ψ, and beyond it the polygamma sum

    −(1/lx) Σ_{n≥0} C(−½, n) [ψ^(2n)(N_ψ + x/lx) + ψ^(2n)(N_ψ − x/lx)] (ρ/lx)^2n/(2n)!.
    """
    lx = lattice.lx
    first_smooth, terms = bounds.polygamma_terms(lattice, float(np.abs(z).max()), error)
    images = np.zeros((2 * first_smooth - 2, 2))
    images[::2, 0] = np.arange(1, first_smooth) * lx
    images[1::2] = -images[::2]
    # Rounded as adding N_ψ would, so that cells of any size share the factors.
    fractions = (np.abs(x) / lx + first_smooth) - first_smooth
    digammas, factors = _polygammas(first_smooth, terms, tuple(fractions.tolist()))
    squared = (y[:, None] ** 2 + z**2) / lx**2
    powers = squared[..., None].repeat(terms, axis=-1).cumprod(axis=-1)
    smooth = _summed(lattice, factors / 4, powers) - digammas[:, None, None] / lx
    return image_sum(images, x, y, z) + smooth


@functools.lru_cache(maxsize=64)
def _polygammas(first: int, terms: int, fractions: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """The sum's factors for n = 0 and for the later n, with ψ^(2n)(a)/(2n)! = −ζ(2n + 1, a)."""
    n = np.arange(1, terms + 1)
    both = first + np.outer((1, -1), fractions)
    zetas = special.zeta(2.0 * n + 1, both[..., None]).sum(0)
    return special.digamma(both).sum(0), zetas * special.binom(-0.5, n)
