"""The atoms that results belong to, kept at a fraction of the cost of `Atoms.copy`."""

import copy
import functools
from collections.abc import Iterable

import numpy as np
from ase import Atoms

from .._values.frozen import freeze, is_unchanged, thaw


class Snapshot:
    def __init__(self, atoms: Atoms) -> None:
        self._frozen = {name: freeze(array) for name, array in atoms.arrays.items()}
        self._cell, self._pbc = atoms.cell.array.tobytes(), atoms.pbc.tobytes()
        self._kind = type(atoms)
        self._info = {**atoms.info}
        self._constraints = [*atoms.constraints]
        self._celldisp = atoms.get_celldisp()

    def after_a_move(self, atoms: Atoms) -> "Snapshot":
        """Of the same atoms, with nothing new but positions and momenta."""
        moved = object.__new__(Snapshot)
        vars(moved).update(vars(self))
        vars(moved).pop("atoms", None)
        arrays = atoms.arrays
        moved._frozen = self._frozen | {it: freeze(arrays[it]) for it in ("positions", "momenta")}
        return moved

    def changes(self, atoms: Atoms, names: Iterable[str]) -> list[str]:
        """Which of the named arrays, the cell and pbc differ, by however little."""
        arrays, frozen, changed = atoms.arrays, self._frozen, []
        for name in names:
            if name in arrays:
                if name not in frozen or not is_unchanged(frozen[name], arrays[name]):
                    changed.append(name)
            elif name in frozen:
                changed.append(name)
        if self._cell != atoms.cell.array.tobytes():
            changed.append("cell")
        if self._pbc != atoms.pbc.tobytes():
            changed.append("pbc")
        return changed

    @functools.cached_property
    def atoms(self) -> Atoms:
        arrays = {name: thaw(it) for name, it in self._frozen.items()}
        cell, pbc = np.frombuffer(self._cell).reshape(3, 3), np.frombuffer(self._pbc, bool)
        atoms = self._kind(cell=cell, pbc=pbc, info=self._info, celldisp=self._celldisp)
        atoms.arrays = arrays
        atoms.constraints = copy.deepcopy(self._constraints)
        return atoms
