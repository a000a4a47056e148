"""What the constraints of a cell leave of its atoms' vibrations."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixCom, FixConstraint, FixSymmetry

from .._runtime.errors import SlabError

_STEP = 1e-4  # Å
_NOTHING = 1e-7


class Holding(NamedTuple):
    moving: np.ndarray  # (N,): the atoms that have a free direction
    directions: np.ndarray  # (M, N, 3): orthonormal and Cartesian, each of one atom
    springs: np.ndarray  # (N, 3, 3): the force constants that tie each to its place


def holding_of(atoms: Atoms, chosen: np.ndarray) -> Holding:
    """Only the `chosen` atoms may move. The others are as if fixed."""
    atoms = atoms.copy()  # some constraints remember what they meet
    is_free, others = np.ones(len(atoms), dtype=bool), []
    for it in atoms.constraints:
        if isinstance(it, FixAtoms) or getattr(it, "is_rigid", False):
            is_free[it.index] = False  # an endless plate follows no wave
        elif not isinstance(it, FixCom | FixSymmetry):  # these serve a relaxation
            others.append(it)
    chosen = np.arange(len(atoms))[chosen]
    chosen = chosen[is_free[chosen]]
    barred, springs = np.zeros((2, len(chosen), 3, 3))
    for it in others:
        for n, atom in enumerate(chosen):
            passed, stiffness = _effect(it, atoms, atom)
            _, sizes, along = np.linalg.svd(passed.T)
            barred[n] += along[sizes < _NOTHING].T @ along[sizes < _NOTHING]
            springs[n] += stiffness
    sizes, along = np.linalg.eigh(barred)
    owners, columns = np.nonzero(sizes < _NOTHING)
    if not len(owners):
        raise SlabError(
            "All atoms that these Phonons displace are fixed. Choose others, or set some free."
        )
    directions = np.zeros((len(owners), len(chosen), 3))
    directions[np.arange(len(owners)), owners] = along[owners, :, columns]
    kept = np.unique(owners)
    return Holding(chosen[kept], directions[:, kept], springs[kept])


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
    passed = [adjusted(it, none) - adjusted(none, none) for it in np.eye(3)]
    pulls = [(adjusted(none, -it) - adjusted(none, it)) / (2 * _STEP) for it in _STEP * np.eye(3)]
    effect = np.array([passed, pulls])
    if np.abs(np.delete(effect, atom, axis=2)).max(initial=0.0) > _NOTHING:
        raise SlabError(
            f"The constraint {type(constraint).__name__} ties atom {atom} to others, and "
            "phonon_band_structure takes only those that hold single atoms. Put bonded terms such "
            "as HarmonicBonds in its place, or fix those atoms."
        )
    return effect[:, :, atom]
