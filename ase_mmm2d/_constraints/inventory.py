import numpy as np
from ase import Atoms

from .constraint_set import Constraints
from .constraint_set import lacks_mass as lacks_mass


def free_directions(atoms: Atoms) -> np.ndarray:
    return Constraints(atoms).free_directions


def frozen_labels(atoms: Atoms) -> np.ndarray:
    return Constraints(atoms).frozen_labels


def rigid_pairs(atoms: Atoms) -> np.ndarray:
    return Constraints(atoms).rigid_pairs
