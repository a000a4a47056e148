"""Files hold our constraints as ASE's nearest ones. This turns them back."""

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths, FixCartesian, FixConstraint

from .._runtime.errors import SlabError
from .._values.words import name_atoms
from .bonds.constraint import RigidBonds
from .driven import FixVelocity, RigidPlate
from .inventory import plates_of
from .plate_record import RECORD, OwnRecord, driven_axes, entries_of, record_of


def restore_constraints(atoms: Atoms, stored_plates: str | None = None) -> None:
    """All of them, and so also the plates of a format that holds no stand-in for one."""
    RigidBonds.restore(atoms)
    restore_plates(atoms, stored_plates, is_asked_for=True)


def restore_plates(atoms: Atoms, stored: str | None = None, is_asked_for: bool = False) -> None:
    """Put back the plates that a file has recorded, in `info` or in the calculator's options.

    A record that the atoms' own plates have written restores nothing: a `FixCartesian` beside it
    is the user's, in place of a plate. That record is only brought up to date.
    """
    record = atoms.info.get(RECORD, stored)
    if record is None:
        return
    if not isinstance(record, OwnRecord):
        if not (plates := _plates_in(record, atoms, is_asked_for)):
            return
        by_atoms = {it.index.astype(np.int64).tobytes(): it for it in plates}
        constraints = [by_atoms.pop(_atoms_of_stand_in(it), it) for it in atoms.constraints]
        atoms.set_constraint([*constraints, *by_atoms.values()])
    note_plates(atoms)


def note_plates(atoms: Atoms) -> None:
    """Record in `info` what the plates are now, lest it bring back one that has gone."""
    atoms.info[RECORD] = record_of(plates_of(atoms))


def _atoms_of_stand_in(constraint: FixConstraint) -> bytes:
    return constraint.index.astype(np.int64).tobytes() if type(constraint) is FixCartesian else b""


def _plates_in(record: str, atoms: Atoms, needs_no_stand_in: bool) -> list[FixVelocity]:
    stand_ins = [it for it in atoms.constraints if type(it) is FixCartesian]
    plates = []
    for indices, (name, velocity, *more) in entries_of(record, [it.index for it in stand_ins]):
        is_driven = [it is not None for it in velocity]
        has_stand_in = any(
            np.array_equal(it.index, indices) and list(it.mask) == is_driven for it in stand_ins
        )
        if has_stand_in or (needs_no_stand_in and _are_free(atoms, indices)):
            is_plate = name == "RigidPlate"
            plates.append(
                RigidPlate(indices, velocity) if is_plate else FixVelocity(indices, velocity, *more)
            )
    return plates


def _are_free(atoms: Atoms, indices: np.ndarray) -> bool:
    held = (getattr(it, "index", ()) for it in atoms.constraints if np.any(getattr(it, "mask", 1)))
    return indices.max() < len(atoms) and not any(np.isin(indices, it).any() for it in held)


def check_for_lost_plates(atoms: Atoms) -> None:
    """Refuse a `FixCartesian` that evidently stands for a plate, if no record tells which."""
    if isinstance(record := atoms.info.get(RECORD, "{}"), OwnRecord):
        return
    for constraint in atoms.constraints:
        if type(constraint) is not FixCartesian:
            continue
        if list(constraint.mask) in driven_axes(record):
            cause = f"a record in info[{RECORD!r}] is for other atoms, as after sort or repeat"
            otherwise = "delete that record"
        elif _move_as_a_plate(atoms, constraint):
            cause, otherwise = "they move as one", "set these atoms' momenta to zero"
        else:
            continue
        raise SlabError(
            f"A FixCartesian holds {name_atoms(constraint.index)}, and {cause}. So it stands for a "
            "RigidPlate or a FixVelocity that its file has lost. Make that anew in its place; or "
            f"{otherwise}, if they are to be held still."
        )


def _move_as_a_plate(atoms: Atoms, constraint: FixCartesian) -> bool:
    """Whether its atoms, and no others, share a velocity along its fixed axes or along all."""
    members = np.unique(np.arange(len(atoms))[constraint.index])
    if len(members) < 2 or not atoms.has("momenta"):
        return False
    for velocities in atoms.get_velocities()[:, constraint.mask], atoms.get_velocities():
        is_along = np.isclose(velocities, velocities[members[0]], 1e-9, 0).all(axis=1)
        if velocities[members[0]].any() and np.array_equal(np.flatnonzero(is_along), members):
            return True
    return False


def check_bond_count(atoms: Atoms) -> None:
    """Refuse a `FixBondLengths` that gives ASE's integrators the wrong degrees of freedom."""
    for constraint in atoms.constraints:
        if type(constraint) is FixBondLengths:
            try:
                lost = RigidBonds(constraint.pairs, constraint.bondlengths).get_removed_dof(atoms)
            except SlabError:  # so it was never ours
                continue
            if lost != len(constraint.pairs):
                raise SlabError(
                    f"FixBondLengths, as which files hold RigidBonds, takes "
                    f"{len(constraint.pairs)} degrees of freedom from atoms that lose {lost}, so "
                    "ASE's temperature is wrong. Call ase_mmm2d.restore(atoms) first, give the "
                    "pairs to RigidBonds, or use SlabDynamics."
                )
