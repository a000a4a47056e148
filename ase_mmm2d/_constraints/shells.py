"""Which atom of a core–shell or Drude pair is the shell, and which shells can move."""

from collections.abc import Callable

import numpy as np
from ase import Atoms

from .._runtime.errors import SlabError
from .._values import checks
from .._values.words import name_atoms
from .inventory import free_directions, frozen_labels, rigid_pairs

_NO_SHELL = "For a spring that holds no shell, give a length above zero, such as 1e-6."


def shell_pairs(atoms: Atoms, springs: np.ndarray, charges: Callable[[], np.ndarray]) -> np.ndarray:
    """Rows of a core and its shell, from the springs of no length. The lighter atom is the shell.

    A frozen shell has no motion of its own to keep cold, so its pair is left out. So is a spring
    from a frozen atom unless both ends are charged: that is a tether, and polarises nothing.
    """
    if not len(springs):
        return springs
    checks.within("HarmonicBonds", springs, len(atoms))
    pairs, masses = np.unique(np.sort(springs, axis=1), axis=0), atoms.get_masses()
    pairs = np.where(masses[pairs[:, :1]] < masses[pairs[:, 1:]], pairs[:, ::-1], pairs)
    is_frozen = frozen_labels(atoms) >= 0
    pairs = pairs[~is_frozen[pairs[:, 1]]]
    if is_frozen[pairs[:, 0]].any():
        pairs = pairs[~is_frozen[pairs[:, 0]] | (charges()[pairs] != 0).all(axis=1)]
    cores, shells = pairs.T
    if len(bad := pairs[masses[cores] == masses[shells]]):
        raise SlabError(
            "A HarmonicBonds of length 0 joins a core and its shell, which is the lighter atom. "
            f"But {name_atoms(bad[0])} weigh the same. Give a shell about a tenth of its ion's "
            f"mass. {_NO_SHELL}"
        )
    if len(bad := shells[np.bincount(pairs.ravel())[shells] > 1]):
        raise SlabError(
            "A HarmonicBonds of length 0 joins a core and its shell, which is the lighter atom. "
            f"But there is more than one such spring on {name_atoms(np.unique(bad))}. {_NO_SHELL}"
        )
    free = free_directions(atoms)
    is_in_plate = np.einsum("iaa->i", free[cores] @ free[cores] - free[cores]) < -1e-9
    lags = np.abs(free[shells] @ free[cores] - free[cores]).max(axis=(1, 2), initial=0.0) > 1e-9
    if len(bad := shells[(lags & ~is_in_plate) | np.isin(shells, rigid_pairs(atoms))]):
        raise SlabError(
            f"A constraint keeps a shell from following its core: {name_atoms(bad)}. Constrain "
            f"the core alone. {_NO_SHELL}"
        )
    return pairs


def ion_masses(masses: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Each core has the mass of its shells too, and they keep next to none."""
    cores, shells = pairs.T
    merged = masses + np.bincount(cores, masses[shells], len(masses))
    merged[shells] = 1e-20  # not zero, which could not be divided by
    return merged
