"""One domain's rows of the grid, and their transform along a.

The grid is (rows along b, points along a × planes), so a vector is a block of planes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._geometry.neighbours.cell_list import CellList
from ..._runtime.binding import Part
from ..._runtime.chains import Call
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    LANES,
    QUARTET,
    Scratch,
    aligned_copy,
    in_precision_of,
    load,
    store,
)
from .decomposition import GridPlanes
from .fft import Transform, transform
from .stencil import Batch, Sources, Stencil, Targets, gather, spread


class GridShape(NamedTuple):
    """This has the transforms along a and b, and the greatest index p that is kept."""

    along_a: Transform
    along_b: Transform
    greatest_p: int
    width: int  # of the window in the plane
    powers: np.ndarray  # from `make_windows`

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.along_a.twiddles), len(self.along_b.twiddles)


def rows_of(span: tuple[float, float], ly: float, rows: int, width: int) -> range:
    """Give the rows of the grid that a domain touches; they may wrap around."""
    first, last = (y * (rows / ly) for y in span)
    first = math.floor(first - 1e-9) + 1 - width // 2
    return range(first, min(math.floor(last + 1e-9) + width // 2 + 1, first + rows))


def rows_shape(shape: GridShape, grid_planes: GridPlanes, rows: int) -> tuple[int, int]:
    """Give the shape of the array for so many rows.

    An odd multiple of 16 keeps rows from competing for one cache set. A spare vector lets the
    transform spill, and a load run past the last column, with zero weights there.
    """
    return rows, ((shape.counts[0] * grid_planes.slot_count // 2 + 1) | 1) * 2 * LANES


@functools.lru_cache(maxsize=16)
def _wrapped(first: int, count: int, period: int, stride: int) -> np.ndarray:
    return (first + np.arange(count)) % period * stride


class DomainGrid:
    """`values` holds the rows that one domain's sites touch, and a spare one for the transform."""

    def __init__(
        self,
        lattice: Lattice,
        shape: GridShape,
        grid_planes: GridPlanes,
        cell_list: CellList,
        rows_and_values: tuple[int, np.ndarray],
        scratch: Scratch,
    ) -> None:
        (points, rows), width, powers = shape.counts, shape.width, shape.powers
        first_row, self.values = rows_and_values
        planes = grid_planes.slot_count * LANES
        row_length, precision = self.values.shape[1], self.values.dtype.type
        self._shape, self._planes = shape, planes
        reach = 1.0 - width // 2
        mapping = np.zeros((4, 4))
        mapping[0, 0] = points / lattice.lx
        mapping[1, :2] = -points * lattice.shift / lattice.area, rows / lattice.ly
        mapping[2, 2] = grid_planes.per_plane
        # One period along a is added, which keeps that coordinate positive.
        mapping[3, :3] = points, reach - first_row, grid_planes.plane_offset
        self._stencil = Stencil(
            self.values.reshape(-1),
            _wrapped(int(reach), 3 * points + width, points, planes),
            _wrapped(0, rows + 2 * width + 2, rows, row_length),
            grid_planes.slots,
            aligned_copy(np.tile(mapping, QUARTET), np.float64),
            powers,
            width,
        )
        self._batch = Batch.take(scratch, precision)
        self._cell_list, self._on_grid = cell_list, grid_planes.on_grid
        self._spread, self._gather = pinned(spread), pinned(gather)
        self._transform_rows = pinned(_transform_rows)

    def spreading(self, with_targets: bool, stop: np.ndarray) -> Call:
        """The call that clears the rows, and spreads the domain's charges on them."""
        sites, bins = self._cell_list.entries, self._cell_list.bins
        sources = Sources(sites.sites.reshape(-1), sites.origins, self._on_grid, 1 - with_targets)
        return self._spread, sources, bins, self._stencil, self._batch, stop

    def gathering(self, field: np.ndarray, own_potential: float, stop: np.ndarray) -> Call:
        """The call that adds the potential in `values`, and its field, to the domain's targets.

        Each one's own smooth potential, q × `own_potential`, is taken out.
        """
        sites, bins = self._cell_list.entries.sites.reshape(-1), self._cell_list.bins
        targets = Targets(sites, field, own_potential)
        return self._gather, targets, bins, self._stencil, self._batch, stop

    def transforming(self, sign: float) -> Call:
        """The call that transforms each row along a, in place."""
        shape, sizes = self._shape, (self.values.shape[1], self._planes, self._shape.greatest_p)
        return self._transform_rows, self._stencil.values, *sizes, shape.along_a, sign


@kernel
def _transform_rows(
    _: Part,
    grid: np.ndarray,
    row_length: int,
    planes: int,
    greatest_p: int,
    along_a: Transform,
    sign: float,
) -> None:
    """Σ_a grid[·, a, ·] e^(sign 2πi pa/n) in place. On the way back, p beyond the band is zero.

    The grid is flat, and its last row is the spare one.
    """
    spare, points = len(grid) - row_length, len(along_a.twiddles)
    for row in range(0, spare, row_length):
        if sign > 0:
            for at in range((greatest_p + 1) * planes, (points - greatest_p) * planes, LANES):
                store(grid, row + at, in_precision_of(grid, 0.0))
        if transform(grid, row, spare, planes, along_a, sign) == spare:
            for at in range(0, points * planes, LANES):
                store(grid, row + at, load(grid, spare + at))
