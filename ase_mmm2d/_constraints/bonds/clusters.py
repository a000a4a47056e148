"""Sorts rigid bonds into triangles, which have a closed solution, and other clusters."""

from typing import NamedTuple

import numpy as np

from ..._runtime.errors import SlabError
from ..._values.checks import first_where

_LARGEST_RANKED = 300  # atoms in a cluster whose redundant bonds are looked for


class Triangles(NamedTuple):
    """Three free atoms a, b, c with three bonds.

    In a triangle's own plane the centre of mass is the origin, and a lies along +y.
    """

    atoms: np.ndarray  # (M, 3)
    table: np.ndarray  # (M, 8): the masses' shares of the whole, then y_a, x_b, y_b, x_c, y_c


class Clusters(NamedTuple):
    """Cluster n has the bonds from starts[n] to starts[n + 1]."""

    pairs: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray
    inverse_masses: np.ndarray  # of all atoms; 0 for a fixed one


def sort_bonds(
    pairs: np.ndarray, lengths: np.ndarray, inverse_masses: np.ndarray
) -> tuple[Triangles, Clusters]:
    """`pairs` are distinct, with i < j. Bonds between two fixed atoms are dropped."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import

    movable = inverse_masses[pairs].any(axis=1)
    count = len(inverse_masses)
    pairs, lengths = pairs[movable], lengths[movable]
    graph = coo_matrix((np.ones(len(pairs)), pairs.T), (max(count, 1),) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1][:count]
    order = np.lexsort((pairs[:, 1], pairs[:, 0], labels[pairs[:, 0]]))
    pairs, lengths = pairs[order], lengths[order]
    of_bonds = labels[pairs[:, 0]]
    sizes, free = (np.bincount(labels, it, count) for it in (None, inverse_masses > 0))
    is_triangle = ((sizes == 3) & (free == 3) & (np.bincount(of_bonds, None, count) == 3))[of_bonds]
    # A triangle's bonds are now ab, ac and bc.
    atoms = pairs[is_triangle].reshape(-1, 6).take([0, 1, 3], axis=1)
    table = _shapes(atoms, lengths[is_triangle].reshape(-1, 3), 1 / inverse_masses[atoms])
    rest = of_bonds[~is_triangle]
    starts = np.append(np.flatnonzero(np.diff(rest, prepend=-1)), len(rest))
    clusters = Clusters(pairs[~is_triangle], lengths[~is_triangle], starts, inverse_masses)
    return Triangles(atoms, table), clusters


def _shapes(atoms: np.ndarray, lengths: np.ndarray, masses: np.ndarray) -> np.ndarray:
    ab, ac, bc = lengths.T
    cosine = (ab**2 + ac**2 - bc**2) / (2 * ab * ac)
    if (n := first_where(np.abs(cosine) > 1 - 1e-9)) is not None:
        raise SlabError(
            f"The rigid bonds of atoms {atoms[n].tolist()}, {lengths[n].round(6).tolist()} Å long, "
            "make no triangle. Correct them; for a straight molecule use ASE's FixLinearTriatomic."
        )
    shares = masses / masses.sum(axis=1, keepdims=True)
    corners = np.column_stack((0j * ab, ab, ac * np.exp(1j * np.arccos(cosine))))
    corners -= (shares * corners).sum(axis=1, keepdims=True)
    a, b, c = (corners * 1j * np.abs(corners[:, :1]) / corners[:, :1]).T
    return np.column_stack((shares, a.imag, b.real, b.imag, c.real, c.imag))


def count_constraints(clusters: Clusters, directions: np.ndarray) -> int:
    """How many of the bonds, which point along `directions`, are independent."""
    count = len(clusters.pairs)
    for begin, end in zip(clusters.starts[:-1], clusters.starts[1:], strict=True):
        if end - begin < 4:
            continue
        atoms, ends = np.unique(clusters.pairs[begin:end], return_inverse=True)
        if len(atoms) <= _LARGEST_RANKED:
            gradients = np.zeros((end - begin, len(atoms), 3))
            first, second = ends.reshape(-1, 2).T
            bonds = np.arange(end - begin)
            gradients[bonds, first] = directions[begin:end]
            gradients[bonds, second] = -directions[begin:end]
            free = gradients[:, clusters.inverse_masses[atoms] > 0].reshape(end - begin, -1)
            count -= end - begin - np.linalg.matrix_rank(free, 1e-6)
    return int(count)
