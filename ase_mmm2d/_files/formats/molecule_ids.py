"""Molecule ids, for formats that have residues or bonds instead."""

import numpy as np


def residue_molecules(keys: list[tuple[object, ...]], names: list[str]) -> np.ndarray:
    """An id from 1 for each residue. Its number may come again, in another chain or wrapped around.

    Atoms that come later join the earlier residue only if their names are new to it.
    """
    ids = np.empty(len(keys), dtype=np.int64)
    count = 0
    seen: dict[tuple[object, ...], tuple[int, set[str]]] = {}
    for i, (key, name) in enumerate(zip(keys, names, strict=True)):
        if key not in seen or (key != keys[i - 1] and name in seen[key][1]):
            count += 1
            seen[key] = count, set()
        ids[i] = seen[key][0]
        seen[key][1].add(name)
    return ids


def bonded_molecules(bonds: np.ndarray, count: int) -> np.ndarray:
    """An id from 1 for each set of atoms that bonds connect."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import

    graph = coo_matrix((np.ones(len(bonds)), bonds.T), (count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64) + 1
