"""Indices and values for the copies of a cell, in the order of ASE's `Atoms.repeat`."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .lattice import Lattice, nearest_offsets

_Value = TypeVar("_Value")


class Supercell(NamedTuple):
    repeats: tuple[int, int, int]
    cell: np.ndarray  # the small one, complete
    positions: np.ndarray  # of its atoms
    lattice: Lattice
    axes: np.ndarray  # of the lattice's frame
    sites: np.ndarray  # its atoms in that frame

    @property
    def copies(self) -> np.ndarray:
        """Where each is, (C, 3), in cell vectors."""
        return np.indices(self.repeats).reshape(3, -1).T

    def atoms(self, indices: ArrayLike) -> np.ndarray:
        """These atoms in every copy."""
        firsts = len(self.positions) * np.arange(len(self.copies))
        return np.add.outer(firsts, np.asarray(indices, dtype=int)).ravel()

    def values(self, each: _Value, dimensions: int = 1) -> _Value | np.ndarray:
        """An array of so many dimensions is repeated; anything else holds for all as it is."""
        if isinstance(each, np.ndarray) and each.ndim == dimensions:
            return np.concatenate([each] * len(self.copies))
        return each

    def rows(self, rows: ArrayLike, from_first: bool = False) -> np.ndarray:
        """Rows of atoms, each of which is the minimum image of the one before, or of the first.

        That image may lie in another copy.
        """
        rows = np.asarray(rows, dtype=int)
        steps = np.zeros((*rows.shape, 3), dtype=int)
        for column in range(1, rows.shape[1]):
            start = 0 if from_first else column - 1
            ends = rows[:, [column, start]]
            nearest = nearest_offsets(self.lattice, self.sites, ends)
            plain = self.positions[ends[:, 0]] - self.positions[ends[:, 1]]
            steps[:, column] = steps[:, start] + self._in_cells(nearest @ self.axes - plain)
        places = np.moveaxis(self.copies[:, None, None] + steps, -1, 0)
        copies = np.ravel_multi_index(tuple(places), self.repeats, mode="wrap")
        return (rows + len(self.positions) * copies).reshape(-1, rows.shape[1])

    def points_near(self, indices: ArrayLike, points: ArrayLike) -> np.ndarray:
        """For each of these atoms in every copy, the minimum image of its point."""
        places, count = self.positions[np.asarray(indices)], len(np.asarray(points))
        sites = np.concatenate((np.asarray(points), places)) @ self.axes.T
        ends = np.arange(2 * count).reshape(2, -1).T
        nearest = nearest_offsets(self.lattice, sites, ends)
        return (places + nearest @ self.axes + (self.copies @ self.cell)[:, None]).reshape(-1, 3)

    def _in_cells(self, vectors: np.ndarray) -> np.ndarray:
        return np.rint(vectors @ np.linalg.inv(self.cell)).astype(int)
