"""Predicts the next charges from the last ones."""

import numpy as np

_MOST_TERMS = 7


class History:
    """A polynomial through the last solutions, of the degree that would have done best last time.

    After a jump that is a constant, and in smooth dynamics a high one. Row n of the table is the
    n-th backward difference, and the prediction is the sum of the first rows.
    """

    def __init__(self, count: int) -> None:
        self._differences = np.zeros((0, count))
        self.offset = np.zeros(count)  # a part of the charges that is known, and not predicted

    def predict(self) -> np.ndarray:
        table = self._differences
        if len(table) < 3:
            return self.offset + table[:1].sum(axis=0)
        misses = np.einsum("ij,ij->i", table[1:], table[1:])
        return self.offset + table[: 1 + int(misses.argmin())].sum(axis=0)

    def add(self, charges: np.ndarray) -> None:
        table = np.empty((min(len(self._differences), _MOST_TERMS) + 1, len(charges)))
        table[0] = charges - self.offset
        for n in range(1, len(table)):
            np.subtract(table[n - 1], self._differences[n - 1], out=table[n])
        self._differences = table
