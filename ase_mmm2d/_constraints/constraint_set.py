"""The atoms' masses, and what all their constraints do together. Other layers ask only here."""

import copy
import functools
from collections.abc import Callable
from typing import TypeVar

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
from ase.stress import full_3x3_to_voigt_6_stress

from .._runtime.errors import SlabError
from .._values.frozen import fingerprint, freeze, identity, is_unchanged, thaw
from .._values.reuse import Reuse
from .._values.words import name_atoms
from .bonds.constraint import RigidBonds
from .bonds.reactions import Reactions
from .plates import FixVelocity, RigidPlate

_Kind = TypeVar("_Kind")

_KEEP_DISTANCES = FixBondLengths, FixLinearTriatomic
_ON_SINGLE_ATOMS = FixAtoms, FixCartesian, FixedLine, FixedPlane, FixScaled
_KNOWN = (*_ON_SINGLE_ATOMS, FixVelocity, FixCom, *_KEEP_DISTANCES)
_OURS = RigidBonds, FixVelocity
_COMPILED = RigidBonds, FixAtoms, FixCartesian, FixVelocity, RigidPlate


def constraints_of(atoms: Atoms, earlier: "Constraints | None") -> "Constraints":
    """The earlier set if it is still true, and else a new one."""
    return earlier if earlier and earlier.are_of(atoms) else Constraints(atoms, earlier)


class Constraints:
    """It never changes, and is true for as long as `are_of` says so.

    Making one checks nothing and costs little, since all is worked out when it is first asked for.
    A plate's velocity and acceleration are no part of it: like momenta, they are read when needed.
    """

    def __init__(self, atoms: Atoms, earlier: "Constraints | None" = None) -> None:
        self.given: list[FixConstraint] = list(atoms.constraints)
        self._source = "masses" if atoms.has("masses") else "numbers"
        self._masses = freeze(atoms.arrays[self._source])
        self._definitions = [_definition(constraint, atoms) for constraint in self.given]
        self._reuse: Reuse = Reuse(earlier._reuse.made if earlier else None)
        # ASE's constraints want atoms. Without the calculator, these make no reference cycle.
        self._atoms = copy.copy(atoms)
        self._atoms.calc, self._atoms.arrays = None, dict(atoms.arrays)

    def are_of(self, atoms: Atoms) -> bool:
        arrays = atoms.arrays
        return (
            self._source == ("masses" if "masses" in arrays else "numbers")
            and is_unchanged(self._masses, arrays[self._source])
            and self._definitions == [_definition(given, atoms) for given in atoms.constraints]
        )

    def of_kind(self, kind: type[_Kind]) -> list[_Kind]:
        return [constraint for constraint in self.given if isinstance(constraint, kind)]

    @functools.cached_property
    def given_masses(self) -> np.ndarray:
        """The masses as ASE has them."""
        self._atoms.arrays[self._source] = thaw(self._masses)  # the atoms' own may be edited
        return self._atoms.get_masses()

    @functools.cached_property
    def masses(self) -> np.ndarray:
        """The masses, with 1 u for any that is zero or unknown, so that sums can divide by them."""
        return np.where(self.given_masses > 0, self.given_masses, 1.0)

    @functools.cached_property
    def plates(self) -> list[FixVelocity]:
        return self.of_kind(FixVelocity)

    @functools.cached_property
    def unknown(self) -> list[FixConstraint]:
        """Those that neither keep distances, nor hold atoms from outside."""
        return [constraint for constraint in self.given if not isinstance(constraint, _KNOWN)]

    @functools.cached_property
    def forces(self) -> list[FixConstraint]:
        """Those, such as `ExternalForce`, whose force `set_momenta` adds to the momenta too.

        ASE treats momenta as it treats forces, unless a constraint says otherwise.
        """
        return [
            constraint
            for constraint in self.given
            if hasattr(constraint, "adjust_potential_energy")
            and getattr(type(constraint), "adjust_momenta", None) is FixConstraint.adjust_momenta
        ]

    @functools.cached_property
    def on_momenta(self) -> list[FixConstraint]:
        """Those that take something from the momenta."""
        others = (constraint for constraint in self.given if constraint not in self.forces)
        return [constraint for constraint in others if hasattr(constraint, "adjust_momenta")]

    @functools.cached_property
    def are_compiled(self) -> bool:
        """Whether our kernels can impose them all, without ASE's methods."""
        is_steady = not any(any(plate.acceleration) for plate in self.plates)
        return is_steady and all(type(constraint) in _COMPILED for constraint in self.given)

    @functools.cached_property
    def rigid_parts(self) -> list[np.ndarray]:
        """The atoms of each `FixAtoms`, and of each plate that moves as one."""
        fixed = [holder.index.copy() for holder in self.of_kind(FixAtoms)]
        return fixed + [plate.index.copy() for plate in self.plates if plate.is_rigid]

    @functools.cached_property
    def free_directions(self) -> np.ndarray:
        """For each atom, the projection (3, 3) onto the directions in which nothing holds it.

        The atoms of a plate share one, so that the traces add up to the degrees of freedom.
        """
        columns = np.repeat(np.eye(3)[:, None], len(self._atoms), axis=1)
        for constraint in self.given:
            if isinstance(constraint, FixVelocity):
                shares = np.where(constraint.together, 1 / len(constraint.index), 1.0)
                columns[:, constraint.index] *= shares * ~constraint.is_driven
            elif isinstance(constraint, _ON_SINGLE_ATOMS):
                for column in columns:
                    constraint.adjust_forces(self._atoms, column)
        return columns.transpose(1, 2, 0)

    @functools.cached_property
    def free_shares(self) -> np.ndarray:
        """Each coordinate's share of a degree of freedom, (N, 3), before any rigid bond."""
        return np.einsum("iaa->ia", self.free_directions).copy()

    @functools.cached_property
    def frozen_labels(self) -> np.ndarray:
        """For each atom, 0 if it is fixed, n if it is in the nth rigid plate, and else −1."""
        labels = np.where(self.free_shares.sum(axis=1) < 1e-12, 0, -1)
        for number, plate in enumerate((plate for plate in self.plates if plate.is_rigid), 1):
            if plate._is_moving or not plate.is_driven.all():
                labels[plate.index] = number
        return labels

    @functools.cached_property
    def rigid_pairs(self) -> np.ndarray:
        """All pairs of atoms whose distance is kept, (M, 2)."""
        lists = [np.reshape(bonds.pairs, (-1, 2)) for bonds in self.of_kind(FixBondLengths)]
        for molecules in self.of_kind(FixLinearTriatomic):
            lists.append(molecules.triples[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2))
        return np.concatenate([np.zeros((0, 2), dtype=int), *lists])

    @functools.cached_property
    def keep_distances(self) -> list[FixConstraint]:
        return [constraint for constraint in self.given if isinstance(constraint, _KEEP_DISTANCES)]

    @functools.cached_property
    def bonds(self) -> RigidBonds | None:
        """All rigid bonds as one compiled constraint, whichever of ASE's or ours hold them."""
        only = self.keep_distances[0] if len(self.keep_distances) == 1 else None
        if isinstance(only, RigidBonds):
            return only
        lengths = copy.copy(getattr(only, "bondlengths", None))
        pairs = self.rigid_pairs
        return self._reuse(RigidBonds, pairs, lengths) if len(pairs) else None

    def reactions(self, atoms: Atoms, forces: np.ndarray) -> Reactions | None:
        """The forces of the rigid bonds, which answer the given ones and the atoms' motion."""
        return self.bonds._molecules(atoms).reactions(atoms, forces) if self.bonds else None

    def missing_stress(
        self, atoms: Atoms, forces: Callable[[Atoms], np.ndarray], is_by_atom: bool
    ) -> np.ndarray | float:
        """The part of the rigid bonds' stress that ASE does not get from the constraints.

        It asks for no atom's share, and for the whole only `RigidBonds` answers.
        """
        answering = [] if is_by_atom else self.of_kind(RigidBonds)
        if len(answering) == len(self.keep_distances) or self.bonds is None:
            return 0.0
        virials, *counted = (
            bonds._molecules(atoms).reactions(atoms, forces(atoms)).virials
            for bonds in (self.bonds, *answering)
        )
        shares = full_3x3_to_voigt_6_stress(virials - sum(counted)) / atoms.get_volume()
        return shares if is_by_atom else shares.sum(axis=0)

    def may_translate(self, atoms: Atoms, direction: np.ndarray) -> bool:
        """Whether they let all atoms move together along a direction."""
        momenta = np.outer(self.masses, direction) * np.pi  # a speed that no plate is given
        allowed = momenta.copy()
        for constraint in self.on_momenta:
            if constraint not in self.keep_distances:
                constraint.adjust_momenta(atoms, allowed)
        return bool(np.abs(allowed - momenta).max() <= 1e-9 * np.abs(momenta).max())

    def check_masses(self, atoms: Atoms) -> None:
        """Refuse dynamics unless every atom that can move has a mass and a momentum."""
        moves = self.free_shares.sum(axis=1) > 1e-12
        if len(bad := np.flatnonzero(lacks_mass(atoms) & moves)):
            raise SlabError(
                f"Dynamics needs the mass of {name_atoms(bad)}, whose element is unknown (X). Give "
                "it with atoms.set_masses, or set atoms.symbols."
            )
        if len(bad := np.flatnonzero(~(self.given_masses > 0) & moves)):
            raise SlabError(f"Dynamics needs a positive mass for {name_atoms(bad)}. Set one.")
        if len(bad := np.flatnonzero(np.isnan(atoms.get_momenta()).any(axis=1) & moves)):
            raise SlabError(
                f"The momentum of {name_atoms(bad)} is NaN, as from a file with velocities and no "
                "masses. Give read_slab the masses, or set the velocities anew."
            )


def lacks_mass(atoms: Atoms) -> np.ndarray:
    """A mask of the atoms whose mass is not known. ASE would give an atom of no element 1 u."""
    return np.isnan(atoms.arrays["masses"]) if atoms.has("masses") else atoms.numbers == 0


def _definition(constraint: FixConstraint, atoms: Atoms) -> object:
    """What changes with any edit of a constraint. Unless it is ours, every attribute counts."""
    if isinstance(constraint, _OURS):
        return identity(constraint), constraint._definition()
    attributes = getattr(constraint, "__dict__", {})
    # `FixBondLengths` notes its last forces, and `FixScaled` holds along the cell's vectors.
    values = [fingerprint(attributes[name]) for name in attributes if name != "constraint_forces"]
    return (
        identity(constraint),
        values,
        type(constraint) is FixScaled and atoms.cell.array.tobytes(),
    )
