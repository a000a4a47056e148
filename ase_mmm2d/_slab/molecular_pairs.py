"""Lists of excluded pairs."""

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.errors import SlabError
from .._values import checks

_MOST_PAIRS = 2e8


def intramolecular_pairs(molecule_ids: ArrayLike) -> np.ndarray:
    """Every pair of atoms within a molecule, for `exclusions` or `RigidBonds`.

    Parameters
    ----------
    molecule_ids : array_like
        A number or a string for each atom, in any order. Zero is an id like any other.

    Returns
    -------
    ndarray of int, (M, 2)
        The pairs i < j that have the same id.

    Examples
    --------
    >>> from ase_mmm2d import intramolecular_pairs
    >>> intramolecular_pairs([0, 0, 0, 1, 1]).tolist()
    [[0, 1], [0, 2], [1, 2], [3, 4]]
    """
    ids = np.asarray(molecule_ids)
    if ids.ndim != 1 or ids.dtype == object or (ids != ids).any():
        raise SlabError(
            "molecule_ids must be one number or string for each atom, such as [0, 0, 0, 1, 1, 1]; "
            f"not {molecule_ids!r:.80}."
        )
    order = ids.argsort(kind="stable")
    places = np.arange(len(ids))
    later = ids[order].searchsorted(ids[order], side="right") - places - 1
    if later.sum() > _MOST_PAIRS:
        raise SlabError(
            f"Molecule {ids[order][later.argmax()]} has {later.max() + 1} atoms, and there are "
            f"{later.sum():.2g} pairs in all. Give atoms that are in no molecule an id each."
        )
    first = np.repeat(places, later)
    second = first + 1 + np.arange(len(first)) - np.repeat(later.cumsum() - later, later)
    pairs = np.column_stack((order[first], order[second]))
    return pairs[pairs[:, 0].argsort(kind="stable")]


def bonded_pairs(
    bonds: ArrayLike, scales: ArrayLike = (0, 0, 0.5)
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that are one, two or three bonds apart. In a ring the shortest way counts.

    Parameters
    ----------
    bonds : array_like of int, (B, 2)
        The bonded atoms.
    scales : (float, float, float)
        The share of the interaction that stays, for each of the three distances.

    Returns
    -------
    pairs : ndarray of int, (M, 2)
        For `exclusions`. They do not depend on `scales`, so a second call can give other scales
        for a short-range term.
    scales : ndarray, (M,)
        For `exclusion_scales`.

    Examples
    --------
    >>> from ase_mmm2d import bonded_pairs
    >>> pairs, scales = bonded_pairs([(0, 1), (1, 2), (2, 3)])
    >>> pairs[scales > 0].tolist()
    [[0, 3]]
    """
    from scipy import sparse  # slow to import

    bonds = checks.index_rows("bonds", bonds, 2)
    shares = checks.real_array("scales", scales, "three numbers from 0 to 1")
    if shares.shape != (3,) or shares.min() < 0 or shares.max() > 1:
        raise SlabError(
            "scales must be three numbers from 0 to 1, for atoms one, two and three bonds apart; "
            f"not {scales!r:.60}."
        )
    atoms, ends = np.unique(bonds, return_inverse=True)
    ends = ends.reshape(-1, 2)
    count = max(len(atoms), 1)
    step = sparse.csr_matrix((np.ones(len(ends), dtype=bool), ends.T), (count, count))
    step = step + step.T + sparse.identity(count, dtype=bool, format="csr")
    within_two = step @ step
    # A pair d bonds apart is in 4 − d of these.
    reached = sum(within.astype(np.int8) for within in (step, within_two, within_two @ step))
    found = sparse.triu(reached, 1).tocoo()
    order = np.lexsort((found.col, found.row))
    return atoms[np.column_stack((found.row, found.col))[order]], shares[3 - found.data[order]]
