"""Molecules are the sets of atoms that hang together by bonds."""

import numpy as np

LONGEST_BOND = 1.3  # of the sum of the covalent radii


def molecule_labels(bonds: np.ndarray, count: int) -> np.ndarray:
    """Give each of `count` atoms the number of its molecule, counted from 0."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import

    graph = coo_matrix((np.ones(len(bonds)), bonds.T), (max(count, 1),) * 2)
    return csgraph.connected_components(graph, directed=False)[1][:count]


def has_all_pairs(labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Tell for each molecule whether the distinct `pairs` join each of its atoms to every other."""
    sizes = np.bincount(labels)
    return np.bincount(labels[pairs[:, 0]], minlength=len(sizes)) == sizes * (sizes - 1) // 2
