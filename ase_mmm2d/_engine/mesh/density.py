"""How crowded the sites are, which sets both the error and the cost of the mesh method."""

from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.jit import kernel
from ..contract import Problem

_PIECES = 4  # of a box along x; charges within one piece may err in step
_SQUARES, _COUNT = _PIECES, _PIECES + 1  # columns of the boxes' table, after the pieces' charges


class LocalDensity(NamedTuple):
    """A typical site has these densities around it, per Å³, in boxes of about one size.

    `squared_charge` is that of q², or more where like charges heap up. It counts the site itself,
    since a lone charge has an error too. `sites` counts the others.
    """

    squared_charge: float
    sites: float


class _Boxes(NamedTuple):
    per_piece: float  # pieces an Å along x
    per_row: float
    per_layer: float
    across: int  # boxes along x
    along: int


class DensitySurvey:
    """Measures the crowding in one lattice, in boxes of about the given size."""

    def __init__(self, lattice: Lattice, size: float) -> None:
        across, along = max(1, round(lattice.lx / size)), max(1, round(lattice.ly / size))
        self._size, self._boxes_in_a_layer = size, across * along
        scales = _PIECES * across / lattice.lx, along / lattice.ly, 1 / size
        self._boxes = _Boxes(*scales, across, along)
        self._volume = volume = lattice.area * size / (across * along)
        # A box cut short by a small cell shows its own images as neighbours.
        is_cut_short = min(lattice.lx, lattice.ly) < size / 2
        self._images = max(0.0, 1 / volume - 1 / size**3) if is_cut_short else 0.0

    def of(self, problem: Problem) -> LocalDensity:
        sites = problem.emitters
        boxes = self._boxes_in_a_layer * (int(problem.thickness / self._size) + 1)
        # Boxes share rows when there are too many, which can only raise the result.
        table = np.zeros((1 << (min(boxes, 4 * len(sites)) - 1).bit_length(), _PIECES + 2))
        squared_charge, others = _survey(
            sites, problem.least_charge, problem.heights[0], self._boxes, table
        )
        return LocalDensity(squared_charge / self._volume, others / self._volume + self._images)


@kernel
def _survey(
    sites: np.ndarray,
    least_charge: float,
    bottom: float,
    boxes: _Boxes,
    table: np.ndarray,
) -> tuple[float, float]:
    """Σ A max(A, Σ Q²) / Σ A and Σ n (n − 1) / Σ n over the boxes.

    A box has n sites, whose q² sum to A; Q is the charge of each of its pieces.
    """
    per_piece, per_row, per_layer, across, along = boxes
    assert sites.shape[1] == 4 and table.shape[1] == _PIECES + 2
    for i in range(len(sites)):
        piece = np.uintp(min(int(sites[i, 0] * per_piece), _PIECES * across - 1))
        row = min(int(sites[i, 1] * per_row), along - 1)
        layer = int((sites[i, 2] - bottom) * per_layer)
        column = np.intp(piece // np.uintp(_PIECES))
        box = np.uintp(((layer * along + row) * across + column) & (len(table) - 1))
        q = sites[i, 3]
        table[box, piece % np.uintp(_PIECES)] += q
        table[box, _SQUARES] += max(q * q, least_charge**2)
        table[box, _COUNT] += 1.0
    weighted, squares, pairs = 0.0, 1e-300, 0.0
    for n in range(len(table)):
        in_step = table[n, 0] ** 2 + table[n, 1] ** 2 + table[n, 2] ** 2 + table[n, 3] ** 2
        own, count = table[n, _SQUARES], table[n, _COUNT]
        weighted += own * max(own, in_step)
        squares += own
        pairs += count * (count - 1.0)
    return weighted / squares, pairs / len(sites)
