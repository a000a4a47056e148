"""`RigidBonds`: ASE's interface to the solvers."""

import copy
from typing import Any

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths
from ase.stress import full_3x3_to_voigt_6_stress
from numpy.typing import ArrayLike

from ..._runtime.errors import SlabError
from ..._values import checks
from ..._values.checks import first_where
from ..._values.frozen import fingerprint
from ..ase_integrators import FAULTS_WITH_CONSTRAINTS, check_integrator, steps_under_way
from ..in_place import working_copy, write_back
from .bond_vectors import TOLERANCE
from .molecules import RigidMolecules, bond_vectors


class RigidBonds(FixBondLengths):
    """Keeps the distances of pairs of atoms: a compiled stand-in for ASE's `FixBondLengths`.

    A molecule with all its pairs listed is a rigid body. Files hold this constraint as a
    `FixBondLengths`, which `ase_mmm2d.restore` turns back.

    Parameters
    ----------
    pairs : array_like of int, (M, 2)
        The atoms.
    lengths : float or array_like, optional
        In Å, for all pairs or for each. By default, those in the first atoms that it meets.

    Examples
    --------
    >>> from ase.build import molecule
    >>> from ase_mmm2d import RigidBonds
    >>> water = molecule("H2O")
    >>> water.set_constraint(RigidBonds([(0, 1), (0, 2), (1, 2)], [1.0, 1.0, 1.633]))
    >>> water.rattle(0.05)
    >>> print(f"{water.get_distance(1, 2):.6f}")
    1.633000
    """

    __module__ = "ase_mmm2d"

    def __init__(self, pairs: ArrayLike, lengths: ArrayLike | None = None) -> None:
        self.pairs = checks.index_rows("RigidBonds' pairs", pairs, 2).copy()
        self.pairs.flags.writeable = False
        self.tolerance = TOLERANCE
        self.bondlengths = None
        if lengths is not None:
            self._keep(checks.one_or_each("RigidBonds' lengths", lengths, len(self.pairs), 1e-6))
        self._prepared: tuple[object, RigidMolecules] | None = None  # with its `_definition`

    def _keep(self, lengths: ArrayLike) -> None:
        self.bondlengths = np.full(len(self.pairs), lengths)
        self.bondlengths.flags.writeable = False

    def _definition(self) -> object:
        return fingerprint(self.pairs), fingerprint(self.bondlengths)

    def _molecules(self, atoms: Atoms) -> RigidMolecules:
        """The solver for these atoms. ASE calls a constraint without any word of what is new."""
        if self._prepared:
            definition, molecules = self._prepared
            if definition == self._definition() and molecules.is_of(atoms):
                return molecules
        checks.within("RigidBonds", self.pairs, len(atoms))
        if self.bondlengths is None:
            self._keep(np.linalg.norm(bond_vectors(atoms, self.pairs), axis=1))
        lengths = np.asarray(self.bondlengths, float)
        molecules = RigidMolecules(atoms, *_distinct(self.pairs, lengths))
        self._prepared = self._definition(), molecules
        return molecules

    def adjust_positions(self, atoms: Atoms, new: np.ndarray) -> None:
        molecules, positions = self._molecules(atoms), working_copy("RigidBonds", atoms, new)
        if len(molecules.light_sites) and steps_under_way(atoms)[0]:
            molecules.catch_light_sites(atoms, positions)
        molecules.adjust(atoms, positions, are_positions=True)
        write_back("RigidBonds", new, positions)

    def adjust_momenta(self, atoms: Atoms, p: np.ndarray) -> None:
        check_integrator(atoms, "RigidBonds", FAULTS_WITH_CONSTRAINTS)
        self._project(atoms, p)

    def adjust_forces(self, atoms: Atoms, forces: np.ndarray) -> None:
        given = forces.copy()
        self._project(atoms, forces)
        self.constraint_forces = forces - given  # as ASE's class notes them

    def _project(self, atoms: Atoms, values: np.ndarray) -> None:
        adjusted = working_copy("RigidBonds", atoms, values)
        self._molecules(atoms).adjust(atoms, adjusted, are_positions=False)
        write_back("RigidBonds", values, adjusted)

    def adjust_stress(self, atoms: Atoms, stress: np.ndarray) -> None:
        """Add the forces of the bonds, which also depend on how fast the molecules turn."""
        forces = atoms.get_forces(apply_constraint=False)
        virial = np.einsum("iab->ab", self._molecules(atoms).reactions(atoms, forces).virials)
        stress += full_3x3_to_voigt_6_stress(virial) / atoms.get_volume()

    def get_removed_dof(self, atoms: Atoms) -> int:
        """Redundant bonds do not count, nor those between atoms that `FixAtoms` holds."""
        return int(self._molecules(atoms).removed_by_atom(atoms).sum())

    def todict(self) -> dict[str, Any]:
        """ASE reads no constraint that is not its own."""
        arguments: dict[str, object] = {"pairs": self.pairs.tolist(), "tolerance": self.tolerance}
        if self.bondlengths is not None:
            arguments["bondlengths"] = np.asarray(self.bondlengths).tolist()
        return {"name": "FixBondLengths", "kwargs": arguments}

    def index_shuffle(self, atoms: Atoms, ind: ArrayLike) -> None:
        old = np.arange(len(atoms))[ind]  # type: ignore[index]
        new = np.full(len(atoms), -1)
        new[old] = np.arange(len(old))
        kept = (new[self.pairs] >= 0).all(axis=1)
        if not kept.any():
            raise IndexError("Constraint not part of slice")
        lengths = None if self.bondlengths is None else np.asarray(self.bondlengths)[kept]
        RigidBonds.__init__(self, new[self.pairs[kept]], lengths)

    def copy(self) -> "RigidBonds":
        return copy.deepcopy(self)

    def __deepcopy__(self, memo: dict[int, object]) -> "RigidBonds":
        """`Atoms.copy` asks for this, so it shares the arrays, which cannot be edited."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.pairs, self.bondlengths)

    def __repr__(self) -> str:
        return f"RigidBonds({len(self.pairs)} pairs)"


def restore_bonds(atoms: Atoms) -> None:
    """Turn each `FixBondLengths` back into `RigidBonds`, as after reading atoms from a file."""
    atoms.constraints = [
        RigidBonds(given.pairs, given.bondlengths) if type(given) is FixBondLengths else given
        for given in atoms.constraints
    ]


def _distinct(pairs: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unique, first, inverse = np.unique(np.sort(pairs, axis=1), True, True, axis=0)
    if (n := first_where(lengths != lengths[first][inverse.ravel()])) is not None:
        raise SlabError(f"RigidBonds lists atoms {pairs[n].tolist()} with two lengths. Keep one.")
    if (n := first_where(~(lengths > 0))) is not None:
        raise SlabError(f"Atoms {pairs[n].tolist()} of a rigid bond coincide. Give the lengths.")
    return unique, lengths[first]
