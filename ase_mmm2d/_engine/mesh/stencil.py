"""Spreads charges over the points of the grid around them, and gathers the field from those."""

from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.cell_list import Bins, own_entries
from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import (
    LANES,
    QUARTET,
    Precision,
    Scratch,
    add_totals,
    floor,
    halves,
    in_precision_of,
    item,
    join,
    load,
    load_quartet,
    poll,
    repeated_columns,
    store,
)

_BATCH = 16  # sites
_A, _B, _Z, _A_SLOPE, _B_SLOPE, _Z_SLOPE = range(6)
_WEIGHTS_SHAPE = _BATCH, 6, 4 * LANES
_GATHERED_SHAPE = _BATCH, 4, LANES


class Stencil(NamedTuple):
    """The stencil says how a site reaches the points of the grid.

    The whole parts of (x, y, z, 1) · `mapping` are its first point along a, b and z.
    """

    values: np.ndarray  # flat
    columns: np.ndarray  # the offset in `values` of each point along a, wrapped
    rows: np.ndarray  # the same along b
    slots: np.ndarray  # as in `GridPlanes`
    mapping: np.ndarray  # (4, 16): each row is a record, repeated
    powers: np.ndarray  # from `make_windows`
    width: int


class Sources(NamedTuple):
    """An entry is spread if it is of `first_kind` or later, and its origin is below `on_grid`."""

    sites: np.ndarray  # flat
    origins: np.ndarray
    on_grid: int
    first_kind: int


class Targets(NamedTuple):
    sites: np.ndarray  # flat
    field: np.ndarray  # flat: four values for each entry
    own_potential: float  # of a unit charge on itself, which is taken out


class Batch(NamedTuple):
    """The weights of a batch of sites are found together, which hides their latency.

    The first three are flat, with a record for each site that has its values along a, b and z.
    """

    wholes: np.ndarray  # its first points
    corners: np.ndarray  # the same as integers, with z among the stored planes
    offsets: np.ndarray  # 2x, from the middle of its points
    weights: np.ndarray  # W and dW/d(2x) from LANES on, between zeros, so that they can be shifted
    gathered: np.ndarray  # the results of `_gather_site`

    @classmethod
    def take(cls, scratch: Scratch, precision: Precision) -> "Batch":
        return cls(
            scratch.take("wholes", (4 * _BATCH,)),
            scratch.take("corners", (4 * _BATCH,), np.int64),
            scratch.take("offsets", (4 * _BATCH,), precision),
            scratch.take("weights", _WEIGHTS_SHAPE, precision),
            scratch.take("gathered", _GATHERED_SHAPE, precision),
        )


@inlined
def _locate(sites: np.ndarray, first: int, count: int, stencil: Stencil, batch: Batch) -> None:
    """Fill `wholes` and `offsets`, for whole quartets of sites."""
    mapping = stencil.mapping
    for n in range(0, count, QUARTET):
        x, y, z, _ = repeated_columns(load_quartet(sites, 4 * (first + n)))
        place = z * load_quartet(mapping, (2, 0)) + load_quartet(mapping, (3, 0))
        place = x * load_quartet(mapping, (0, 0)) + (y * load_quartet(mapping, (1, 0)) + place)
        whole = floor(place)
        store(batch.wholes, 4 * n, whole)
        store(batch.offsets, 4 * n, in_precision_of(batch.offsets, 2.0 * (place - whole) - 1.0))


@inlined
def _find_corner(stencil: Stencil, batch: Batch, n: int, kind: int) -> None:
    plane = int(item(batch.wholes, 4 * n + _Z))
    slot = item(stencil.slots, (kind, plane // LANES))
    batch.corners[np.uintp(4 * n + _A)] = int(item(batch.wholes, 4 * n + _A))
    batch.corners[np.uintp(4 * n + _B)] = int(item(batch.wholes, 4 * n + _B))
    batch.corners[np.uintp(4 * n + _Z)] = slot * LANES + (plane % LANES)


@inlined
def _weigh(stencil: Stencil, batch: Batch, count: int, block: int, with_slopes: bool) -> None:
    """Fill `weights` for one block of LANES points, and whole quartets of sites."""
    powers, offsets, weights = stencil.powers, batch.offsets, batch.weights
    for axis in range(3):
        window = int(axis == _Z)
        for n in range(0, count, QUARTET):
            at = 4 * n + axis
            xa, xb = item(offsets, at), item(offsets, at + 4)
            xc, xd = item(offsets, at + 8), item(offsets, at + 12)
            a = b = c = d = load_quartet(powers, (window, block, 0, 0))
            for power in range(1, powers.shape[2]):
                term = load_quartet(powers, (window, block, power, 0))
                a, b, c, d = a * xa + term, b * xb + term, c * xc + term, d * xd + term
            for site, both in enumerate((a, b, c, d)):
                values, slopes = halves(both)
                store(weights, (n + site, axis, (1 + block) * LANES), values)
                if with_slopes:
                    store(weights, (n + site, _A_SLOPE + axis, (1 + block) * LANES), slopes)


@inlined
def _prepare(
    sites: np.ndarray, first: int, count: int, stencil: Stencil, batch: Batch, with_slopes: bool
) -> None:
    _locate(sites, first, count, stencil, batch)
    for block in range(1 + (stencil.width > LANES)):
        _weigh(stencil, batch, count, block, with_slopes)


@inlined
def _corner(batch: Batch, n: int) -> tuple[int, int, int]:
    corners = batch.corners
    return item(corners, 4 * n + _A), item(corners, 4 * n + _B), item(corners, 4 * n + _Z)


@inlined
def _spread_site(stencil: Stencil, batch: Batch, n: int, q: float, width: int) -> None:
    grid, weights = stencil.values, batch.weights
    first_a, first_b, plane = _corner(batch, n)
    # Stores that straddle cache lines are slow, so wide windows shift their weights instead.
    shift = plane & (LANES - 1) if width >= LANES else 0
    for lane in range(-shift, width, LANES):
        charge = load(weights, (n, _Z, LANES + lane)) * q
        # Two columns share what is loaded for a row, which any store might have changed.
        for a in range(0, width, 2):
            left = item(stencil.columns, first_a + a) + plane + lane
            right = item(stencil.columns, first_a + a + 1) + plane + lane
            left_share = charge * item(weights, (n, _A, LANES + a))
            right_share = charge * item(weights, (n, _A, LANES + a + 1))
            for b in range(width):
                row, weight = item(stencil.rows, first_b + b), item(weights, (n, _B, LANES + b))
                store(grid, left + row, load(grid, left + row) + left_share * weight)
                store(grid, right + row, load(grid, right + row) + right_share * weight)


@inlined
def _has_charge(sites: np.ndarray, first: int, count: int) -> bool:
    n = 0
    while n < count and not item(sites, 4 * (first + n) + 3):
        n += 1
    return n < count


@kernel
def spread(
    _: Part, sources: Sources, bins: Bins, stencil: Stencil, batch: Batch, stop: np.ndarray
) -> None:
    """grid = Σ q W(a) W(b) W(z) over the domain's own sources."""
    sites, origins, on_grid, first_kind = sources
    width = stencil.width
    assert batch.weights.shape == _WEIGHTS_SHAPE
    for n in range(len(stencil.values)):
        stencil.values[n] = 0.0
    for kind in range(first_kind, bins.shape.kinds):
        for row in range(bins.outer_rows, bins.shape.rows - bins.outer_rows):
            if poll(stop):
                return
            for layer in range(bins.shape.layers):
                begin, end = own_entries(bins, kind, row, layer)
                for first in range(begin, end, _BATCH):
                    count = min(_BATCH, end - first)
                    if not _has_charge(sites, first, count):
                        continue
                    _prepare(sites, first, count, stencil, batch, False)
                    for n in range(count):
                        if item(origins, first + n) < on_grid:
                            _find_corner(stencil, batch, n, kind)
                    for n in range(count):
                        q = item(sites, 4 * (first + n) + 3)
                        if item(origins, first + n) >= on_grid or not q:
                            continue
                        # The usual widths get loops of their own, which unroll.
                        if width == 6:
                            _spread_site(stencil, batch, n, q, 6)
                        elif width == 8:
                            _spread_site(stencil, batch, n, q, 8)
                        elif width == 10:
                            _spread_site(stencil, batch, n, q, 10)
                        else:
                            _spread_site(stencil, batch, n, q, width)


@inlined
def _gather_site(stencil: Stencil, batch: Batch, n: int, width: int) -> None:
    """Σ grid W(a) W(b) W(z), and its derivatives by 2x along a, b and z; all still in lanes.

    A sum and its derivative along b are the two halves of one vector.
    """
    grid, weights = stencil.values, batch.weights
    first_a, first_b, plane = _corner(batch, n)
    phi = by_a = by_b = by_z = zero = in_precision_of(grid, -0.0)  # which adds for nothing
    # A window that needs two vectors anyway takes aligned ones.
    shift = plane & (LANES - 1) if width > LANES else 0
    for lane in range(-shift, width, LANES):
        sheet, sheet_by_a = join(zero, zero), zero
        for a in range(width):
            column = item(stencil.columns, first_a + a) + plane + lane
            line = join(zero, zero)
            for b in range(width):
                potential = load(grid, column + item(stencil.rows, first_b + b))
                weight = in_precision_of(grid, item(weights, (n, _B, LANES + b)))
                slope = in_precision_of(grid, item(weights, (n, _B_SLOPE, LANES + b)))
                line = line + join(potential, potential) * join(weight, slope)
            sheet = sheet + line * item(weights, (n, _A, LANES + a))
            sheet_by_a = sheet_by_a + halves(line)[0] * item(weights, (n, _A_SLOPE, LANES + a))
        value, value_by_b = halves(sheet)
        along_z = load(weights, (n, _Z, LANES + lane))
        phi = phi + value * along_z
        by_z = by_z + value * load(weights, (n, _Z_SLOPE, LANES + lane))
        by_a, by_b = by_a + sheet_by_a * along_z, by_b + value_by_b * along_z
    for row, sums in enumerate((phi, by_a, by_b, by_z)):
        store(batch.gathered, (n, row, 0), sums)


@kernel
def gather(
    _: Part, targets: Targets, bins: Bins, stencil: Stencil, batch: Batch, stop: np.ndarray
) -> None:
    """φ += Σ grid W(a) W(b) W(z) at the domain's own targets, and the field its exact gradient."""
    sites, field, own_potential = targets
    mapping, width, gathered = stencil.mapping, stencil.width, batch.gathered
    assert batch.weights.shape == _WEIGHTS_SHAPE and gathered.shape == _GATHERED_SHAPE
    a_by_y, b_by_y = mapping[1, _A], mapping[1, _B]
    scales = 1.0, -2 * mapping[0, _A], -2.0, -2 * mapping[2, _Z]
    for row in range(bins.outer_rows, bins.shape.rows - bins.outer_rows):
        if poll(stop):
            return
        for layer in range(bins.shape.layers):
            begin, end = own_entries(bins, 0, row, layer)
            for first in range(begin, end, _BATCH):
                count = min(_BATCH, end - first)
                _prepare(sites, first, count, stencil, batch, True)
                for n in range(count):
                    _find_corner(stencil, batch, n, 0)
                    at = 4 * (first + n)
                    field[np.uintp(at)] -= own_potential * item(sites, at + 3)
                for n in range(count):
                    if width == 6:
                        _gather_site(stencil, batch, n, 6)
                    elif width == 8:
                        _gather_site(stencil, batch, n, 8)
                    elif width == 10:
                        _gather_site(stencil, batch, n, 10)
                    else:
                        _gather_site(stencil, batch, n, width)
                for n in range(count):
                    phi, by_a = load(gathered, (n, 0, 0)), load(gathered, (n, 1, 0))
                    by_b, by_z = load(gathered, (n, 2, 0)), load(gathered, (n, 3, 0))
                    by_y = by_a * a_by_y + by_b * b_by_y
                    add_totals(field, 4 * (first + n), (phi, by_a, by_y, by_z), scales)
