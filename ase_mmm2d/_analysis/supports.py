"""What the constraints of a cell leave of its atoms' vibrations."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.constraints import FixCom, FixConstraint, FixSymmetry

from .._constraints.constraint_set import Constraints
from .._runtime.errors import SlabError

_STEP = 1e-4  # Å
_NOTHING = 1e-7


class Supports(NamedTuple):
    moving: np.ndarray  # (N,): the atoms that have a free direction
    directions: np.ndarray  # (M, N, 3): orthonormal and Cartesian, each of one atom
    springs: np.ndarray  # (N, 3, 3): the force constants that tie each to its place


def supports_of(atoms: Atoms, chosen: np.ndarray) -> Supports:
    """Find how the constraints hold the `chosen` atoms. The others are as if fixed."""
    atoms = atoms.copy()  # some constraints remember what they meet
    constraints, chosen = Constraints(atoms), np.arange(len(atoms))[chosen]
    for part in constraints.rigid_parts:  # an endless plate follows no wave
        chosen = chosen[~np.isin(chosen, np.arange(len(atoms))[part])]
    barred, springs = np.zeros((2, len(chosen), 3, 3))
    for constraint in constraints.given:
        if isinstance(constraint, FixCom | FixSymmetry):  # these serve a relaxation
            continue
        for n, atom in enumerate(chosen):
            passed, stiffness = _effect(constraint, atoms, atom)
            _, sizes, along = np.linalg.svd(passed.T)
            barred[n] += along[sizes < _NOTHING].T @ along[sizes < _NOTHING]
            springs[n] += stiffness
    sizes, along = np.linalg.eigh(barred)
    movers, columns = np.nonzero(sizes < _NOTHING)
    if not len(movers):
        raise SlabError(
            "All atoms that these Phonons displace are fixed. Choose others, or set some free."
        )
    directions = np.zeros((len(movers), len(chosen), 3))
    directions[np.arange(len(movers)), movers] = along[movers, :, columns]
    kept = np.unique(movers)
    return Supports(chosen[kept], directions[:, kept], springs[kept])


def _effect(constraint: FixConstraint, atoms: Atoms, atom: int) -> np.ndarray:
    """What is left of a unit force on an atom along each axis, and its force constants."""

    def adjusted(force: np.ndarray, move: np.ndarray) -> np.ndarray:
        place, forces = atoms.positions[atom].copy(), np.zeros((len(atoms), 3))
        forces[atom] = force
        atoms.positions[atom] += move
        constraint.adjust_forces(atoms, forces)
        atoms.positions[atom] = place
        return forces

    none = np.zeros(3)
    passed = [adjusted(push, none) - adjusted(none, none) for push in np.eye(3)]
    moves = _STEP * np.eye(3)
    pulls = [(adjusted(none, -move) - adjusted(none, move)) / (2 * _STEP) for move in moves]
    effect = np.array([passed, pulls])
    if np.abs(np.delete(effect, atom, axis=2)).max(initial=0.0) > _NOTHING:
        raise SlabError(
            f"The constraint {type(constraint).__name__} ties atom {atom} to others, and "
            "phonon_band_structure takes only those that hold single atoms. Put bonded terms such "
            "as HarmonicBonds in its place, or fix those atoms."
        )
    return effect[:, :, atom]
