"""The near formula as a few plain 1/r terms and a polynomial, which is what the pair loop runs.

On the box |x| ≤ lx/2, |y| ≤ ly/2, |z| ≤ depth, with X, Y, Z the offsets scaled to [−1, 1],

    φ̃ = Σ_images 1/|r + n| + P(u, v, w) + X Y Q(u, v, w),   u = 2X² − 1, v = 2Y² − 1, w = 2Z² − 1.

Q vanishes for a lattice with mirror lines.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from .near_formula import image_sum, image_sum_strains, near_formula, near_formula_strains

ENDS_ROW, ENDS_PLANE, ENDS_POLYNOMIAL = 1, 2, 3
# Rows of `NearTables.coefficients`. The last two begin pairs of polynomials with the same terms:
# P of the stretch and Q of the shear, then Q of the stretch and P of the shear.
EVEN, ODD, MIRRORED_STRAINS, OBLIQUE_STRAINS = 0, 1, 2, 4
IMAGE_SQUARED = 2  # the column of `NearTables.images` after x and y

_EPSILON = float(np.finfo(float).eps)
_CONVERGED = 37.0  # e^−37 is round-off
_SPARE_DIGITS = 9.0
_MOST_DEGREE = 52  # in X, Y or Z; beyond it, taking out more images is cheaper anyway
_RADII = (0.0, 0.6, 0.85, 1.1, 1.5, 1.8, 2.1, 2.4)  # of the images taken out, over ly


class Shape(NamedTuple):
    """A shape says which images are taken out, how fast the rest converges, and the cost."""

    radius: float
    rates: tuple[float, float, float]
    operations: float


class NearTables(NamedTuple):
    """The pair loop evaluates these tables.

    Terms run from the highest power down, u fastest and w slowest.
    """

    images: np.ndarray  # (M, 3): x, y and n² of one of each ±n that has a plain 1/r term
    coefficients: np.ndarray  # (2 or 6, terms): P and Q of φ̃, and of its stretch and its shear
    marks: np.ndarray  # the same shape: what each term ends
    depth: float


class NearFit(NamedTuple):
    tables: NearTables
    terms: int
    error: float  # bounds the dropped terms of φ̃, per Å, and the length of their gradient
    self_terms: tuple[float, float, float]  # φ̃, its stretch and its shear at the origin

    @property
    def has_strains(self) -> bool:
        return len(self.tables.coefficients) > MIRRORED_STRAINS


@functools.lru_cache(maxsize=8)
def _lattice_indices(columns: int, rows: int) -> np.ndarray:
    indices = np.mgrid[-columns : columns + 1, -rows : rows + 1].reshape(2, -1).T
    return indices[indices.any(axis=1)].astype(float)


def _lattice_vectors(lattice: Lattice, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the vectors n ≠ 0 out to at least `reach`, and their lengths. Reversed, they are −n."""
    lx, shift, ly = lattice
    rows = math.ceil(reach / ly)
    columns = math.ceil((reach + rows * abs(shift)) / lx)
    vectors = _lattice_indices(columns, rows) @ np.array([(lx, 0.0), (shift, ly)])
    return vectors, np.hypot(*vectors.T)


def _ellipse_rate(singularity: np.ndarray) -> np.ndarray:
    """ln ρ of the Bernstein ellipse through a point: Chebyshev coefficients fall as ρ^−n."""
    return np.abs(np.arccosh(singularity + 0j).real)


def _digits(lattice: Lattice, depth: float, error: float) -> float:
    """By how many powers of e the Chebyshev coefficients must fall, roughly."""
    steepness = max(1.0, 100 / lattice.ly, 4 / depth)
    return max(1.0, math.log(steepness / (error * lattice.ly)))


class Shapes:
    """Rates the ways to split the near formula on one lattice."""

    def __init__(self, lattice: Lattice) -> None:
        lx, shift, ly = lattice
        self._lattice = lattice
        vectors, lengths = _lattice_vectors(lattice, (max(_RADII) + 1.3) * ly)
        farthest_first = (-lengths).argsort()
        nx, ny = np.abs(vectors[farthest_first].T)
        gap_x, gap_y = np.maximum(nx - lx / 2, 0.0), np.maximum(ny - ly / 2, 0.0)
        limits = np.array(
            [
                _ellipse_rate((nx + 1j * gap_y) / (lx / 2)),
                _ellipse_rate((ny + 1j * gap_x) / (ly / 2)),
                np.hypot(gap_x, gap_y),
            ]
        )
        mirrored = abs(math.remainder(shift, lx / 2)) < 1e-9 * lx
        self._polynomials = 1.0 if mirrored else 1.7
        beyond = (-lengths[farthest_first]).searchsorted(-ly * np.array(_RADII))
        least = np.minimum.accumulate(limits, axis=1)[:, beyond - 1].T.tolist()
        self._choices = list(zip(_RADII, (len(lengths) - beyond).tolist(), least, strict=True))

    def cheapest(self, depth: float, error: float) -> Shape:
        """Give the split that needs the fewest vector operations a pair."""
        digits = _digits(self._lattice, depth, error)
        shapes = []
        for radius, images, (rate_x, rate_y, gap) in self._choices:
            rates = rate_x, rate_y, math.asinh(gap / depth)
            if min(rates) * _MOST_DEGREE < _CONVERGED:
                continue
            # Fitted to the terms kept on many lattices; it is right to about 15 %.
            terms = 0.53 * (digits / 2 + 1.4) ** 3 / math.prod(rates)
            operations = 70 + 17 * images + 2 * self._polynomials * terms
            shapes.append(Shape(radius, rates, float(operations)))
        return min(shapes, key=lambda shape: shape.operations)


class _Axis(NamedTuple):
    """An axis has two of each matrix, for the even and for the odd functions of X."""

    nodes: np.ndarray  # Chebyshev's, in (0, 1)
    to_series: np.ndarray  # from values to coefficients of T_2n(X) or T_2n+1(X)
    to_powers: np.ndarray  # from those to powers of u = 2X² − 1, the odd ones divided by X


@functools.cache
def _axis(count: int) -> _Axis:
    orders = 2 * np.arange(count) + np.arange(2)[:, None]
    # Whole multiples of the smallest angle, reduced before they lose digits.
    multiples = orders[..., None] * (2 * np.arange(count) + 1) % (8 * count)
    cosines = np.cos(np.pi * multiples / (4 * count))
    transform = cosines * np.where(orders == 0, 1.0, 2.0)[..., None] / count
    powers = np.zeros((2, count, count))
    powers[:, 0, 0] = 1.0
    powers[:, 1, :2] = (0.0, 1.0), (-1.0, 2.0)
    for n in range(2, count):
        powers[:, n] = 2 * np.roll(powers[:, n - 1], 1, axis=-1) - powers[:, n - 2]
    return _Axis(cosines[1, 0], transform, powers.transpose(0, 2, 1))


def _apply(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Multiply each of the three axes by its matrix."""
    for matrix in matrices:
        first, *others = values.shape
        values = (values.reshape(first, -1).T @ matrix.T).reshape(*others, first)
    return values


def _truncate(series: np.ndarray, halves: np.ndarray, error: float) -> tuple[np.ndarray, float]:
    """Choose which terms of (even, odd) Chebyshev series to keep, and bound the rest.

    |T_n| ≤ 1 and |T_n'| ≤ n², so a term's share of the value (per Å) and of each derivative is
    known. The kept terms have no holes, so that Horner's rule runs through them.
    """
    sizes = np.abs(series[: 2 if series[1].any() else 1])
    weights = _weights(sizes.shape)
    shares = weights * np.append(1.0, 1 / halves)[:, None] * sizes.ravel()
    rank = shares.sum(axis=0).reshape(sizes.shape)[:, ::-1, ::-1, ::-1]
    for axis in (1, 2, 3):
        rank = np.maximum.accumulate(rank, axis)
    rank = rank[:, ::-1, ::-1, ::-1].ravel()
    order = rank.argsort()
    squares = np.square(shares.take(order, axis=1).cumsum(axis=1))
    dropped = np.maximum(squares[0], squares[1:].sum(axis=0))
    least = rank[order[min(int(dropped.searchsorted(error**2, side="right")), len(order) - 1)]]
    kept = np.zeros(series.shape, dtype=bool)
    kept[: len(sizes)] = (rank >= max(least, 1e-300)).reshape(sizes.shape)
    count = len(order) - np.count_nonzero(kept)
    return kept, math.sqrt(dropped[count - 1]) if count else 0.0


@functools.lru_cache(maxsize=32)
def _weights(shape: tuple[int, ...]) -> np.ndarray:
    """Bound each term, and its derivatives by X, Y and Z, as (4, terms)."""
    parity, i, j, k = np.indices(shape)
    weights = np.array([1.0 + 0 * i, (2 * i + parity) ** 2, (2 * j + parity) ** 2, 4 * k * k])
    for last in (np.s_[:, :, -1], np.s_[..., -1, :], np.s_[..., -1]):
        weights[last] *= 3  # these stand for all later terms and their aliases as well
    return weights.reshape(4, -1)


def _horner_order(
    to_powers: list[np.ndarray], series: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give a polynomial's coefficients and marks in Horner's order, at least a constant."""
    if not kept.any():
        return np.zeros(1), np.full(1, ENDS_POLYNOMIAL)
    k, j, i = (indices[::-1] for indices in kept.T.nonzero())
    powers = _apply(to_powers, series * kept)
    marks = np.select([i > 0, j > 0, k > 0], [0, ENDS_ROW, ENDS_PLANE], ENDS_POLYNOMIAL)
    return powers[i, j, k], marks


def fit_near_formula(
    lattice: Lattice, shape: Shape, depth: float, error: float, with_strains: bool
) -> NearFit:
    """Interpolate the smooth rest far beyond `error`, then drop terms worth at most `error`.

    The stretch and the shear, which only the virial needs, may be wrong by `error` × ly/4.
    """
    vectors, lengths = _lattice_vectors(lattice, shape.radius * lattice.ly)
    images = vectors[lengths <= shape.radius * lattice.ly]
    halves = np.array([lattice.lx / 2, lattice.ly / 2, depth])
    digits = min(_digits(lattice, depth, error) + _SPARE_DIGITS, _CONVERGED)
    axes = [_axis(math.ceil(digits / (2 * rate)) + 1) for rate in shape.rates]
    x, y, z = (half * axis.nodes for half, axis in zip(halves, axes, strict=True))
    # Without an odd part, −x has the values of x. The origin comes last, for the self-energy.
    sides = (x, -x) if lattice.shift or with_strains else (x,)
    grid = np.concatenate((*sides, [0.0])), np.append(y, 0.0), np.append(z, 0.0)
    whole = near_formula(lattice, *grid, 1e-6 * error * min(1.0, depth))
    plain = image_sum(images, *grid)
    noise = 2 * _EPSILON * (np.abs(whole).max() + plain.max() + 4 / lattice.lx)

    def series_of(values: np.ndarray) -> np.ndarray:
        right, left = values[: len(x), :-1, :-1], values[-1 - len(x) : -1, :-1, :-1]
        series = np.zeros((2, *right.shape))
        for odd in range(len(sides)):
            transforms = [axis.to_series[odd * (n < 2)] for n, axis in enumerate(axes)]
            series[odd] = _apply(transforms, right - left if odd else right + left) / 2
        series[np.abs(series) < noise / 24] = 0.0
        return series

    to_powers = [[axis.to_powers[odd * (n < 2)] for n, axis in enumerate(axes)] for odd in (0, 1)]
    series = series_of(whole - plain)
    kept, bound = _truncate(series, halves, error)
    tables = [_horner_order(to_powers[odd], series[odd], kept[odd]) for odd in (0, 1)]
    own_stretch = own_shear = math.nan
    if with_strains:
        strains = near_formula_strains(lattice, *grid)
        own_stretch, own_shear = strains[:, -1, -1, -1].tolist()
        stretch, shear = map(series_of, strains - image_sum_strains(images, *grid))
        allowed = max(error * lattice.ly / 4, noise)
        masks = [_truncate(strain, np.full(3, np.inf), allowed)[0] for strain in (stretch, shear)]
        for odd in (0, 1):
            mask = masks[0][odd] | masks[1][1 - odd]
            tables.append(_horner_order(to_powers[odd], stretch[odd], mask))
            tables.append(_horner_order(to_powers[1 - odd], shear[1 - odd], mask))
    coefficients = np.zeros((len(tables), max(len(values) for values, _ in tables)))
    marks = np.zeros(coefficients.shape, dtype=np.uint8)
    for m, (values, ends) in enumerate(tables):
        coefficients[m, : len(values)], marks[m, : len(values)] = values, ends
    own = float(whole[-1, -1, -1]), own_stretch, own_shear
    half = images[: len(images) // 2]
    return NearFit(
        NearTables(
            np.column_stack((half, np.square(half).sum(axis=1))), coefficients, marks, depth
        ),
        int(kept.sum()),
        bound,
        own,
    )
