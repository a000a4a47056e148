"""Which heights hold any sites, and where to cut the cell to share them out."""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..arrangement import Arrangement

_BANDS = 1024  # along y, for balancing the strips


class Layers(NamedTuple):
    """Layers at least as high as a cutoff, of which only the occupied ones are stored.

    An empty layer is stored on both sides of each run of occupied ones.
    """

    bottom: float
    height: float
    stored: np.ndarray  # each layer's place among the stored ones
    stored_count: int


def find_layers(arrangement: Arrangement, cutoff: float) -> Layers:
    bottom, thickness = arrangement.heights[0], arrangement.thickness
    height = max(thickness / max(1, int(thickness / cutoff)) * (1 + 1e-9), cutoff)
    stored = np.zeros(int(thickness / height) + 2, dtype=np.int64)
    return Layers(bottom, height, stored, _occupy(arrangement.sites, bottom, 1 / height, stored))


def strip_borders(arrangement: Arrangement, strips: int) -> list[float]:
    """The y at which to cut, for about equally many targets in each strip."""
    ly = arrangement.lattice.ly
    if strips == 1:
        return [0.0, ly]
    sample = arrangement.targets[:: len(arrangement.targets) // 8192 * 2 + 1, 1]
    running = np.bincount((sample * (_BANDS / ly)).astype(np.intp)).cumsum()
    cuts = running.searchsorted(running[-1] * np.arange(1, strips) / strips) + 1
    return [0.0, *(np.minimum(cuts, _BANDS - 1) * (ly / _BANDS)).tolist(), ly]


@kernel
def _occupy(sites: np.ndarray, bottom: float, per_layer: float, stored: np.ndarray) -> int:
    """Number the layers that hold sites, and count those that are stored."""
    for i in range(len(sites)):
        stored[np.uintp((sites[i, 2] - bottom) * per_layer)] = 1
    count, empty = 0, 1
    for layer in range(len(stored)):
        if stored[layer]:
            stored[layer] = count + empty
            count, empty = count + empty + 1, 0
        else:
            empty = 1
    return count + 1
