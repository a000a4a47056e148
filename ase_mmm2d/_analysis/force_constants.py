"""The force constants of a supercell, from differences of forces.

ASE's cannot serve. Its `read` imposes the sum rule of a free slab, and the raw forces are in a
folder that may be gone, or be another model's.
"""

import copy
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from ase import Atoms

from .._ase.calculator import MMM2DCalculator
from .._geometry.supercell import Supercell
from .._runtime.errors import SlabError
from .._slab.basis import SlabBasis
from .._slab.supercell_options import check_indices, repeated_options, supercell_of
from .._terms.term import Term, atoms_of, cutoff_of, with_longer_cutoff

if TYPE_CHECKING:
    from ase.phonons import Phonons

_TOLERANCE = 1e-9  # eV/Å
_STEP = 1e-3  # Å
_JOLT = 0.02  # Å
_MARGIN = 0.1  # Å, which is more than any atom is moved
# A tail is a mean over the plane, which no wave changes. What it misses falls as the sixth power.
_FURTHER = 3.0
_MOST_NOISE, _MOST_FOREIGN_NOISE = 1e-6, 1e-3  # eV/Å; another calculator may be in single precision


class ForceConstants(NamedTuple):
    blocks: np.ndarray  # (cells, N, N, 3, 3) in the slab's basis, from the first cell to each
    cells: np.ndarray  # (cells, 2), in the periodic vectors
    repeats: np.ndarray  # (2,)
    charges: np.ndarray  # (N,), in √(eV Å)


def own_reach(phonons: "Phonons") -> float:
    """Give the longest distance in Å over which a term or an exclusion couples two atoms."""
    options, atoms = phonons.calc._options, _supercell(phonons)
    check_indices(options, len(atoms))
    lengths = supercell_of(atoms, np.ones(3, dtype=int)).lengths
    lists = [
        options.exclusions,
        *(atoms_of(term) for term in options.terms if not term._IS_EXTERNAL),
    ]
    spans = [
        np.max(sum(lengths(rows[:, n : n + 2]) for n in range(rows.shape[1] - 1)))
        for rows in lists
        if rows is not None and len(rows)
    ]
    cutoffs = [cutoff_of(with_longer_cutoff(term, _FURTHER)) for term in options.terms]
    return float(max([0.0, *spans, *cutoffs])) + _MARGIN


def has_foreign_forces(calculator: MMM2DCalculator) -> bool:
    """Tell whether another calculator or a subclass adds forces of unknown reach."""
    options = calculator._options
    return type(calculator) is not MMM2DCalculator or len(options.terms) < len(options.short_range)


def force_constants(phonons: "Phonons", moving: np.ndarray, times: np.ndarray) -> ForceConstants:
    """Displace each `moving` atom in a supercell so many `times` that of the phonons."""
    cell, repeats, is_foreign = phonons.atoms, phonons.supercell, has_foreign_forces(phonons.calc)
    delta = phonons.delta if is_foreign else min(phonons.delta, _STEP)
    more = np.ones(3, dtype=int)
    more[cell.pbc] = times
    larger = supercell_of(atoms := _supercell(phonons), more)
    atoms = atoms * larger.repeats
    calculator = _precise_copy(phonons.calc, larger)
    cells = np.indices(tuple(repeats)).reshape(3, -1).T
    cells = ((larger.copies * repeats)[:, None] + cells).reshape(-1, 3)
    axes = SlabBasis(cell).axes

    def forces_after(moves: np.ndarray) -> np.ndarray:
        moved = atoms.copy()
        moved.positions += moves @ axes
        return (calculator.get_forces(moved) @ axes.T).reshape(len(cells), -1, 3)

    jolt = np.random.default_rng(0).uniform(-_JOLT, _JOLT, (len(cell), 3))
    noise = np.ptp(forces_after(np.tile(jolt, (len(cells), 1))), axis=0).max()
    if noise > (_MOST_FOREIGN_NOISE if is_foreign else _MOST_NOISE):
        raise SlabError(
            "The forces differ from cell to cell of the supercell, as when charges or lists of "
            "atoms are for one cell alone. Take its calculator from repeat_slab(atoms, (n, m))."
        )
    least_hold = max(noise, _TOLERANCE) * math.sqrt(len(atoms)) / delta
    blocks = np.empty((len(cells), len(moving), len(moving), 3, 3))
    for n, axis in np.ndindex(len(moving), 3):
        step = np.zeros((len(atoms), 3))
        step[moving[n], axis] = delta
        row = (forces_after(-step) - forces_after(step)) / (2 * delta)
        # The sum rule: only what holds the slab from outside can change the net force.
        net = row.sum(axis=(0, 1))
        row[0, moving[n]] -= np.where(np.abs(net) < least_hold, net, 0.0)
        blocks[:, n, :, axis] = row[:, moving]
    placed = calculator._charges(atoms)
    charges = math.sqrt(placed.system.unit) * placed.sites[moving, 3]
    return ForceConstants(blocks, cells[:, cell.pbc], (more * repeats)[cell.pbc], charges)


def _supercell(phonons: "Phonons") -> Atoms:
    atoms = phonons.atoms.copy()
    atoms.set_constraint()
    return atoms * tuple(phonons.supercell)


def _precise_copy(calculator: MMM2DCalculator, larger: Supercell) -> MMM2DCalculator:
    options, twin = calculator._options, copy.copy(calculator)
    twin.reset()
    parts = [
        with_longer_cutoff(part, _FURTHER) if isinstance(part, Term) else part
        for part in options.short_range
    ]
    twin.set(tolerance=min(options.tolerance, _TOLERANCE), pairwise_error=None, short_range=parts)
    twin.set(**repeated_options(twin._options, larger))
    return twin
