"""State over bins of height, whose range grows as it is needed."""

import math
from collections.abc import Iterable

import numpy as np

from .._values.storable import State

MOST_BINS = 10**6
_MOST_GROWN = 50_000  # an atom that evaporates would otherwise widen the range for ever


class HeightBins:
    """Bin n is from origin + n width on. A fixed `span` has equal bins of about that width."""

    def __init__(self, width: float, span: tuple[float, float] | None) -> None:
        self.width, self._is_fixed = width, span is not None
        self._origin, self._first, self.count = 0.0, 0, 0
        if span:
            self._origin, self.count = span[0], max(1, round((span[1] - span[0]) / width))
            self.width = (span[1] - span[0]) / self.count
        self.sums: dict[tuple[str, str], np.ndarray] = {}  # by a quantity and its part

    def todict(self) -> State:
        sums = [[*key, values.copy()] for key, values in self.sums.items()]
        return {"first": self._first, "count": self.count, "sums": sums}

    def resume(self, stored: State) -> None:
        self._first, self.count = stored["first"], stored["count"]
        self.sums = {(quantity, part): values for quantity, part, values in stored["sums"]}

    @property
    def centres(self) -> np.ndarray:
        return self._origin + self.width * (self._first + 0.5 + np.arange(self.count))

    def cover(self, low: float, high: float, core: float) -> bool:
        """Grow to hold these heights. If they are too many, grow around `core` and give False."""
        if self._is_fixed:
            return True
        if not self.count:
            self._first = math.floor(core / self.width)
        below = max(0, self._first - math.floor(low / self.width) + 2)
        above = max(0, math.floor(high / self.width) + 3 - self._first - self.count)
        room = _MOST_GROWN - self.count
        fits = below + above <= room
        if not fits:
            below = min(below, max(room // 2, room - above))
            above = min(above, room - below)
        if below or above:
            for key, sums in self.sums.items():
                self.sums[key] = _extended(sums, below, above, slopes_on=key[0] == "potential")
            self._first -= below
            self.count += below + above
        return fits

    def add(self, key: tuple[str, str], values: np.ndarray) -> None:
        """Add a value to each bin. Bins grown later get 0, but a potential goes on straight."""
        self.sums[key] = self.sums.get(key, 0.0) + values

    def histogram(self, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.histograms(heights, [weights])[0]

    def histograms(self, heights: np.ndarray, weights: Iterable[np.ndarray]) -> list[np.ndarray]:
        bins = self._places(heights).astype(int)
        return [np.bincount(bins, column, self.count + 2)[1:-1] for column in weights]

    def above(self, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Give the sum of the weights above a height, as its exact mean over each bin."""
        places = self._places(heights)
        bins = places.astype(int)
        whole = np.bincount(bins, weights, self.count + 2)[::-1].cumsum()[::-1]
        return whole[2:] + np.bincount(bins, weights * (places - bins), self.count + 2)[1:-1]

    def _places(self, heights: np.ndarray) -> np.ndarray:
        """Give heights in bins from one below the first. All outside lands in the two end bins."""
        return ((heights - self._origin) / self.width - self._first + 1).clip(0, self.count + 1)


def _extended(sums: np.ndarray, below: int, above: int, slopes_on: bool) -> np.ndarray:
    if not slopes_on:
        return np.pad(sums, (below, above))
    lower = sums[0] + (sums[0] - sums[1]) * np.arange(below, 0, -1)
    upper = sums[-1] + (sums[-1] - sums[-2]) * np.arange(1, above + 1)
    return np.concatenate((lower, sums, upper))
