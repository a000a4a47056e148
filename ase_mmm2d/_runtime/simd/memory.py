"""Arrays that suit vectors."""

import math

import numpy as np

from .lowering import LANES

Precision = type[np.float32] | type[np.float64]


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Make zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES)
    start = -buffer.__array_interface__["data"][0] // 8 % LANES
    return buffer[start : start + size].reshape(shape)


def aligned_copy(array: np.ndarray, precision: Precision) -> np.ndarray:
    copy = aligned_zeros((array.size,)).view(precision)[: array.size].reshape(array.shape)
    copy[...] = array
    return copy


class Scratch:
    """Aligned work arrays that outlive a step, because fresh memory is slow to touch."""

    def __init__(self) -> None:
        self._buffers: dict[tuple[str, type], np.ndarray] = {}
        self._views: dict[tuple[str, type], np.ndarray] = {}

    def take(self, name: str, shape: tuple[int, ...], kind: type = np.float64) -> np.ndarray:
        """Give the array of this name, with whatever was last left in it."""
        key = name, kind
        view = self._views.get(key)
        if view is not None and view.shape == shape:
            return view
        size = math.prod(shape)
        if view is None or len(self._buffers[key]) < size:
            doubles = (size + size // 16) * np.dtype(kind).itemsize // 8 + 1
            self._buffers[key] = aligned_zeros((doubles,)).view(kind)
        view = self._views[key] = self._buffers[key][:size].reshape(shape)
        return view

    def resize(self, name: str, shape: tuple[int, ...], kind: type = np.float64) -> np.ndarray:
        """Give the array of this name in a new shape, and keep the numbers at its start."""
        key, size = (name, kind), math.prod(shape)
        last = self._views.get(key)
        if last is not None and len(self._buffers[key]) < size:
            self.take(name, (size + size // 2,), kind)[: last.size] = last.ravel()
        return self.take(name, shape, kind)
