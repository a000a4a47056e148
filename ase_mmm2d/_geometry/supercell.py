"""Indices and values for the copies of a cell, in the order of ASE's `Atoms.repeat`."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .connected import has_all_pairs, molecule_labels
from .lattice import Lattice, displacements, nearest_offsets

_Value = TypeVar("_Value")
_NO_BOND = 1.25  # times a molecule's longest bond


class Supercell(NamedTuple):
    repeats: tuple[int, int, int]
    cell: np.ndarray  # the small one, complete
    positions: np.ndarray  # of its atoms
    lattice: Lattice
    axes: np.ndarray  # of the lattice's frame
    sites: np.ndarray  # its atoms in that frame
    # For each atom, the number of its molecule if that is too long for nearest images, or else −1,
    # and by how many cell vectors it must move to make that molecule whole.
    long_molecules: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def copies(self) -> np.ndarray:
        """Each copy is shifted by a row of these, (C, 3), in cell vectors."""
        return np.indices(self.repeats).reshape(3, -1).T

    def atoms(self, indices: ArrayLike) -> np.ndarray:
        """Give the indices of these atoms in every copy."""
        firsts = len(self.positions) * np.arange(len(self.copies))
        return np.add.outer(firsts, np.asarray(indices, dtype=int)).ravel()

    def values(self, each: _Value, dimensions: int = 1) -> _Value | np.ndarray:
        """Repeat an array of so many dimensions for every copy. Anything else stays as it is."""
        if isinstance(each, np.ndarray) and each.ndim == dimensions:
            return np.concatenate([each] * len(self.copies))
        return each

    def rows(self, rows: ArrayLike, from_first: bool = False) -> np.ndarray:
        """Repeat rows of atoms, such as bonds or angles, for every copy.

        Each atom is taken from the copy where it is with the one before it, or with the first.
        """
        rows = np.asarray(rows, dtype=int)
        steps = np.zeros((*rows.shape, 3), dtype=int)
        for column in range(1, rows.shape[1]):
            start = 0 if from_first else column - 1
            steps[:, column] = steps[:, start] + self.steps(rows[:, [start, column]])
        return self.placed(rows, steps)

    def stars(self, rows: np.ndarray) -> np.ndarray:
        """Repeat rows of atoms around a centre. Force fields differ in which column that is."""
        width, each = rows.shape[1], np.arange(len(rows))
        pairs = rows[:, np.indices((width, width)).reshape(2, -1).T].reshape(-1, 2)
        centres = self.lengths(pairs).reshape(-1, width, width).max(axis=2).argmin(axis=1)
        return self.placed(rows, self.steps(pairs).reshape(-1, width, width, 3)[each, centres])

    def placed(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Repeat the rows for every copy, taking each atom from `steps` cell vectors further."""
        places = np.moveaxis(self.copies[:, None, None] + steps, -1, 0)
        copies = np.ravel_multi_index(tuple(places), self.repeats, mode="wrap")
        return (rows + len(self.positions) * copies).reshape(-1, rows.shape[1])

    def steps(self, pairs: np.ndarray) -> np.ndarray:
        """Count the cell vectors by which each pair's second atom must move to its first."""
        first, second = pairs.T
        nearest = nearest_offsets(self.lattice, self.sites, pairs[:, ::-1]) @ self.axes
        shifts = nearest - self.positions[second] + self.positions[first]
        steps = np.rint(shifts @ np.linalg.inv(self.cell)).astype(int)
        if self.long_molecules is None:
            return steps
        labels, moves = self.long_molecules
        is_within = (labels[first] == labels[second]) & (labels[first] >= 0)
        return np.where(is_within[:, None], moves[second] - moves[first], steps)

    def lengths(self, pairs: np.ndarray) -> np.ndarray:
        """Give the distance between the nearest images of each pair."""
        return np.linalg.norm(nearest_offsets(self.lattice, self.sites, pairs), axis=1)

    def keeping_whole(self, pairs: np.ndarray, bonds: np.ndarray) -> "Supercell":
        """Find the molecules that have all pairs listed and are too long for nearest images.

        A chain or a sheet that is bonded all the way round the cell has no ends, and is not one.
        """
        count = len(self.positions)
        pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        labels = molecule_labels(pairs, count)
        is_complete = has_all_pairs(labels, pairs)
        pairs = pairs[is_complete[labels[pairs[:, 0]]]]
        if not len(pairs):
            return self
        lengths = self.lengths(pairs)
        parents = _shortest_trees(pairs, lengths, labels)
        links = np.column_stack((parents, np.arange(count)))
        moves = self.steps(links)
        while (parents[parents] != parents).any():
            moves, parents = moves + moves[parents], parents[parents]

        def are_cut(ends: np.ndarray) -> np.ndarray:
            return (self.steps(ends) != moves[ends[:, 1]] - moves[ends[:, 0]]).any(axis=1)

        longest_bond = np.zeros(len(is_complete))
        np.maximum.at(longest_bond, labels, self.lengths(links))
        molecules, is_cut = labels[pairs[:, 0]], are_cut(pairs)
        bonds = bonds[labels[bonds[:, 0]] == labels[bonds[:, 1]]]
        is_long = np.zeros(len(is_complete), dtype=bool)
        is_long[molecules[is_cut]] = True
        is_long[molecules[is_cut & (lengths < _NO_BOND * longest_bond[molecules])]] = False
        is_long[labels[bonds[are_cut(bonds), 0]]] = False
        return self._replace(long_molecules=(np.where(is_long[labels], labels, -1), moves))

    def points_near(self, indices: ArrayLike, points: ArrayLike) -> np.ndarray:
        """Give for each of these atoms, in every copy, the nearest image of its point."""
        places = self.positions[np.asarray(indices)]
        nearest = displacements(
            self.lattice, np.asarray(points) @ self.axes.T, places @ self.axes.T
        )
        return (places + nearest @ self.axes + (self.copies @ self.cell)[:, None]).reshape(-1, 3)


def _shortest_trees(pairs: np.ndarray, lengths: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give each atom's parent in its molecule's minimum spanning tree. A root has itself."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import

    count = len(labels)
    roots = np.unique(labels, return_index=True)[1]
    # One more node joins the trees, so that one search covers all. A weight of zero is no edge.
    ends = np.concatenate((pairs, np.column_stack((roots, np.full(len(roots), count)))))
    weights = 1 + np.append(lengths, np.zeros(len(roots)))
    tree = csgraph.minimum_spanning_tree(coo_matrix((weights, ends.T), (count + 1,) * 2))
    parents = csgraph.breadth_first_order(tree, count, directed=False)[1][:count]
    return np.where((parents == count) | (parents < 0), np.arange(count), parents)
