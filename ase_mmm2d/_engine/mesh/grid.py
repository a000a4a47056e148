"""One strip's rows of the grid: spreading, gathering, and the transform along a.

The grid is (rows along b, points along a × planes), so a vector is a block of planes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._geometry.neighbours.strip import Bins, Strip, own_entries
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    LANES,
    Scratch,
    Vector,
    add_totals,
    in_precision_of,
    item,
    load,
    poll,
    store,
)
from .fft import Transform, transform
from .layout import Layout


class GridShape(NamedTuple):
    """The points along a and b, their transforms, and the greatest index p that is kept."""

    along_a: Transform
    along_b: Transform
    greatest_p: int

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.along_a.twiddles), len(self.along_b.twiddles)


# Sites whose weights are found together. One after the other, each would wait for its own.
_BATCH = 16
# Rows of `_Stencil.weights`: W along a, b and z, and their derivatives.
_A, _B, _Z, _A_SLOPE, _B_SLOPE, _Z_SLOPE = range(6)


class _Mapping(NamedTuple):
    """Linear forms whose whole parts are a site's first point along a, b and z."""

    a_by_x: float
    a_by_y: float
    a_offset: float
    b_by_y: float
    b_offset: float
    per_plane: float
    plane_offset: float


class _Stencil(NamedTuple):
    """The grid, and how a site reaches its points."""

    values: np.ndarray  # flat
    columns: np.ndarray  # the offset in `values` of each point along a, wrapped
    rows: np.ndarray  # the same along b
    powers: np.ndarray  # as in `Windows`
    weights: np.ndarray  # work: a table for each site of a batch
    corners: np.ndarray  # work: each one's first point along a, b and the stored planes


class _Place(NamedTuple):
    """A site's first point along a, b and the stored planes, and its 2x from the middle on each."""

    a: int
    b: int
    plane: int
    along_a: float
    along_b: float
    along_z: float


def rows_of(span: tuple[float, float], ly: float, rows: int, width: int) -> range:
    """The rows of the grid that a strip touches; they may wrap around."""
    first, last = (y * (rows / ly) for y in span)
    first = math.floor(first - 1e-9) + 1 - width // 2
    return range(first, min(math.floor(last + 1e-9) + width // 2 + 1, first + rows))


def rows_shape(shape: GridShape, layout: Layout, rows: int) -> tuple[int, int]:
    """The shape of the array for so many rows.

    An odd number of vectors keeps rows from competing for one cache set. The spare ones also let
    a load run past the last column, with zero weights there.
    """
    return rows, ((shape.counts[0] * layout.slot_count + 1) | 1) * LANES


@functools.lru_cache(maxsize=16)
def _wrapped(first: int, count: int, period: int, stride: int) -> np.ndarray:
    return (first + np.arange(count)) % period * stride


class StripGrid:
    """`values` holds the rows that one strip's sites touch, and a spare one for the transform."""

    def __init__(
        self,
        lattice: Lattice,
        shape: GridShape,
        width: int,
        powers: np.ndarray,
        layout: Layout,
        strip: Strip,
        rows_and_values: tuple[int, np.ndarray],
        scratch: Scratch,
    ) -> None:
        points, rows = shape.counts
        first_row, self.values = rows_and_values
        planes = layout.slot_count * LANES
        row_length, precision = self.values.shape[1], self.values.dtype.type
        self._shape, self._planes = shape, planes
        reach = 1.0 - width // 2
        self._mapping = _Mapping(
            points / lattice.lx,
            -points * lattice.shift / lattice.area,
            points + 0.0,  # a whole period keeps it positive
            rows / lattice.ly,
            reach - first_row,
            layout.per_plane,
            layout.plane_offset,
        )
        self._stencil = _Stencil(
            self.values.reshape(-1),
            _wrapped(int(reach), 3 * points + width, points, planes),
            _wrapped(0, rows + 2 * width + 2, rows, row_length),
            powers,
            scratch.take("weights", (_BATCH, 6, 4 * LANES), precision),
            scratch.take("corners", (_BATCH, 3), np.int64),
        )
        self._width, self._strip, self._layout = width, strip, layout
        self._spread, self._gather = pinned(_spread), pinned(_gather)
        self._transform_rows = pinned(_transform_rows)

    def spread_and_transform(self, with_targets: bool, stop: np.ndarray) -> None:
        self.values.fill(0.0)
        strip, layout = self._strip, self._layout
        self._spread(
            strip.entries.sites, strip.bins, self._mapping, layout.slots, self._stencil,
            self._width, strip.entries.origins, layout.on_grid, 0 if with_targets else 1, stop,
        )  # fmt: skip
        self._transform(-1.0)

    def transform_and_gather(
        self, field: np.ndarray, own_potential: float, stop: np.ndarray
    ) -> None:
        """Add the potential that `values` now holds, and its field, to the strip's own targets.

        Each one's own smooth potential, q × `own_potential`, is taken out.
        """
        self._transform(1.0)
        self._gather(
            self._strip.entries.sites, self._strip.bins, self._mapping, self._layout.slots,
            self._stencil, self._width, field.reshape(-1), own_potential, stop,
        )  # fmt: skip

    def _transform(self, sign: float) -> None:
        shape, row_length = self._shape, self.values.shape[1]
        self._transform_rows(
            self._stencil.values, row_length, self._planes, shape.greatest_p, shape.along_a, sign
        )


@kernel
def _transform_rows(
    grid: np.ndarray, row_length: int, planes: int, greatest_p: int, along_a: Transform, sign: float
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


@inlined
def _locate(
    sites: np.ndarray, entry: int, kind: int, mapping: _Mapping, slots: np.ndarray
) -> _Place:
    y = item(sites, (entry, 1))
    a = item(sites, (entry, 0)) * mapping.a_by_x + y * mapping.a_by_y + mapping.a_offset
    b = y * mapping.b_by_y + mapping.b_offset
    z = item(sites, (entry, 2)) * mapping.per_plane + mapping.plane_offset
    plane = np.uintp(z)
    stored = slots[kind, plane // np.uintp(LANES)] * LANES + np.intp(plane % np.uintp(LANES))
    return _Place(
        int(a), int(b), stored, 2 * (a - int(a)) - 1, 2 * (b - int(b)) - 1, 2 * (z - int(z)) - 1
    )


@inlined
def _fill_weights(stencil: _Stencil, n: int, width: int, place: _Place, with_slopes: bool) -> None:
    """For site n of the batch: W_j along a, b and z, and their derivatives by 2x.

    Those along z start at LANES, between zeros, so that they can be loaded at any shift.
    """
    powers, weights = stencil.powers, stencil.weights
    for axis, point in enumerate((place.a, place.b, place.plane)):
        stencil.corners[np.uintp(n), axis] = point
    along_a, along_b, along_z = place.along_a, place.along_b, place.along_z
    for lane in range(0, width, LANES):
        a = b = load(powers, (0, 0, lane))
        z = load(powers, (0, 1, lane))
        a_slope = b_slope = z_slope = in_precision_of(powers, 0.0)
        for power in range(1, len(powers)):
            a_slope, b_slope = a_slope * along_a + a, b_slope * along_b + b
            z_slope = z_slope * along_z + z
            term = load(powers, (power, 0, lane))
            a, b = a * along_a + term, b * along_b + term
            z = z * along_z + load(powers, (power, 1, lane))
        store(weights, (n, _A, lane), a)
        store(weights, (n, _B, lane), b)
        store(weights, (n, _Z, LANES + lane), z)
        if with_slopes:
            store(weights, (n, _A_SLOPE, lane), a_slope)
            store(weights, (n, _B_SLOPE, lane), b_slope)
            store(weights, (n, _Z_SLOPE, LANES + lane), z_slope)


@inlined
def _spread_site(stencil: _Stencil, n: int, q: float, width: int) -> None:
    grid, columns, rows, _, weights, corners = stencil
    first_a, first_b, plane = item(corners, (n, 0)), item(corners, (n, 1)), item(corners, (n, 2))
    # Stores that straddle cache lines are slow, so wide windows shift their weights instead.
    shift = plane & (LANES - 1) if width >= LANES else 0
    for lane in range(-shift, width, LANES):
        charge = load(weights, (n, _Z, LANES + lane)) * q
        for a in range(width):
            column = item(columns, first_a + a) + plane + lane
            share = charge * item(weights, (n, _A, a))
            for b in range(width):
                at = column + item(rows, first_b + b)
                store(grid, at, load(grid, at) + share * item(weights, (n, _B, b)))


@kernel
def _spread(
    sites: np.ndarray,
    bins: Bins,
    mapping: _Mapping,
    slots: np.ndarray,
    stencil: _Stencil,
    width: int,
    origins: np.ndarray,
    on_grid: int,
    first_kind: int,
    stop: np.ndarray,
) -> None:
    """grid += q W(a) W(b) W(z) for the strip's own sites whose origins are below `on_grid`."""
    for kind in range(first_kind, bins.shape.kinds):
        for row in range(bins.outer_rows, bins.shape.rows - bins.outer_rows):
            if poll(stop):
                return
            for layer in range(bins.shape.layers):
                begin, end = own_entries(bins, kind, row, layer)
                for first in range(begin, end, _BATCH):
                    batch = range(min(_BATCH, end - first))
                    for n in batch:
                        if item(origins, first + n) < on_grid:
                            place = _locate(sites, first + n, kind, mapping, slots)
                            _fill_weights(stencil, n, width, place, False)
                    for n in batch:
                        if item(origins, first + n) >= on_grid:
                            continue
                        q = item(sites, (first + n, 3))
                        # The usual widths get loops of their own, which unroll.
                        if width == 6:
                            _spread_site(stencil, n, q, 6)
                        elif width == 8:
                            _spread_site(stencil, n, q, 8)
                        elif width == 10:
                            _spread_site(stencil, n, q, 10)
                        else:
                            _spread_site(stencil, n, q, width)


@inlined
def _gather_site(stencil: _Stencil, n: int, width: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Σ grid W(a) W(b) W(z), and its derivatives by 2x along a, b and z; all still in lanes."""
    grid, columns, rows, _, weights, corners = stencil
    first_a, first_b, plane = item(corners, (n, 0)), item(corners, (n, 1)), item(corners, (n, 2))
    phi = by_a = by_b = by_z = zero = in_precision_of(grid, 0.0)
    # A window that needs two vectors anyway takes aligned ones.
    shift = plane & (LANES - 1) if width > LANES else 0
    for lane in range(-shift, width, LANES):
        value = value_by_a = value_by_b = zero
        for a in range(width):
            column = item(columns, first_a + a) + plane + lane
            line = line_by_b = zero
            for b in range(width):
                potential = load(grid, column + item(rows, first_b + b))
                line = line + potential * item(weights, (n, _B, b))
                line_by_b = line_by_b + potential * item(weights, (n, _B_SLOPE, b))
            value = value + line * item(weights, (n, _A, a))
            value_by_a = value_by_a + line * item(weights, (n, _A_SLOPE, a))
            value_by_b = value_by_b + line_by_b * item(weights, (n, _A, a))
        along_z = load(weights, (n, _Z, LANES + lane))
        phi = phi + value * along_z
        by_z = by_z + value * load(weights, (n, _Z_SLOPE, LANES + lane))
        by_a, by_b = by_a + value_by_a * along_z, by_b + value_by_b * along_z
    return phi, by_a, by_b, by_z


@kernel
def _gather(
    sites: np.ndarray,
    bins: Bins,
    mapping: _Mapping,
    slots: np.ndarray,
    stencil: _Stencil,
    width: int,
    field: np.ndarray,
    own_potential: float,
    stop: np.ndarray,
) -> None:
    """φ += Σ grid W(a) W(b) W(z) at the strip's own targets, and the field its exact gradient.

    `field` is flat, with four values for each entry.
    """
    scales = 1.0, -2 * mapping.a_by_x, -2.0, -2 * mapping.per_plane
    for row in range(bins.outer_rows, bins.shape.rows - bins.outer_rows):
        if poll(stop):
            return
        for layer in range(bins.shape.layers):
            begin, end = own_entries(bins, 0, row, layer)
            for first in range(begin, end, _BATCH):
                batch = range(min(_BATCH, end - first))
                for n in batch:
                    _fill_weights(
                        stencil, n, width, _locate(sites, first + n, 0, mapping, slots), True
                    )
                    field[np.uintp(4 * (first + n))] -= own_potential * item(sites, (first + n, 3))
                for n in batch:
                    if width == 6:
                        phi, by_a, by_b, by_z = _gather_site(stencil, n, 6)
                    elif width == 8:
                        phi, by_a, by_b, by_z = _gather_site(stencil, n, 8)
                    elif width == 10:
                        phi, by_a, by_b, by_z = _gather_site(stencil, n, 10)
                    else:
                        phi, by_a, by_b, by_z = _gather_site(stencil, n, width)
                    by_y = by_a * mapping.a_by_y + by_b * mapping.b_by_y
                    add_totals(field, 4 * (first + n), (phi, by_a, by_y, by_z), scales)
