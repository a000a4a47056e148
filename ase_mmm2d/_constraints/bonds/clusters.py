"""Sorts rigid bonds into triangles, which have a closed solution, bodies, and other clusters."""

from typing import NamedTuple

import numpy as np

from ..._geometry.connected import has_all_pairs, molecule_labels
from ..._runtime.errors import SlabError
from ..._values.checks import first_where
from ..._values.words import first_few

_EXACT, _ROUNDED = 1e-9, 2e-3  # relative misfits of lengths
_STRAIGHT = 5e-4  # the relative misfit at which three atoms are within 4° of a line
_LARGEST_RANKED = 300  # atoms in a cluster whose redundant bonds are looked for


class Triangles(NamedTuple):
    """Three free atoms a, b, c with three bonds.

    In a triangle's own plane the centre of mass is the origin, and a lies along +y.
    """

    atoms: np.ndarray  # (M, 3)
    table: np.ndarray  # (M, 8): the masses' shares of the whole, then y_a, x_b, y_b, x_c, y_c


class Bodies(NamedTuple):
    """Free atoms with all their pairs bonded. Body n has the rows starts[n] to starts[n + 1]."""

    atoms: np.ndarray
    masses: np.ndarray
    shapes: np.ndarray  # (rows, 3): places along the principal axes, the longest first
    starts: np.ndarray
    spreads: np.ndarray  # (bodies, 3): Σ m shape²; zero along what a flat or straight one lacks


class Clusters(NamedTuple):
    """Cluster n has the bonds from starts[n] to starts[n + 1]."""

    pairs: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray
    inverse_masses: np.ndarray  # of all atoms; 0 for a fixed one


def sort_bonds(
    pairs: np.ndarray, lengths: np.ndarray, inverse_masses: np.ndarray
) -> tuple[Triangles, Bodies, Clusters]:
    """Sort distinct bonds i < j by their kind of molecule. Those of two fixed atoms drop out."""
    movable = inverse_masses[pairs].any(axis=1)
    count = len(inverse_masses)
    pairs, lengths = pairs[movable], lengths[movable]
    labels = molecule_labels(pairs, count)
    order = np.lexsort((pairs[:, 1], pairs[:, 0], labels[pairs[:, 0]]))
    pairs, lengths = pairs[order], lengths[order]

    of_bonds = labels[pairs[:, 0]]
    sizes = np.bincount(labels, None, count)[of_bonds]
    is_free = np.bincount(labels, inverse_masses > 0, count)[of_bonds] == sizes
    is_complete = has_all_pairs(labels, pairs)[of_bonds]
    is_body = is_free & is_complete & (sizes > 2)
    is_triangle = is_body & (sizes == 3)
    sides = np.sort(lengths[is_triangle].reshape(-1, 3), axis=1)
    is_triangle[is_triangle] = np.repeat(
        sides[:, :2].sum(axis=1) > (1 + _STRAIGHT) * sides[:, 2], 3
    )
    is_loose = ~is_body
    is_body &= ~is_triangle

    # A triangle's bonds are now ab, ac and bc.
    atoms = pairs[is_triangle].reshape(-1, 6).take([0, 1, 3], axis=1)
    table = _shapes(lengths[is_triangle].reshape(-1, 3), 1 / inverse_masses[atoms])
    bodies = _bodies(pairs[is_body], lengths[is_body], sizes[is_body], inverse_masses)
    rest = of_bonds[is_loose]
    starts = np.append(np.flatnonzero(np.diff(rest, prepend=-1)), len(rest))
    clusters = Clusters(pairs[is_loose], lengths[is_loose], starts, inverse_masses)
    return Triangles(atoms, table), bodies, clusters


def _bodies(
    pairs: np.ndarray, lengths: np.ndarray, sizes: np.ndarray, inverse_masses: np.ndarray
) -> Bodies:
    """Build bodies from pairs that come body by body. `sizes` has the body's size for each pair."""
    atoms, shapes, counts = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))], [0]
    for size in np.unique(sizes).tolist():
        own = pairs[sizes == size].reshape(-1, size * (size - 1) // 2, 2)
        members = np.column_stack((own[:, 0, 0], own[:, : size - 1, 1]))
        of_pairs = lengths[sizes == size].reshape(len(own), -1)
        atoms.append(members.ravel())
        shapes.append(_embedded(members, of_pairs, 1 / inverse_masses[members]).reshape(-1, 3))
        counts += [size] * len(own)
    starts = np.cumsum(counts)
    masses = 1 / inverse_masses[np.concatenate(atoms)]
    squares = masses[:, None] * np.square(np.concatenate(shapes))
    spreads = np.add.reduceat(squares, starts[:-1]) if len(squares) else squares
    return Bodies(np.concatenate(atoms), masses, np.concatenate(shapes), starts, spreads)


def _embedded(atoms: np.ndarray, lengths: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Find places with these distances, for bodies of one size, by classical scaling.

    The places follow from the eigenvectors of the matrix √m_i r_i · r_j √m_j.

    Rounded lengths make a flat or a straight body seem puckered, or impossible. It is then taken
    to be flat or straight.
    """
    count, size = atoms.shape
    first, second = np.triu_indices(size, 1)
    squares = np.zeros((count, size, size))
    squares[:, first, second] = squares[:, second, first] = lengths**2
    centring = np.eye(size) - (masses / masses.sum(axis=1, keepdims=True))[:, None]
    roots = np.sqrt(masses)[..., None]
    products = -0.5 * centring @ squares @ centring.transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(roots * products * roots.transpose(0, 2, 1))
    places = (vectors * np.sqrt(np.maximum(values, 0.0))[:, None] / roots)[..., :-4:-1]

    offsets = np.square(places[:, first] - places[:, second])
    line, plane, space = np.abs(np.sqrt(offsets.cumsum(axis=2)) / lengths[..., None] - 1).max(1).T
    if (n := first_where(np.minimum(np.minimum(line, plane), space) > _ROUNDED)) is not None:
        raise SlabError(
            f"The rigid bonds of atoms {atoms[n].tolist()}, {first_few(lengths[n].round(6), 6)} Å "
            f"long, make no {'triangle' if size == 3 else 'body'}. Correct them."
        )
    is_rounded = space > _EXACT
    is_straight = line < np.where(is_rounded, _ROUNDED, 2 * _STRAIGHT)
    is_flat = is_straight | (plane < np.where(is_rounded, _ROUNDED, 1e-12))
    places[is_flat, :, 2] = 0.0
    places[is_straight, :, 1] = 0.0
    return places


def _shapes(lengths: np.ndarray, masses: np.ndarray) -> np.ndarray:
    ab, ac, bc = lengths.T
    cosine = (ab**2 + ac**2 - bc**2) / (2 * ab * ac)
    shares = masses / masses.sum(axis=1, keepdims=True)
    corners = np.column_stack((0j * ab, ab, ac * np.exp(1j * np.arccos(cosine))))
    corners -= (shares * corners).sum(axis=1, keepdims=True)
    a, b, c = (corners * 1j * np.abs(corners[:, :1]) / corners[:, :1]).T
    return np.column_stack((shares, a.imag, b.real, b.imag, c.real, c.imag))


def count_constraints(clusters: Clusters, directions: np.ndarray) -> np.ndarray:
    """Count how many of each cluster's bonds, which point along `directions`, are independent."""
    counts = np.diff(clusters.starts)
    for n in np.flatnonzero(counts > 3):
        begin, end = clusters.starts[n : n + 2]
        atoms, ends = np.unique(clusters.pairs[begin:end], return_inverse=True)
        if len(atoms) <= _LARGEST_RANKED:
            gradients = np.zeros((end - begin, len(atoms), 3))
            first, second = ends.reshape(-1, 2).T
            bonds = np.arange(end - begin)
            gradients[bonds, first] = directions[begin:end]
            gradients[bonds, second] = -directions[begin:end]
            free = gradients[:, clusters.inverse_masses[atoms] > 0].reshape(end - begin, -1)
            counts[n] = np.linalg.matrix_rank(free, 1e-6)
    return counts


def as_bodies(triangles: Triangles, inverse_masses: np.ndarray) -> Bodies:
    """Describe the triangles as bodies, for the code that is written for bodies alone."""
    ya, xb, yb, xc, yc = triangles.table[:, 3:].T
    lengths = np.column_stack(
        (np.hypot(xb, yb - ya), np.hypot(xc, yc - ya), np.hypot(xb - xc, yb - yc))
    )
    pairs = triangles.atoms[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2)
    return _bodies(pairs, lengths.ravel(), np.full(len(pairs), 3), inverse_masses)
