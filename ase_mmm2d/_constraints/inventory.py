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

from .._runtime.errors import SlabError
from .._values.words import name_atoms
from .driven import FixVelocity

KEEP_DISTANCES = FixBondLengths, FixLinearTriatomic
_ON_SINGLE_ATOMS = FixAtoms, FixCartesian, FixedLine, FixedPlane, FixScaled
_KNOWN = (*_ON_SINGLE_ATOMS, FixVelocity, FixCom, *KEEP_DISTANCES)


def unknown_constraints(atoms: Atoms) -> list[FixConstraint]:
    """Those that neither keep distances, nor hold atoms from outside."""
    return [it for it in atoms.constraints if not isinstance(it, _KNOWN)]


def plates_of(atoms: Atoms) -> list[FixVelocity]:
    return [it for it in atoms.constraints if isinstance(it, FixVelocity)]


def pushes_momenta(constraint: FixConstraint) -> bool:
    """Whether it is a force, such as `ExternalForce`, that `set_momenta` adds to the momenta too.

    ASE treats momenta as it treats forces, unless a constraint says otherwise.
    """
    is_a_force = hasattr(constraint, "adjust_potential_energy")
    adjust = getattr(type(constraint), "adjust_momenta", None)
    return is_a_force and adjust is FixConstraint.adjust_momenta


def constrain_momenta(atoms: Atoms, momenta: np.ndarray) -> None:
    """Take from them, in place, what the constraints do not allow."""
    for constraint in atoms.constraints:
        if hasattr(constraint, "adjust_momenta") and not pushes_momenta(constraint):
            constraint.adjust_momenta(atoms, momenta)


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


def frozen_labels(atoms: Atoms) -> np.ndarray:
    """For each atom, 0 if it is fixed, n if it is in the nth rigid plate, and else −1."""
    labels = np.where(np.einsum("iaa->i", free_directions(atoms)) < 1e-12, 0, -1)
    plates = [it for it in plates_of(atoms) if it.is_rigid]
    for n, plate in enumerate(plates, 1):
        if plate.speeds.any() or any(plate.acceleration) or not plate.is_driven.all():
            labels[plate.index] = n
    return labels


def may_translate(atoms: Atoms, direction: np.ndarray) -> bool:
    """Whether the constraints let all atoms move together along a direction."""
    momenta = np.outer(usable_masses(atoms), direction) * np.pi  # a speed that no plate is given
    allowed = momenta.copy()
    for constraint in atoms.constraints:
        is_internal = isinstance(constraint, KEEP_DISTANCES) or pushes_momenta(constraint)
        if hasattr(constraint, "adjust_momenta") and not is_internal:
            constraint.adjust_momenta(atoms, allowed)
    return bool(np.abs(allowed - momenta).max() <= 1e-9 * np.abs(momenta).max())


def lacks_mass(atoms: Atoms) -> np.ndarray:
    """A mask of the atoms whose mass is not known. ASE would give an atom of no element 1 u."""
    return np.isnan(atoms.arrays["masses"]) if atoms.has("masses") else atoms.numbers == 0


def usable_masses(atoms: Atoms) -> np.ndarray:
    """The masses, with 1 u for any that is zero or unknown, so that sums can divide by them."""
    masses = atoms.get_masses()
    return np.where(masses > 0, masses, 1.0)


def check_masses(atoms: Atoms) -> None:
    """Refuse dynamics unless every atom that can move has a mass and a momentum."""
    moves = np.einsum("iaa->i", free_directions(atoms)) > 1e-12
    if len(bad := np.flatnonzero(lacks_mass(atoms) & moves)):
        raise SlabError(
            f"Dynamics needs the mass of {name_atoms(bad)}, whose element is unknown (X). Give "
            "it with atoms.set_masses, or set atoms.symbols."
        )
    if len(bad := np.flatnonzero(~(atoms.get_masses() > 0) & moves)):
        raise SlabError(f"Dynamics needs a positive mass for {name_atoms(bad)}. Set one.")
    if len(bad := np.flatnonzero(np.isnan(atoms.get_momenta()).any(axis=1) & moves)):
        raise SlabError(
            f"The momentum of {name_atoms(bad)} is NaN, as from a file with velocities and no "
            "masses. Give read_slab the masses, or set the velocities anew."
        )
