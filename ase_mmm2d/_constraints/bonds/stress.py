"""The part of the rigid bonds' stress that ASE does not get from the constraints themselves."""

from collections.abc import Callable

import numpy as np
from ase import Atoms
from ase.stress import full_3x3_to_voigt_6_stress

from ..inventory import KEEP_DISTANCES
from .all_bonds import AllBonds
from .constraint import RigidBonds


def missing_stress(
    bonds: AllBonds, atoms: Atoms, forces: Callable[[Atoms], np.ndarray], is_by_atom: bool
) -> np.ndarray | float:
    """ASE asks for no atom's share, and for the whole only `RigidBonds` answers."""
    given = [it for it in atoms.constraints if isinstance(it, KEEP_DISTANCES)]
    answering = [it for it in given if isinstance(it, RigidBonds) and not is_by_atom]
    if len(answering) == len(given) or not (found := bonds.reactions(atoms, forces(atoms))):
        return 0.0
    virials = found.virials
    for constraint in answering:
        virials -= constraint._molecules(atoms).reactions(atoms, forces(atoms)).virials
    shares = full_3x3_to_voigt_6_stress(virials) / atoms.get_volume()
    return shares if is_by_atom else shares.sum(axis=0)
