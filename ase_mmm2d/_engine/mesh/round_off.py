"""Whether single precision leaves the mesh's error as it is.

Rounding is in proportion to the largest numbers on the way: the potential and the field, and the
terms 2π σ |z| of the charged planes, which may cancel in the result. The grid turns it into a field
over about one spacing. A pair's offset is rounded as one of a cutoff's length would be, which
matters for close pairs. The plan guesses these beforehand, and checks them as the sites move.
"""

import math

import numpy as np

from ..._geometry.neighbours.search import LONGEST_SINGLE_CUTOFF
from ..._runtime.jit import kernel
from ..contract import Problem
from .tuning import MeshSettings

_ROUNDING = 3 * 2.0**-24  # three times the most that was measured
_USUAL_SIZE = 6.0  # of the potential and the field in a liquid, over its typical charge
_OF_THE_CUTOFF = 0.3  # per Å², for pairs an ångström apart
_FEW_SITES = 256  # they gain nothing from it
_LARGEST_EXTENT = 1e5  # Å
_PLANES = 256  # further ones share their sums


class RoundOff:
    """Judges single precision for one plan's settings, and the force error that is allowed."""

    def __init__(self, settings: MeshSettings, error: float) -> None:
        self._cutoff, self._per_plane = settings.cutoff, 1 / settings.spacing
        # Of a charge times the size of the numbers.
        gain = max(1.0, settings.band, _OF_THE_CUTOFF * settings.cutoff)
        self._greatest_product = error / (_ROUNDING * gain)

    def may_be_single(self, problem: Problem) -> bool:
        """Guess beforehand whether singles will do. Probe points are few, and take doubles."""
        bottom, top = problem.heights
        return (
            problem.mutual
            and len(problem.sites) >= _FEW_SITES
            and max(problem.lattice.ly, -bottom, top) <= _LARGEST_EXTENT
            and self._cutoff < LONGEST_SINGLE_CUTOFF
            and self._bears(problem, _USUAL_SIZE * _charge_of(problem))
        )

    def holds_in_single(self, problem: Problem, field: np.ndarray) -> bool:
        """Tell from a field that was found in single precision whether that was enough."""
        squares, sheets = _sizes(
            problem.targets, field, problem.heights[0], self._per_plane, np.zeros(_PLANES)
        )
        height, charge = problem.thickness + self._cutoff, problem.typical_charge
        of_sheets = (2 * math.pi * height / problem.lattice.area) ** 2 * sheets
        size = math.sqrt(squares + of_sheets + charge**2)
        return self._bears(problem, size) and self.may_be_single(problem)

    def _bears(self, problem: Problem, size: float) -> bool:
        return size * _charge_of(problem) <= problem.rounding.share * self._greatest_product


def _charge_of(problem: Problem) -> float:
    return max(problem.typical_charge, problem.rounding.least_charge)


@kernel
def _sizes(
    sites: np.ndarray, field: np.ndarray, bottom: float, per_plane: float, planes: np.ndarray
) -> tuple[float, float]:
    """Give the mean of φ² + E² Å², weighted by q²; and Σ Q² over the planes."""
    assert sites.shape[1] == field.shape[1] == 4
    squares, weights = 0.0, 1e-300
    for i in range(len(sites)):
        q = sites[i, 3]
        planes[np.uintp((sites[i, 2] - bottom) * per_plane) % np.uintp(_PLANES)] += q
        squares += (
            q * q * (field[i, 0] ** 2 + field[i, 1] ** 2 + field[i, 2] ** 2 + field[i, 3] ** 2)
        )
        weights += q * q
    sheets = 0.0
    for n in range(len(planes)):
        sheets += planes[n] ** 2
    return squares / weights, sheets
