"""What the atoms' constraints, ASE's and ours, do: which bonds they keep, and what they hold.

Whoever must allow for constraints asks here, and refuses those that are `unknown`.
"""

import numpy as np
from ase import Atoms
from ase.constraints import (
    FixAtoms,
    FixBondLengths,
    FixCartesian,
    FixCom,
    FixConstraint,
    FixedLine,
    FixedPlane,
    FixLinearTriatomic,
    FixScaled,
)

from .driven import FixVelocity

_ON_SINGLE_ATOMS = FixAtoms, FixCartesian, FixedLine, FixedPlane, FixScaled
_KNOWN = (*_ON_SINGLE_ATOMS, FixVelocity, FixCom, FixBondLengths, FixLinearTriatomic)


def unknown_constraints(atoms: Atoms) -> list[FixConstraint]:
    """Those that neither keep distances, nor hold atoms from outside."""
    return [it for it in atoms.constraints if not isinstance(it, _KNOWN)]


def rigid_pairs(atoms: Atoms) -> np.ndarray:
    """All pairs of atoms whose distance is kept, (M, 2)."""
    lists = [np.zeros((0, 2), dtype=int)]
    for constraint in atoms.constraints:
        if isinstance(constraint, FixBondLengths):
            lists.append(np.reshape(constraint.pairs, (-1, 2)))
        elif isinstance(constraint, FixLinearTriatomic):
            lists.append(constraint.triples[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2))
    return np.concatenate(lists)


def free_directions(atoms: Atoms) -> np.ndarray:
    """For each atom, the projection (3, 3) onto the directions in which nothing holds it.

    The atoms of a plate share one, so that the traces add up to the degrees of freedom.
    """
    columns = np.repeat(np.eye(3)[:, None], len(atoms), axis=1)
    for constraint in atoms.constraints:
        if isinstance(constraint, FixVelocity):
            shares = np.where(constraint.together, 1 / len(constraint.index), 1.0)
            columns[:, constraint.index] *= shares * ~constraint.is_driven
        elif isinstance(constraint, _ON_SINGLE_ATOMS):
            for column in columns:
                constraint.adjust_forces(atoms, column)
    return columns.transpose(1, 2, 0)
