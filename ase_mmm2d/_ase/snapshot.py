"""The atoms that results belong to, kept at a fraction of the cost of `Atoms.copy`."""

import copy
import functools
from collections.abc import Iterable

import numpy as np
from ase import Atoms

_Frozen = tuple[bytes, np.dtype, tuple[int, ...]]
_WORTH_SPARING_A_COPY = 2000  # numbers


def _freeze(array: np.ndarray) -> _Frozen | list[object]:
    return array.tolist() if array.dtype.hasobject else (array.tobytes(), array.dtype, array.shape)


def _equals(frozen: _Frozen | list[object] | None, array: np.ndarray | None) -> bool:
    if array is None or frozen is None:
        return array is frozen
    is_large = array.size > _WORTH_SPARING_A_COPY and array.dtype.kind in "if"
    if is_large and array.flags.c_contiguous and isinstance(frozen, tuple):
        return frozen[1:] == (array.dtype, array.shape) and frozen[0].startswith(array.data)
    return frozen == _freeze(array)


class Snapshot:
    """Arrays are held as bytes, which are the quickest to copy and to compare."""

    def __init__(self, atoms: Atoms) -> None:
        self._frozen = {name: _freeze(array) for name, array in atoms.arrays.items()}
        self._frozen["cell"], self._frozen["pbc"] = _freeze(atoms.cell.array), _freeze(atoms.pbc)
        self._kind = type(atoms)
        self._info = {**atoms.info}
        self._constraints = [*atoms.constraints]
        self._celldisp = atoms.get_celldisp()

    def changes(self, atoms: Atoms, names: Iterable[str]) -> list[str]:
        """Which of the named arrays differ, by however little."""
        arrays, frozen = {"cell": atoms.cell.array, "pbc": atoms.pbc, **atoms.arrays}, self._frozen
        present = [name for name in names if name in arrays or name in frozen]
        return [name for name in present if not _equals(frozen.get(name), arrays.get(name))]

    @functools.cached_property
    def atoms(self) -> Atoms:
        arrays = {
            name: np.array(it, dtype=object)
            if isinstance(it, list)
            else np.ndarray(it[2], it[1], bytearray(it[0]))
            for name, it in self._frozen.items()
        }
        cell, pbc = arrays.pop("cell"), arrays.pop("pbc")
        atoms = self._kind(cell=cell, pbc=pbc, info=self._info, celldisp=self._celldisp)
        atoms.arrays = arrays
        atoms.constraints = copy.deepcopy(self._constraints)
        return atoms
