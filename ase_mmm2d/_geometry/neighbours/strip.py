"""One worker's strip of the cell along y: its sites and their periodic surroundings, in bins.

Bins form rows along x. A row is about as wide and as high as the cutoff and its bins are short,
so a site's neighbours are a few runs of consecutive entries.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import LANES, Scratch
from ..arrangement import Arrangement
from ..lattice import Lattice
from .layers import Layers

_BINS_PER_CUTOFF = 8


class BinShape(NamedTuple):
    """Kind 0 is the targets, and kind 1 the sources."""

    kinds: int
    rows: int  # along y; the first and the last hold the surroundings
    layers: int  # the stored ones
    bins: int  # along x, with both margins


class Bins(NamedTuple):
    starts: np.ndarray  # each bin's first entry; flat, in the order of `shape`
    shape: BinShape
    margin: int  # bins at both ends of a row that hold images


class Entries(NamedTuple):
    """Sites and images, bin by bin. LANES spare ones follow, which are beyond every cutoff."""

    sites: np.ndarray  # (entries + LANES, 4)
    origins: np.ndarray  # (entries,): each one's place in the arrangement


class _Region(NamedTuple):
    lattice: Lattice
    low: float
    high: float
    cutoff: float
    mutual: bool


_NO_ENTRIES = Entries(np.zeros((0, 4)), np.zeros(0, dtype=np.int64))


class Strip:
    """The sites with low ≤ y < high, and every image within the cutoff that they need.

    Row r covers y from edges[r] to edges[r + 1]. The targets' entries come first, and there are
    `target_entries` of them.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        layers: Layers,
        span: tuple[float, float],
        cutoff: float,
        scratch: Scratch,
    ) -> None:
        lattice = arrangement.lattice
        low, high = span
        self.layers, self.cutoff, self.mutual = layers, cutoff, arrangement.mutual
        rows = max(1, int((high - low) / cutoff))
        own = [low + (high - low) * row / rows for row in range(rows)]
        self.edges = np.array([low - cutoff, *own, high, high + cutoff])
        bins = max(1, int(_BINS_PER_CUTOFF * lattice.lx / cutoff))
        self.per_bin = bins / lattice.lx
        margin = math.ceil(cutoff * self.per_bin) + 1
        kinds = 2 if len(arrangement.sources) else 1
        shape = BinShape(kinds, rows + 2, layers.stored_count, bins + 2 * margin)
        self.bins = Bins(np.zeros(math.prod(shape) + 2, dtype=np.int64), shape, margin)

        region = _Region(lattice, low, high, cutoff, arrangement.mutual)
        sites = arrangement.targets, arrangement.sources
        count = _sort(sites, region, layers, self.bins, _NO_ENTRIES, False)
        self.entries = Entries(
            scratch.take("sites", (count + LANES, 4)),
            scratch.take("origins", (count,), np.int64),
        )
        self.entries.sites[count:] = -3 * cutoff, -3 * cutoff, 0.0, 0.0
        _sort(sites, region, layers, self.bins, self.entries, True)
        self.target_entries = int(self.bins.starts[math.prod(shape) // kinds])


@inlined
def first_bin(shape: BinShape, kind: int, row: int, layer: int) -> int:
    return ((kind * shape.rows + row) * shape.layers + layer) * shape.bins


@inlined
def own_entries(bins: Bins, kind: int, row: int, layer: int) -> tuple[int, int]:
    """The range of a row's entries that are no images along x."""
    first = first_bin(bins.shape, kind, row, layer)
    return bins.starts[first + bins.margin], bins.starts[first + bins.shape.bins - bins.margin]


@kernel
def _sort(
    kinds: tuple[np.ndarray, np.ndarray],
    region: _Region,
    layers: Layers,
    bins: Bins,
    entries: Entries,
    fill: bool,
) -> int:
    """A counting sort in two calls; the first returns how many entries the second will fill.

    Counts go two places up, so that filling leaves each bin's start in its own place.
    """
    lx, shift, ly = region.lattice
    low = region.low
    high = region.high
    starts, shape = bins.starts, bins.shape
    rows, own_bins = shape.rows - 2, shape.bins - 2 * bins.margin
    per_row, per_bin, per_layer = rows / max(high - low, 1e-300), own_bins / lx, 1 / layers.height
    # y = ly belongs to the last strip.
    end = high if high < ly else np.inf
    for kind in range(shape.kinds):
        sites, offset = kinds[kind], kind * len(kinds[0])
        # Targets pair only upwards, and with each other only if they make a field.
        floor = low - region.cutoff if kind else low
        ceiling = high + region.cutoff if kind or region.mutual else high
        for image in range(math.floor(floor / ly) - kind, math.floor(ceiling / ly) + 1):
            for i in range(len(sites)):
                x, y, z = sites[i, 0], sites[i, 1] + image * ly, sites[i, 2]
                if y < floor or y > ceiling:
                    continue
                if image == 0 and low <= y < end:
                    row = 1 + min(int((y - low) * per_row), rows - 1)
                else:
                    row = 0 if image < 0 or (image == 0 and y < low) else rows + 1
                if image:
                    x += image * shift
                    x -= lx * np.floor(x * (1 / lx))
                layer = layers.stored[np.uintp((z - layers.bottom) * per_layer)]
                first = first_bin(shape, kind, row, layer)
                n, turns = bins.margin + min(int(x * per_bin), own_bins - 1), 0
                while n >= own_bins:
                    n, turns = n - own_bins, turns - 1
                while n < shape.bins:
                    if fill:
                        entry = np.uintp(starts[np.uintp(first + n + 1)])
                        starts[np.uintp(first + n + 1)] += 1
                        for c, value in enumerate((x + turns * lx, y, z, sites[i, 3])):
                            entries.sites[entry, c] = value
                        entries.origins[entry] = offset + i
                    else:
                        starts[np.uintp(first + n + 2)] += 1
                    n, turns = n + own_bins, turns + 1
    running = 0
    if not fill:
        for n in range(len(starts)):
            running += starts[n]
            starts[n] = running
    return running


@kernel
def add_to_origins(origins: np.ndarray, entries: np.ndarray, field: np.ndarray) -> None:
    """field[origins[n]] += entries[n], which also folds images back onto their sites."""
    for n in range(len(origins)):
        i = np.uintp(origins[n])
        for c in range(4):
            field[i, c] += entries[n, c]
