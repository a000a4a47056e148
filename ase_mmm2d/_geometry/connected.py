"""Which atoms hang together by bonds."""

import numpy as np


def molecule_labels(bonds: np.ndarray, count: int) -> np.ndarray:
    """For each of so many atoms, the number from 0 of the set that bonds connect it to."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import

    graph = coo_matrix((np.ones(len(bonds)), bonds.T), (max(count, 1),) * 2)
    return csgraph.connected_components(graph, directed=False)[1][:count]
