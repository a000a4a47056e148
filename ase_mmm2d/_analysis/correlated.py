"""The mean of a series in time, and a standard error that allows for its correlation."""

import math
from typing import NamedTuple

import numpy as np

_MOST_BLOCKS, _LEAST_BLOCKS = 2048, 40
_WINDOW = 6  # correlation times over which the correlation is summed (Sokal's rule)
_LEAST_TIMES = 50  # that a series must span


class Estimate(NamedTuple):
    mean: float
    error: float
    is_reliable: bool


class Series:
    """It keeps means over blocks, which double in length as it grows, so its memory is flat."""

    def __init__(self) -> None:
        self._blocks: list[float] = []
        self._length = 1  # of a block
        self._total = self._open = 0.0  # the sums of all, and of those in no block yet
        self.count = 0

    def add(self, value: float) -> None:
        self.count += 1
        self._total += value
        self._open += value
        if self.count % self._length == 0:
            self._blocks.append(self._open / self._length)
            self._open = 0.0
        if len(self._blocks) == _MOST_BLOCKS:
            self._blocks = np.reshape(self._blocks, (-1, 2)).mean(axis=1).tolist()
            self._length *= 2

    def estimate(self) -> Estimate:
        """error² = variance × 2τ/n, with τ = ½ + Σ of the correlation at each lag."""
        mean, count = self._total / self.count, len(self._blocks)
        if count < 2:
            return Estimate(mean, math.nan, False)
        offsets = np.array(self._blocks) - np.mean(self._blocks)
        products = np.correlate(offsets, offsets, "full")[count - 1 :]
        if not products[0]:
            return Estimate(mean, 0.0, count >= _LEAST_BLOCKS)
        times = np.cumsum(products / products[0]) - 0.5
        lag = int(np.argmax(np.arange(count) >= _WINDOW * np.maximum(times, 0.5)))
        lag = lag or count - 1
        # Taking out the sample's own mean lowers each lag's correlation by about 2τ/n.
        time = max(times[lag] * (1 + (2 * lag + 1) / count), times[: lag + 1].max() / 2, 0.5)
        error = math.sqrt(products[0] / (count - 1) * 2 * time / count)
        return Estimate(mean, error, count >= max(_LEAST_BLOCKS, _LEAST_TIMES * time))
