"""The cell list of one worker's domain, which is a slice of the cell along y.

Its *entries* are the domain's own sites and their *ghosts*: copies of the sites of other domains,
and periodic images, that are within the cutoff. The entries are sorted into bins, which form rows
along x. A row is about as wide as a layer is high and its bins are short, so a site's neighbours
are a few runs of consecutive entries.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import TILE, Scratch, in_precision_of, item, load_record, store
from ..lattice import Lattice
from ..site_set import SiteSet
from .layers import Layers, divisions

_BINS_PER_CUTOFF = 8
_SITE, _IMAGE, _BIN, _RANK = range(4)  # columns of the sites that are picked


class BinShape(NamedTuple):
    """Kind 0 is the targets, and kind 1 the sources."""

    kinds: int
    rows: int  # along y; the layers' `span` at each end hold ghosts
    layers: int  # the stored ones
    bins: int  # along x, with both margins


class Bins(NamedTuple):
    starts: np.ndarray  # each bin's first entry; flat, in the order of `shape`
    shape: BinShape
    margin: int  # bins at both ends of a row that hold ghosts
    outer_rows: int  # at each end


class Entries(NamedTuple):
    """Room for sites and ghosts, bin by bin. The last TILE are spare, and beyond every cutoff."""

    sites: np.ndarray  # (room + TILE, 4)
    origins: np.ndarray  # (room,): each one's place in the `SiteSet`
    columns: np.ndarray  # (3, room + TILE), singles: x, y, and the height among the stored layers


_NO_ENTRIES = Entries(np.zeros((0, 4)), np.zeros(0, np.int64), np.zeros((3, 0), np.float32))
_NONE_PICKED = np.zeros((0, 4), np.int32)


class _Region(NamedTuple):
    lattice: Lattice
    low: float
    high: float
    cutoff: float
    mutual: bool


class CellList:
    """A cell list holds the sites with low ≤ y < high, and the ghosts within the cutoff.

    Row r covers y from edges[r] to edges[r + 1]. After `sort`, `count` of the entries are filled,
    and the targets' `target_entries` come first. It serves any `SiteSet` with the same lattice,
    layers and kinds of sites as the first.
    """

    def __init__(
        self,
        site_set: SiteSet,
        layers: Layers,
        span: tuple[float, float],
        cutoff: float,
        scratch: Scratch,
    ) -> None:
        lattice = site_set.lattice
        low, high = span
        self.layers, self.cutoff, self.mutual = layers, cutoff, site_set.mutual
        outer, step = layers.span, cutoff / layers.span
        rows = divisions(high - low, step, layers.spacing)
        below = [low - step * row for row in range(outer, 0, -1)]
        own = [low + (high - low) * row / rows for row in range(rows)]
        self.edges = np.array([*below, *own, *(high + step * row for row in range(outer + 1))])
        bins = max(1, int(_BINS_PER_CUTOFF * lattice.lx / cutoff))
        self.per_bin = bins / lattice.lx
        margin = math.ceil(cutoff * self.per_bin) + 1
        kinds = 2 if len(site_set.sources) else 1
        shape = BinShape(kinds, rows + 2 * outer, layers.stored_count, bins + 2 * margin)
        starts = scratch.take("starts", (math.prod(shape) + 1,), np.int32)
        self.bins = Bins(starts, shape, margin, outer)
        self._region = _Region(lattice, low, high, cutoff, site_set.mutual)
        self._images = 2 * int(cutoff / lattice.ly) + 5  # of a site along y, at the most
        self._scratch = scratch
        self._pick, self._fill = pinned(_pick), pinned(_fill)
        self._picked = _NONE_PICKED
        self.entries = _NO_ENTRIES

    def sort(self, site_set: SiteSet, headroom: float = 0.0) -> None:
        """Sort the sites and ghosts into their bins.

        `entries` stay the same arrays if they have room. New ones get the share `headroom` to
        spare.
        """
        sites, scratch = site_set.sites, self._scratch
        if len(self._picked) <= len(sites) * self._images:
            self._picked = scratch.take("picked", (len(sites) * self._images + 1, 4), np.int32)
        picks, self.target_entries, self.count = self._pick(
            sites, len(site_set.targets), self._region, self.layers, self.bins, self._picked
        )
        if self.count + TILE > len(self.entries.sites):
            room = int(self.count * (1 + headroom))
            self.entries = Entries(
                scratch.take("sites", (room + TILE, 4)),
                scratch.take("origins", (room,), np.int64),
                scratch.take("columns", (3, room + TILE), np.float32),
            )
            self.entries.sites[self.count :] = -3 * self.cutoff, -3 * self.cutoff, 0.0, 0.0
        lattice, picked = self._region.lattice, self._picked[:picks]
        self._fill(sites, picked, lattice, self.layers, self.bins, self.entries)


@inlined
def first_bin(shape: BinShape, kind: int, row: int, layer: int) -> int:
    return ((kind * shape.rows + row) * shape.layers + layer) * shape.bins


@inlined
def own_entries(bins: Bins, kind: int, row: int, layer: int) -> tuple[int, int]:
    """Give the range of a row's entries, without the ghosts at its ends along x."""
    first = first_bin(bins.shape, kind, row, layer)
    return bins.starts[first + bins.margin], bins.starts[first + bins.shape.bins - bins.margin]


@inlined
def _in_plane(sites: np.ndarray, i: int, image: int, lattice: Lattice) -> tuple[float, float]:
    """Give x and y of a site's image so many periods along y, with x wrapped into the cell."""
    x, y = item(sites, (i, 0)), item(sites, (i, 1))
    if image:
        x += image * lattice.shift
        x -= lattice.lx * np.floor(x * (1 / lattice.lx))
    return x, y + image * lattice.ly


@kernel
def _pick(
    sites: np.ndarray, targets: int, region: _Region, layers: Layers, bins: Bins, picked: np.ndarray
) -> tuple[int, int, int]:
    """Find the bin of each site or image along y that the domain needs, and each bin's start.

    Returns how many are picked, and the entries of the targets and of all. The margins repeat the
    bins that are a period away.
    """
    assert sites.shape[1] == picked.shape[1] == 4
    lattice, low, high, cutoff, mutual = region
    starts, shape, margin, outer = bins
    rows, own_bins = shape.rows - 2 * outer, shape.bins - 2 * margin
    per_row, per_outer_row = rows / max(high - low, 1e-300), outer / cutoff
    per_bin, per_layer = own_bins / lattice.lx, 1 / layers.height
    end = high if high < lattice.ly else np.inf  # y = ly belongs to the last domain
    for n in range(len(starts)):
        starts[n] = 0
    count = 0
    for kind in range(shape.kinds):
        # Targets pair only upwards, and with each other only if they make a field.
        floor = low - cutoff if kind else low
        ceiling = high + cutoff if kind or mutual else high
        images = range(math.floor(floor / lattice.ly) - kind, math.floor(ceiling / lattice.ly) + 1)
        for image in images:
            first = count
            for i in range(targets * kind, len(sites) if kind else targets):
                y = item(sites, (i, 1)) + image * lattice.ly
                picked[np.uintp(count), _SITE] = i
                count += (floor <= y) & (y <= ceiling)
            for n in range(np.uintp(first), np.uintp(count)):
                i = picked[n, _SITE]
                x, y = _in_plane(sites, i, image, lattice)
                if image == 0 and low <= y < end:
                    row = outer + min(int((y - low) * per_row), rows - 1)
                elif image < 0 or (image == 0 and y < low):
                    row = max(outer - 1 - int((low - y) * per_outer_row), 0)
                else:
                    row = outer + rows + min(int((y - high) * per_outer_row), outer - 1)
                layer = item(layers.stored, int((item(sites, (i, 2)) - layers.bottom) * per_layer))
                place = first_bin(shape, kind, row, layer) + margin
                place += min(int(x * per_bin), own_bins - 1)
                rank = item(starts, place)
                picked[n, _IMAGE], picked[n, _BIN], picked[n, _RANK] = image, place, rank
                starts[np.uintp(place)] = rank + 1

    for first in range(0, len(starts) - 1, shape.bins):
        for n in range(margin):
            left, right = first + margin - 1 - n, first + margin + own_bins + n
            starts[np.uintp(left)] = item(starts, left + own_bins)
            starts[np.uintp(right)] = item(starts, right - own_bins)
    running = 0
    for n in range(len(starts)):
        starts[n], running = running, running + starts[n]
    return count, int(starts[first_bin(shape, 1, 0, 0)]), running


@inlined
def _copy_entry(entries: Entries, source: int, target: int, along_x: float) -> None:
    x = item(entries.sites, (source, 0))
    store(entries.sites, (target, 0), load_record(entries.sites, (source, 0)))
    entries.sites[np.uintp(target), 0] = x + along_x
    entries.origins[np.uintp(target)] = item(entries.origins, source)


@kernel
def _fill(
    sites: np.ndarray,
    picked: np.ndarray,
    lattice: Lattice,
    layers: Layers,
    bins: Bins,
    entries: Entries,
) -> None:
    """Put the picked sites into their bins, and repeat them in the margins."""
    assert sites.shape[1] == picked.shape[1] == entries.sites.shape[1] == 4
    starts, shape, margin, _ = bins
    for n in range(len(picked)):
        i = picked[n, _SITE]
        x, y = _in_plane(sites, i, picked[n, _IMAGE], lattice)
        entry = np.uintp(item(starts, picked[n, _BIN]) + picked[n, _RANK])
        for c, value in enumerate((x, y, item(sites, (i, 2)), item(sites, (i, 3)))):
            entries.sites[entry, c] = value
        entries.origins[entry] = i
    for first in range(0, len(starts) - 1, shape.bins):
        begin, end = item(starts, first + margin), item(starts, first + shape.bins - margin)
        for copy in range(begin - 1, item(starts, first) - 1, -1):
            _copy_entry(entries, copy + (end - begin), copy, -lattice.lx)
        for copy in range(end, item(starts, first + shape.bins)):
            _copy_entry(entries, copy - (end - begin), copy, lattice.lx)
    per_layer, columns = 1 / layers.height, entries.columns
    for n in range(starts[-1]):
        height = entries.sites[n, 2] - layers.bottom
        layer = int(height * per_layer)
        columns[0, n], columns[1, n] = entries.sites[n, 0], entries.sites[n, 1]
        columns[2, n] = height + (item(layers.stored, layer) - layer) * layers.height


@kernel
def add_to_origins(origins: np.ndarray, entries: np.ndarray, sums: np.ndarray) -> float:
    """sums[origins[n]] += entries[n]; so a ghost's values go to its site. Returns Σ column 0."""
    assert entries.shape[1] == sums.shape[1] == 4
    scalars = 0.0
    for n in range(len(origins)):
        at, record = (origins[n], 0), in_precision_of(sums, load_record(entries, (n, 0)))
        scalars += entries[n, 0]
        store(sums, at, load_record(sums, at) + record)
    return scalars
