"""Predicts the next charges from the last ones."""

import numpy as np

from ..._runtime.jit import kernel

_MOST_TERMS = 7


class History:
    """Extrapolates the last solutions by the polynomial whose degree did best last time.

    After a jump that is a constant, and in smooth dynamics a high one. Row n of the table is the
    n-th backward difference, and the prediction is the sum of the first rows.
    """

    def __init__(self, count: int) -> None:
        self._differences = np.zeros((_MOST_TERMS + 1, count))
        self._rows = self._terms = 0  # that are filled, and that the prediction takes
        self.offset = np.zeros(count)  # a part of the charges that is known, and not predicted

    def predict(self) -> np.ndarray:
        return self.offset + np.add.reduce(self._differences[: self._terms])

    def add(self, charges: np.ndarray) -> None:
        self._rows = min(self._rows + 1, len(self._differences))
        self._terms = _take_differences(self._differences[: self._rows], charges - self.offset)


@kernel
def _take_differences(table: np.ndarray, newest: np.ndarray) -> int:
    """Row 0 becomes the `newest`, and row n + 1 the change of row n. `newest` is used up.

    Returns the number of the smallest row after the first.
    """
    best, least = 1, np.inf
    for n in range(len(table)):
        squares = 0.0
        for i in range(len(newest)):
            squares += newest[i] ** 2
            table[n, i], newest[i] = newest[i], newest[i] - table[n, i]
        if n and squares < least:
            best, least = n, squares
    return best
