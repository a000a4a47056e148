"""The atoms that results belong to, kept at a fraction of the cost of `Atoms.copy`."""

import copy
import functools
from collections.abc import Iterable

from ase import Atoms

from .._values.frozen import freeze, is_unchanged, thaw


class Snapshot:
    def __init__(self, atoms: Atoms) -> None:
        self._frozen = {name: freeze(array) for name, array in atoms.arrays.items()}
        self._frozen["cell"], self._frozen["pbc"] = freeze(atoms.cell.array), freeze(atoms.pbc)
        self._kind = type(atoms)
        self._info = {**atoms.info}
        self._constraints = [*atoms.constraints]
        self._celldisp = atoms.get_celldisp()

    def changes(self, atoms: Atoms, names: Iterable[str]) -> list[str]:
        """Which of the named arrays differ, by however little."""
        arrays, frozen = {"cell": atoms.cell.array, "pbc": atoms.pbc, **atoms.arrays}, self._frozen
        return [
            name
            for name in names
            if (name in arrays) != (name in frozen)
            or (name in arrays and not is_unchanged(frozen[name], arrays[name]))
        ]

    @functools.cached_property
    def atoms(self) -> Atoms:
        arrays = {name: thaw(it) for name, it in self._frozen.items()}
        cell, pbc = arrays.pop("cell"), arrays.pop("pbc")
        atoms = self._kind(cell=cell, pbc=pbc, info=self._info, celldisp=self._celldisp)
        atoms.arrays = arrays
        atoms.constraints = copy.deepcopy(self._constraints)
        return atoms
