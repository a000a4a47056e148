"""Whether single precision leaves the mesh's error as it is.

Rounding is in proportion to the largest numbers on the way: the potential and the field, and the
terms 2π σ |z| of the charged planes, which may cancel in the result. The grid turns it into a field
over about one spacing. The plan guesses these beforehand, and checks them in every step.
"""

import math

import numpy as np

from ..._geometry.neighbours.search import LONGEST_SINGLE_CUTOFF
from ..._runtime.jit import kernel
from ..contract import Problem
from .tuning import MeshSettings

_SHARE = 0.75  # of the error that is allowed; it adds to the mesh's own in squares
_ROUNDING = 3 * 2.0**-24  # three times the most that was measured
_USUAL_SIZE = 6.0  # of the potential and the field in a liquid, over its typical charge
_FEW_SITES = 256  # they gain nothing from it
_LARGEST_EXTENT = 1e5  # Å
_PLANES = 256  # further ones share their sums


def may_be_single(problem: Problem, settings: MeshSettings, error: float) -> bool:
    """Responsive charges and probe points never are: their results are differences, or few."""
    extent = max(problem.lattice.ly, *map(abs, problem.heights))
    return (
        problem.mutual
        and not problem.least_charge
        and len(problem.sites) >= _FEW_SITES
        and extent <= _LARGEST_EXTENT
        and settings.cutoff < LONGEST_SINGLE_CUTOFF
        and _force_error(problem, settings, _USUAL_SIZE * problem.typical_charge) <= _SHARE * error
    )


def holds_in_single(
    problem: Problem, settings: MeshSettings, error: float, field: np.ndarray
) -> bool:
    """For a field that was found in single precision."""
    squares, sheets = _sizes(
        problem.targets, field, problem.heights[0], 1 / settings.spacing, np.zeros(_PLANES)
    )
    height = problem.thickness + settings.cutoff
    of_sheets = (2 * math.pi * height / problem.lattice.area) ** 2 * sheets
    size = math.sqrt(squares + of_sheets + problem.typical_charge**2)
    return _force_error(problem, settings, size) <= _SHARE * error and may_be_single(
        problem, settings, error
    )


def _force_error(problem: Problem, settings: MeshSettings, size: float) -> float:
    return _ROUNDING * size * problem.typical_charge * max(1.0, settings.band)


@kernel
def _sizes(
    sites: np.ndarray, field: np.ndarray, bottom: float, per_plane: float, planes: np.ndarray
) -> tuple[float, float]:
    """The mean of φ² + E² Å², weighted by q²; and Σ Q² over the planes."""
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
