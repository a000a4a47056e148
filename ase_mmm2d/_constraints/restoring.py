"""Files hold our constraints as ASE's nearest ones. This turns them back, or warns of them."""

import warnings

from ase import Atoms
from ase.constraints import FixBondLengths, FixCartesian, FixConstraint

from .._runtime.errors import SlabError
from .bonds.constraint import RigidBonds
from .driven import restored_drive
from .integrators import steps_under_way

_SEEN = "_seen_by_ase_mmm2d"


def restore_constraints(atoms: Atoms) -> None:
    RigidBonds.restore(atoms)
    atoms.set_constraint([restored_drive(atoms, it) or it for it in atoms.constraints])


def warn_if_not_restored(atoms: Atoms) -> None:
    """Once for each stand-in that is wrong in dynamics, when a step first meets it."""
    for constraint in atoms.constraints:
        is_suspect = type(constraint) in (FixCartesian, FixBondLengths)
        if is_suspect and _SEEN not in vars(constraint) and any(steps_under_way()):
            vars(constraint)[_SEEN] = True
            if fault := _fault(atoms, constraint):
                warnings.warn(f"{fault} Call ase_mmm2d.restore(atoms) first.", stacklevel=2)


def _fault(atoms: Atoms, constraint: FixConstraint) -> str:
    if drive := restored_drive(atoms, constraint):
        return (
            f"These atoms had a {drive!r}, which their file holds as a FixCartesian. That drives "
            "no atom, and keeps no plate together."
        )
    if isinstance(constraint, FixBondLengths):
        try:
            removed = RigidBonds(constraint.pairs, constraint.bondlengths).get_removed_dof(atoms)
        except SlabError:  # so it was never ours
            return ""
        if removed != constraint.get_removed_dof(atoms):
            return (
                f"FixBondLengths, as which files hold RigidBonds, takes {len(constraint.pairs)} "
                f"degrees of freedom from atoms that lose {removed}. The temperature is wrong."
            )
    return ""
