"""The cell is cut into layers along z where it has sites, and into domains along y."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..site_set import SiteSet

_UNITS_A_LAYER = 8
_BANDS = 2048  # along y, for balancing the domains
_IMBALANCE = 0.02  # of a domain, that is not worth new borders
_WIDEST_SPAN = 3


class Layers(NamedTuple):
    """The layers are of equal height, and `span` of them are at least as high as a cutoff.

    Only the occupied ones are stored, with enough empty ones between to keep distant ones apart.
    """

    bottom: float
    height: float
    span: int
    spacing: float  # that layers and rows should have; it may be more than the cutoff needs
    stored: np.ndarray  # each layer's place among the stored ones
    stored_count: int

    @property
    def unbroken_range(self) -> tuple[float, float]:
        """Sites may be anywhere in this range. It is empty if any layer is left out."""
        count = len(self.stored) - 1
        is_unbroken = self.stored[count] == count + self.span
        return self.bottom, self.bottom + self.height * count * is_unbroken


def divisions(length: float, least: float, spacing: float) -> int:
    """Count the equal parts of a length that are near `spacing`, and no shorter than `least`."""
    return max(1, min(int(length / least + 1e-9), round(length / spacing)))


def find_layers(site_set: SiteSet, cutoff: float, spacing: float = math.inf) -> Layers:
    """Choose layers that end at round heights, and so last while the sites move a little.

    Their height is near the `spacing`, from a third of the cutoff to the whole.
    """
    spacing = min(max(spacing, cutoff / _WIDEST_SPAN), cutoff)
    span = math.ceil(0.9 * cutoff / spacing)
    least = cutoff / span
    unit = least / _UNITS_A_LAYER
    lowest, highest = site_set.heights
    first, end = math.floor(lowest / unit - 1e-6), math.floor(highest / unit + 1e-6) + 1
    count = divisions((end - first) * unit, least, spacing)
    bottom, height = first * unit, max((end - first) * unit / count, least)
    # One more layer than these takes a site that rounding lifts over the top.
    if count * site_set.lattice.area < len(site_set.sites) * least**2 / 2:
        return Layers(bottom, height, span, spacing, _all_stored(count, span), count + 1 + 2 * span)
    stored = np.zeros(count + 1, dtype=np.int64)
    count = _occupy(site_set.sites, bottom, 1 / height, span, stored)
    return Layers(bottom, height, span, spacing, stored, count)


@functools.lru_cache(maxsize=16)
def _all_stored(count: int, span: int) -> np.ndarray:
    """Where the sites far outnumber the rows, empty layers are not worth looking for."""
    return np.arange(count + 1) + span


def domain_borders(
    site_set: SiteSet, domains: int, earlier: list[float] | None = None
) -> list[float]:
    """Choose cuts along y that give the domains about equally many targets, or keep such cuts."""
    ly = site_set.lattice.ly
    if domains == 1:
        return [0.0, ly]
    sample = site_set.targets[:: len(site_set.targets) // 8192 * 2 + 1, 1]
    running = np.bincount((sample * (_BANDS / ly)).astype(np.intp), None, _BANDS + 1).cumsum()
    if earlier:
        below = running[np.rint(np.multiply(earlier[1:], _BANDS / ly)).astype(np.intp) - 1]
        if np.diff(below, prepend=0).max() < (1 + _IMBALANCE) * len(sample) / domains:
            return earlier
    cuts = running.searchsorted(running[-1] * np.arange(1, domains) / domains) + 1
    return [0.0, *(np.minimum(cuts, _BANDS - 1) * (ly / _BANDS)).tolist(), ly]


@kernel
def _occupy(
    sites: np.ndarray, bottom: float, per_layer: float, span: int, stored: np.ndarray
) -> int:
    """Number the layers that hold sites, and count those that are stored."""
    for i in range(len(sites)):
        stored[np.uintp((sites[i, 2] - bottom) * per_layer)] = 1
    count, empty = 0, span
    for layer in range(len(stored)):
        if stored[layer]:
            stored[layer] = count + empty
            count, empty = count + empty + 1, 0
        elif empty < span:
            empty += 1
    return count + span
