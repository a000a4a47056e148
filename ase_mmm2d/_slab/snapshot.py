"""A copy of the atoms, which costs a fraction of `Atoms.copy` and tells what has changed since."""

import copy
import functools
from collections.abc import Container, Iterable

import numpy as np
from ase import Atoms

from .._values.frozen import Frozen, freeze, is_unchanged, thaw


class Snapshot:
    def __init__(
        self, atoms: Atoms, earlier: "Snapshot | None" = None, same: Container[str] = ()
    ) -> None:
        """It shares the arrays that are known to be the `same` with an earlier one."""
        known = earlier._frozen if earlier else {}
        self._frozen: dict[str, Frozen] = {
            name: known[name] if name in same and name in known else freeze(array)
            for name, array in atoms.arrays.items()
        }
        self._cell, self._pbc = atoms.cell.array.tobytes(), atoms.pbc.tobytes()
        self._kind = type(atoms)
        self._info = {**atoms.info}
        self._constraints = [*atoms.constraints]
        self._celldisp = atoms.get_celldisp()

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
        arrays = {name: thaw(frozen) for name, frozen in self._frozen.items()}
        cell, pbc = np.frombuffer(self._cell).reshape(3, 3), np.frombuffer(self._pbc, bool)
        atoms = self._kind(cell=cell, pbc=pbc, info=self._info, celldisp=self._celldisp)
        atoms.arrays = arrays
        atoms.constraints = copy.deepcopy(self._constraints)
        return atoms
