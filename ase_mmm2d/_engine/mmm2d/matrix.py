"""The potentials between all pairs of a few sites, as a matrix."""

import math

import numpy as np

from ..._geometry.lattice import Lattice, minimum_image
from ..._runtime.jit import inlined, kernel
from .bounds import far_cutoff
from .near_fit import (
    ENDS_PLANE,
    ENDS_POLYNOMIAL,
    ENDS_ROW,
    EVEN,
    ODD,
    NearTables,
    Shapes,
    fit_near_formula,
)

_KX, _KY, _K = range(3)  # columns of the waves


def periodic_matrix(lattice: Lattice, sites: np.ndarray, error: float) -> np.ndarray:
    """Give the potential at site i of site j's images, without the 1/r of the nearest."""
    depth = min(lattice.ly, float(np.ptp(sites[:, 2])) + 0.01 * lattice.lx)
    fit = fit_near_formula(lattice, Shapes(lattice).cheapest(depth, error), depth, error, False)
    vectors = lattice.wave_vectors(far_cutoff(lattice, lattice.ly, error))[1]
    matrix = np.empty((len(sites), len(sites)))
    _fill(lattice, fit.tables, np.column_stack((vectors, np.hypot(*vectors.T))), sites, matrix)
    return matrix


@inlined
def _polynomial(tables: NearTables, m: int, u: float, v: float, w: float) -> float:
    value = plane = row = 0.0
    for n in range(tables.marks.shape[1]):
        row, mark = row * u + tables.coefficients[m, n], tables.marks[m, n]
        if mark >= ENDS_ROW:
            plane, row = plane * v + row, 0.0
            if mark >= ENDS_PLANE:
                value, plane = value * w + plane, 0.0
                if mark >= ENDS_POLYNOMIAL:
                    break
    return value


@kernel
def _fill(
    lattice: Lattice, tables: NearTables, waves: np.ndarray, sites: np.ndarray, matrix: np.ndarray
) -> None:
    """Fill the matrix by the near formula's fit as far as that reaches, and else by the far one."""
    lx, shift, ly = lattice
    for i in range(len(sites)):
        for j in range(i + 1):
            x = sites[i, 0] - sites[j, 0]
            y = sites[i, 1] - sites[j, 1]
            z = abs(sites[i, 2] - sites[j, 2])
            row = np.rint(y / ly)
            x, y = x - row * shift, y - row * ly
            x -= np.rint(x / lx) * lx
            near_x, near_y = minimum_image(lattice, x, y)
            squared, least = x * x + y * y + z * z, near_x**2 + near_y**2 + z * z
            if z > tables.depth:
                value = -z / 2
                for m in range(len(waves)):
                    phase = waves[m, _KX] * x + waves[m, _KY] * y
                    value += math.exp(-waves[m, _K] * z) * math.cos(phase) / waves[m, _K]
                value = value * 4 * math.pi / (lx * ly) - 1 / math.sqrt(least)
            else:
                u = 8 * (x / lx) ** 2 - 1
                v = 8 * (y / ly) ** 2 - 1
                w = 2 * (z / tables.depth) ** 2 - 1
                value = _polynomial(tables, EVEN, u, v, w)
                value += 4 * x * y / (lx * ly) * _polynomial(tables, ODD, u, v, w)
                for n in range(len(tables.images)):
                    nx, ny = tables.images[n, 0], tables.images[n, 1]
                    middle, lean = squared + nx * nx + ny * ny, 2 * (x * nx + y * ny)
                    value += 1 / math.sqrt(middle + lean) + 1 / math.sqrt(middle - lean)
                if least < squared:  # the brick's corners are nearer to other images
                    value += 1 / math.sqrt(squared) - 1 / math.sqrt(least)
            matrix[i, j] = matrix[j, i] = value
