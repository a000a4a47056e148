"""The ids and the lists that files and importers leave with the atoms, for the copies of a cell."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._files.formats.lammps_data import as_ases_strings
from .._files.stored import LABELS
from .._geometry.connected import molecule_labels
from .._geometry.supercell import Supercell
from .._values import checks

MOLECULE_COLUMNS = ("mol-id", "mol_id", "mol", "molecule", "molecule_id", "residuenumbers")
_WIDTHS = {"bonds": 2, "angles": 3, "dihedrals": 4, "impropers": 4}


def rows_in(atoms: Atoms, name: str) -> np.ndarray | None:
    """The bonds or the like from `info`, or else from the array of strings of ASE's reader."""
    for found in (_in_info(atoms, name), _in_strings(atoms, name)):
        if found is not None:
            return found[:, : _WIDTHS[name]]
    return None


def _in_info(atoms: Atoms, name: str) -> np.ndarray | None:
    if np.shape(atoms.info.get(name))[1:] != (_WIDTHS[name],):
        return None  # other writers may mean something else by the name
    rows = checks.index_rows(name, atoms.info[name], _WIDTHS[name])
    checks.within(name, rows, len(atoms))
    return rows


def _in_strings(atoms: Atoms, name: str) -> np.ndarray | None:
    """Each row ends with its type. An atom's string is such as "4-7(1),4-9(2)" or "_"."""
    if not atoms.has(name) or atoms.arrays[name].dtype.kind not in "UO":
        return None
    width, rows = _WIDTHS[name], []
    for atom, text in enumerate(atoms.arrays[name].tolist()):
        for entry in re.findall(r"[\d-]+\(\d+\)", str(text)):
            row = [int(digits) for digits in re.findall(r"\d+", entry)]
            row.insert(int(width == 3), atom)  # an angle is listed at its apex
            rows.append(row)
    if {len(row) for row in rows} != {width + 1}:
        return None
    checks.within(name, np.array(rows)[:, :width], len(atoms))
    return np.array(rows)


class Labels(NamedTuple):
    supercell: Supercell
    links: np.ndarray  # all pairs of atoms that are known to belong together
    info: Mapping[str, object]
    kept: Collection[str]  # arrays that are the same in every copy, whatever they are called

    def extend(self, atoms: Atoms, big: Atoms) -> None:
        """`big` has the arrays as ASE repeats them, and the `info` of the atoms."""
        supercell, copies = self.supercell, len(self.supercell.copies)
        for name in atoms.arrays.keys() & {"id", *MOLECULE_COLUMNS}:
            big.arrays[name] = self.array(name, atoms.arrays[name])
        big.arrays.pop("image_flags", None)  # they count the crossings of the small cell
        for name in (*LABELS, "potentials"):  # the arrays of a .traj file
            if np.shape(values := atoms.info.get(name)) == (len(atoms),):
                array = self.array(name, np.asarray(values))
                big.info[name] = array.tolist() if isinstance(values, list) else array
        for name in _WIDTHS:
            repeat = supercell.stars if name == "impropers" else supercell.rows
            if (rows := _in_info(atoms, name)) is not None:
                big.info[name] = repeat(rows)
                if np.shape(atoms.info.get(types := f"{name[:-1]}_types")) == (len(rows),):
                    big.info[types] = np.tile(atoms.info[types], copies)
            if (rows := _in_strings(atoms, name)) is not None:
                kinds = np.tile(rows[:, -1], copies)
                big.arrays[name] = as_ases_strings(repeat(rows[:, :-1]), kinds, len(big))
        if isinstance(groups := atoms.info.get("groups"), Mapping):
            big.info["groups"] = {
                name: supercell.atoms(group) if np.asarray(group).dtype.kind in "iu" else group
                for name, group in groups.items()
            }
        if "rejoined_atoms" in big.info:
            big.info["rejoined_atoms"] *= copies

    def array(self, name: str, values: np.ndarray) -> np.ndarray:
        """One value an atom. The first copy keeps its ids, and the others' follow."""
        tiled = np.concatenate([values] * len(self.supercell.copies))
        if name in self.kept or name not in ("id", *MOLECULE_COLUMNS):
            return tiled
        if values.ndim != 1 or not len(values):
            return tiled
        copies = np.arange(len(tiled)) // len(values)
        if name == "id":
            copies *= bool(values.any())  # all zero stands for no ids
        else:
            copies = self._copies_of_molecules(values)
        if name == "mol-id" and "no_molecule" in self.info:
            copies[tiled == self.info["no_molecule"]] = 0
        if values.dtype.kind in "iuf":
            least, most = min(int(values.min()), 1), max(int(values.max()), 0)
            return tiled + (most - least + 1) * copies
        names = zip(tiled.astype(str).tolist(), copies.tolist(), strict=True)
        return np.array([f"{label}_{copy}" if copy else label for label, copy in names])

    def _copies_of_molecules(self, ids: np.ndarray) -> np.ndarray:
        """For each atom of the supercell, the first copy that has its molecule's first atom."""
        supercell, count = self.supercell, len(ids)
        _, firsts, codes = np.unique(ids, return_index=True, return_inverse=True)
        links = self.links[codes[self.links[:, 0]] == codes[self.links[:, 1]]]
        # Pieces that share an id and no link: at their nearest if that is plain, else as they lie.
        spokes = np.column_stack((firsts[codes], np.arange(count)))
        steps = supercell.steps(spokes)
        steps[~_are_compact(supercell, steps, codes)] = 0
        pieces = np.unique(molecule_labels(links, count), return_index=True)[1]
        ends = np.stack((0 * steps, steps), axis=1)
        joined = supercell.rows(links), supercell.placed(spokes[pieces], ends[pieces])
        molecules = molecule_labels(np.concatenate(joined), count * len(supercell.copies))
        heads = supercell.atoms(firsts)
        return (heads[np.unique(molecules[heads], return_index=True)[1]] // count)[molecules]


def _are_compact(supercell: Supercell, steps: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Whether each atom's molecule spans less than half of both periods after these steps."""
    places = (supercell.positions + steps @ supercell.cell) @ supercell.axes[:2].T
    fractions = places @ supercell.lattice.reciprocal.T / (2 * np.pi)
    order = codes.argsort()
    starts = codes[order].searchsorted(np.arange(codes.max() + 1))
    most, least = (bound.reduceat(fractions[order], starts) for bound in (np.maximum, np.minimum))
    return (most - least).max(axis=1)[codes] < 0.5
