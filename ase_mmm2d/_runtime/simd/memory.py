"""Arrays that suit vectors."""

import math

import numpy as np

from .lowering import LANES

Precision = type[np.float32] | type[np.float64]


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start on a cache line, so that whole vectors do not straddle two."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES)
    start = -buffer.__array_interface__["data"][0] // 8 % LANES
    return buffer[start : start + size].reshape(shape)


class Scratch:
    """Aligned work arrays that outlive a step, because fresh memory is slow to touch."""

    def __init__(self) -> None:
        self._buffers: dict[str, np.ndarray] = {}
        self._views: dict[str, np.ndarray] = {}

    def take(self, name: str, shape: tuple[int, ...], kind: type = np.float64) -> np.ndarray:
        """An array with whatever was last left in it."""
        view = self._views.get(name)
        if view is not None and view.shape == shape and view.dtype == kind:
            return view
        size = math.prod(shape)
        doubles = size * np.dtype(kind).itemsize // 8 + 1
        if name not in self._buffers or len(self._buffers[name]) < doubles:
            self._buffers[name] = aligned_zeros((doubles + doubles // 16,))
        view = self._views[name] = self._buffers[name].view(kind)[:size].reshape(shape)
        return view
