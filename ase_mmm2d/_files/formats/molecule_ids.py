"""Molecule ids, for formats that have residues or bonds instead."""

import itertools
import re
from collections.abc import Callable

import numpy as np
from ase.data import covalent_radii

from ..._geometry.connected import molecule_labels
from .elements import LIGHT_BOND, letters_of, symbol_number

_BOND_OVER_RADIUS = 2.3
_HEAVY_BOND = 2.2  # Å, as in oxides and silicones; with a hydrogen, this may be a hydrogen bond


def residue_molecules(
    keys: list[tuple[object, ...]],
    names: list[str],
    positions: np.ndarray,
    say: Callable[[str], None],
) -> np.ndarray:
    """An id from 1 for each residue. Its number may come again, in another chain or wrapped around.

    Atoms that come later join the earlier residue only if their names are new to it. A residue
    that is several copies of one molecule gives each an id.
    """
    copies = _copies(keys, names, positions)
    if copies.any():
        say("some residues repeat their names in unbonded copies, which count as molecules.")
    keys = [(*key, copy) for key, copy in zip(keys, copies.tolist(), strict=True)]
    ids = np.empty(len(keys), dtype=np.int64)
    count = 0
    seen: dict[tuple[object, ...], tuple[int, set[str]]] = {}
    for i, (key, name) in enumerate(zip(keys, names, strict=True)):
        if key not in seen or (key != keys[i - 1] and name in seen[key][1]):
            count += 1
            seen[key] = count, set()
        ids[i] = seen[key][0]
        seen[key][1].add(name)
    return ids


def _copies(keys: list[tuple[object, ...]], names: list[str], positions: np.ndarray) -> np.ndarray:
    """Which copy each atom is in, within its run of one residue."""
    copies = np.zeros(len(keys), dtype=np.int64)
    begin = 0
    for _, run in itertools.groupby(keys):
        end = begin + len(list(run))
        period = _period(names[begin:end])
        if period < end - begin and not _touch(positions[begin:end], names[begin : begin + period]):
            copies[begin:end] = np.arange(end - begin) // period
        begin = end
    return copies


def _period(names: list[str]) -> int:
    """The length of the shortest pattern of which the names are whole copies."""
    if names.count(names[0]) > 1:
        for n in range(1, len(names) // 2 + 1):
            if len(names) % n == 0 and names[n] == names[0] and names[n:] == names[:-n]:
                return n
    return len(names)


def _touch(positions: np.ndarray, names: list[str]) -> bool:
    """Whether most copies are bonded to another, as in benzene, a sheet or a metal."""
    from scipy.spatial import cKDTree  # slow to import

    period, reach = len(names), _HEAVY_BOND
    if period == 1:
        number = symbol_number(names[0]) or symbol_number(names[0][:1])
        reach = max(LIGHT_BOND, _BOND_OVER_RADIUS * covalent_radii[number])
    pairs = cKDTree(positions).query_pairs(reach, output_type="ndarray")
    # Beside hydrogens, a model's extra sites (M, LP, Drude's D) come that near to other molecules.
    is_light = np.array([bool(re.match("[HD]|MW|M$|[LE]P", letters_of(name))) for name in names])
    lengths = np.linalg.norm(np.diff(positions[pairs], axis=1)[:, 0], axis=1)
    has_light = is_light[pairs % period].any(axis=1) & (period > 1)
    ends = pairs[~has_light | (lengths < LIGHT_BOND)] // period
    bonded = np.unique(ends[ends[:, 0] != ends[:, 1]])
    return 2 * len(bonded) > len(positions) // period


def bonded_molecules(bonds: np.ndarray, count: int) -> np.ndarray:
    """An id from 1 for each set of atoms that bonds connect."""
    return molecule_labels(bonds, count).astype(np.int64) + 1
