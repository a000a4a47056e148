"""The tails of all pairs of kinds, as sums of a few shapes. Many types then need few tables."""

from collections.abc import Iterator

import numpy as np

from ..._runtime.errors import SlabError
from .potential import Curve, Potential
from .tail_grid import MIDDLE_COLUMN, TailShapes

_MOST_SHAPES = 10_000


def shapes_of(curves: list[Curve], rows: np.ndarray, step: float) -> TailShapes:
    """`rows` has the curve of each two kinds, or −1. The nodes are `step` apart."""
    numbers: dict[Potential, int] = {}
    parts = [
        [(numbers.setdefault(shape, len(numbers)), weight) for shape, weight in _parts(curve)]
        for curve in curves
    ]
    if len(numbers) > _MOST_SHAPES:
        raise SlabError(
            f"tail=True takes up to {_MOST_SHAPES} different cutoffs or ranges ρ, each counted "
            f"once for each power, and this term has {len(numbers)}. Give it one cutoff."
        )
    entries = sorted(
        (kind, shape, other, weight)
        for (kind, other), row in np.ndenumerate(rows)
        if row >= 0
        for shape, weight in parts[row]
    )
    kinds, shapes, others, weights = map(np.array, zip(*entries, strict=True))
    ends_a_run = np.append((np.diff(kinds) != 0) | (np.diff(shapes) != 0), True)
    z = step * np.arange(-MIDDLE_COLUMN - 1, MIDDLE_COLUMN + 2)
    table = np.array([_over_the_plane(shape, z) for shape in numbers])
    # Sharpened by what the splines of two atoms blur, to fourth order in the step.
    table = table[:, 1:-1] - np.diff(table, 2) / 3
    return TailShapes(table, kinds, shapes, others, weights, ends_a_run)


def _parts(curve: Curve) -> Iterator[tuple[Potential, float]]:
    """Potentials of unit strength, and their weights in the curve."""
    it = curve.potential
    for power in ("c12", "c6", "c8"):
        if weight := getattr(it, power):
            yield Potential(it.cutoff, **{power: 1.0}), weight
    if it.a:
        weight = it.a * np.exp((it.sigma - it.cutoff) * it.rate)
        yield Potential(it.cutoff, a=1.0, sigma=it.cutoff, rate=it.rate), weight


def _over_the_plane(it: Potential, z: np.ndarray) -> np.ndarray:
    """A u(z) = 2π ∫ R r dr from |z| on."""
    value, slope = Curve(it).at_cutoff()
    inner, outer = np.minimum(np.abs(z), it.cutoff), np.maximum(np.abs(z), it.cutoff)
    area = (value - slope * it.cutoff) * (it.cutoff**2 - inner**2) / 2
    area += slope * (it.cutoff**3 - inner**3) / 3
    area += it.c12 / (10 * outer**10) - it.c6 / (4 * outer**4) - it.c8 / (6 * outer**6)
    if it.a:
        area += it.a * np.exp((it.sigma - outer) * it.rate) * (outer + 1 / it.rate) / it.rate
    return 2 * np.pi * area
