"""Which atom of a core–shell or Drude pair is the shell, and which shells can move."""

import numpy as np
from ase import Atoms

from .._runtime.errors import SlabError
from .._values import checks
from .._values.words import name_atoms
from .inventory import free_directions, frozen_labels, rigid_pairs

_NO_SHELL = "For a spring that holds no shell, give a length above zero, such as 1e-6."


def shell_pairs(atoms: Atoms, springs: np.ndarray) -> np.ndarray:
    """Rows of a core and its shell, from the springs of no length. The lighter atom is the shell.

    A frozen shell has no motion of its own to keep cold, so its pair is left out.
    """
    if not len(springs):
        return springs
    checks.within("HarmonicBonds", springs, len(atoms))
    pairs = np.unique(np.sort(springs, axis=1), axis=0)
    masses = atoms.get_masses()[pairs]
    pairs = np.where(masses[:, :1] < masses[:, 1:], pairs[:, ::-1], pairs)
    cores, shells = (pairs := pairs[frozen_labels(atoms)[pairs[:, 1]] < 0]).T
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
