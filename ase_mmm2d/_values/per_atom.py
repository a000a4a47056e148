"""The atoms' types, and options that give a number for each atom."""

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from .._runtime.errors import SlabError
from . import checks
from .frozen import freeze, is_unchanged

Values = dict[str, float] | float | np.ndarray  # by type, for all atoms, or for each


def _named_array(atoms: Atoms, option: str, name: str, kinds: str) -> np.ndarray:
    if name not in atoms.arrays:
        raise SlabError(
            f"{option}={name!r} names no array of the atoms, which have {', '.join(atoms.arrays)}."
            + checks.suggestion(name, list(atoms.arrays))
        )
    array = atoms.arrays[name]
    if array.ndim != 1 or array.dtype.kind not in kinds:
        entry = "name or number" if "U" in kinds else "number"
        raise SlabError(
            f"{option}={name!r} must name an array with one {entry} "
            f"for each atom, not one of shape {array.shape} and type {array.dtype}."
        )
    return array


class Types:
    """Atom i has the type names[codes[i]]: from the named array, or else its element."""

    def __init__(self, atoms: Atoms, array_name: str | None) -> None:
        self.array_name = array_name
        array = self._array_of(atoms)
        self._source = freeze(array)
        values, self.codes = np.unique(array, return_inverse=True)
        if array_name is None:
            self.names = [chemical_symbols[number] for number in values]
        else:
            values = values.astype(str) if values.dtype.kind == "S" else values
            self.names = [checks.type_name(f"The array {array_name!r}", kind) for kind in values]

    def _array_of(self, atoms: Atoms) -> np.ndarray:
        if self.array_name is None:
            return atoms.numbers
        array = _named_array(atoms, "types", self.array_name, "iufUSO")
        return array.astype(str) if array.dtype.hasobject else array

    def are_of(self, atoms: Atoms) -> bool:
        return is_unchanged(self._source, self._array_of(atoms))

    def spread(self, by_type: dict[str, float], missing: float) -> np.ndarray:
        return np.array([by_type.get(name, missing) for name in self.names], float).take(self.codes)


def named_values(option: str, given: Values | str, atoms: Atoms) -> Values:
    """A copy of the atoms' array if the option names one, and else the option's value."""
    return _named_array(atoms, option, given, "iuf").copy() if isinstance(given, str) else given


def per_atom(
    option: str, given: Values, types: Types, needed: np.ndarray | None = None
) -> np.ndarray:
    """An option's number for each atom. A dict may leave out types that are never `needed`."""
    count = len(types.codes)
    if isinstance(given, dict):
        if missing := [n for n, name in enumerate(types.names) if name not in given]:
            _check_unneeded(option, given, types, missing, needed)
        return types.spread(given, 0.0)
    if not isinstance(given, np.ndarray):
        return np.full(count, given)
    if len(given) != count:
        raise SlabError(
            f"{option} has {len(given)} values, but there are {count} atoms. "
            "Give one for each atom, or a dict by element or type."
        )
    return given


def _check_unneeded(
    option: str, given: dict[str, float], types: Types, codes: list[int], needed: np.ndarray | None
) -> None:
    # With types of the user's own, a key that no atom has is the missing one, misspelt.
    if needed is not None and not (types.array_name and given.keys() - set(types.names)):
        counts = np.bincount(types.codes[needed], minlength=len(types.names))
        codes = [code for code in codes if counts[code]]
    if codes:
        unused = [key for key in given if key not in types.names]
        raise SlabError(
            f"{option} has no value for {', '.join(types.names[code] for code in codes)}. The "
            f"{'types' if types.array_name else 'elements'} are {', '.join(types.names)}, and "
            "each needs its value, even if that is zero."
            + (f" No atom is {', '.join(unused)}." if unused else "")
        )
