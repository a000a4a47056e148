"""From the records of the pair terms to the engine's potentials."""

import math

import numpy as np

from .pair_term import BornMayerHuggins, Buckingham, PairTable, PairTerm
from .summation import NO_PIECES, Potential

_MOST_PIECES = 1 << 14  # for a table whose points are not evenly spaced


def potential_of(
    term: PairTerm, pair: tuple[str, str], values: np.ndarray
) -> tuple[Potential, np.ndarray]:
    """The potential, shifted as the term asks, and the pieces of its spline."""
    cutoff, pieces = term._cutoff_of(pair), NO_PIECES
    if isinstance(term, PairTable):
        potential, pieces, (energy, slope) = _spline(values[0], values[1], cutoff)
    else:
        potential = _analytic(term, values.tolist(), cutoff)
        energy, slope = _at_cutoff(potential)
    if term.shift == "energy":
        return potential._replace(constant=-energy), pieces
    if term.shift == "force":
        return potential._replace(constant=slope * cutoff - energy, slope=-slope), pieces
    return potential, pieces


def _analytic(term: PairTerm, values: list[float], cutoff: float) -> Potential:
    if isinstance(term, Buckingham):
        a, rho, c = values
        return Potential(cutoff, a=a, rate=1 / rho, c6=c)
    if isinstance(term, BornMayerHuggins):
        a, rho, sigma, c, d = values
        return Potential(cutoff, a=a, sigma=sigma, rate=1 / rho, c6=c, c8=d)
    epsilon, sigma = values
    return Potential(cutoff, c12=4 * epsilon * sigma**12, c6=4 * epsilon * sigma**6)


def _at_cutoff(it: Potential) -> tuple[float, float]:
    """V and V'."""
    r, wall = it.cutoff, it.a * math.exp((it.sigma - it.cutoff) * it.rate)
    powers = {12: it.c12 / r**12, 6: -it.c6 / r**6, 8: -it.c8 / r**8}
    return wall + sum(powers.values()), -it.rate * wall - sum(n * v for n, v in powers.items()) / r


def _spline(
    r: np.ndarray, energy: np.ndarray, cutoff: float
) -> tuple[Potential, np.ndarray, tuple[float, float]]:
    """Even pieces let the kernel find its own without a search. One more lies past the cutoff."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline  # slow to import

    spline, steps = CubicSpline(r, energy), np.diff(r)
    step = (r[-1] - r[0]) / len(steps)
    if np.ptp(steps) > 1e-6 * step:
        step = max(steps.min() / 8, (cutoff - r[0]) / _MOST_PIECES)
    nodes = r[0] + step * np.arange(int((cutoff - r[0]) / step) + 3)
    even = CubicHermiteSpline(np.arange(len(nodes)), spline(nodes), step * spline(nodes, 1))
    end = (cutoff - r[0]) / step
    potential = Potential(cutoff, least=r[0], per_piece=1 / step)
    return potential, even.c.T, (float(even(end)), float(even(end, 1)) / step)
