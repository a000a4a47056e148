"""Notices when the atoms are evidently not those that an option's indices were given for."""

import warnings
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._options.record import Options


class _Seen(NamedTuple):
    atoms: int  # the identity of the `Atoms`
    numbers: bytes
    positions: np.ndarray  # the atoms' own array, which follows them as they move


class IndexWatch:
    """It warns once for each value of an option, and holds that against the last atoms it met."""

    def __init__(self) -> None:
        self._seen: _Seen | None = None
        self._new: set[str] = set()  # options that have met no atoms which they fit
        self._watched: dict[str, np.ndarray] = {}  # the others, with the atoms that they name

    def forget(self, names: Collection[str]) -> None:
        """These options have new values, for whichever atoms come next."""
        self._new.update(names)
        for name in names:
            self._watched.pop(name, None)

    def meet(self, atoms: Atoms, options: Options) -> None:
        old, new = self._seen, _Seen(id(atoms), atoms.numbers.tobytes(), atoms.positions)
        if old and (old.atoms != new.atoms or old.numbers != new.numbers):
            for name, indices in list(self._watched.items()):
                if change := _change(old, new, indices):
                    warnings.warn(
                        f"{name} holds atom indices, and was given for {change}. Indices do not "
                        "follow repeat, del or sort. If these are no longer right, give new ones "
                        f"with calc.set({name}=...).",
                        stacklevel=3,
                    )
                    del self._watched[name]
        self._seen = new
        for name in list(self._new):
            named = options.atoms_named_by(name)
            if named is not None:
                if named.max(initial=-1) >= len(atoms):
                    continue
                self._watched[name] = named
            self._new.remove(name)


def _change(old: _Seen, new: _Seen, indices: np.ndarray) -> str:
    """What the atoms were and are, if they are others. No `indices` stand for one value an atom."""
    before, now = (np.frombuffer(it.numbers, dtype=int) for it in (old, new))
    if len(before) != len(now):  # for values, another check names the lengths
        return f"{len(before)} atoms; now there are {len(now)}" if len(indices) else ""
    named = indices if len(indices) else slice(None)
    is_shuffled = np.array_equal(np.sort(before), np.sort(now))
    if not np.array_equal(before[named], now[named]) and (is_shuffled or len(indices)):
        return "atoms with other elements at these places in the list"
    if is_shuffled and not np.array_equal(old.positions[named], new.positions[named]):
        first, second = (it.positions[np.lexsort(it.positions.T)] for it in (old, new))
        if np.array_equal(first, second):
            return "the same atoms in another order"
    return ""
