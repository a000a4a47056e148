"""Notices when the atoms are evidently not those that an option's indices were given for."""

import warnings
from collections.abc import Iterable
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
        self._has_met: set[str] = set()
        self._has_warned: set[str] = set()

    def forget(self, names: Iterable[str]) -> None:
        """These options have new values, for whichever atoms come next."""
        self._has_met.difference_update(names)
        self._has_warned.difference_update(names)

    def meet(self, atoms: Atoms, options: Options) -> None:
        old, new = self._seen, _Seen(id(atoms), atoms.numbers.tobytes(), atoms.positions)
        self._seen = new
        if old and (old.atoms != new.atoms or old.numbers != new.numbers):
            for name in sorted(self._has_met - self._has_warned):
                if change := _change(old, new, options.indices[name]):
                    self._has_warned.add(name)
                    warnings.warn(
                        f"{name} holds atom indices, and was given for {change}. Indices do not "
                        "follow repeat, del or sort. If these are no longer right, give new ones "
                        f"with calc.set({name}=...).",
                        stacklevel=3,
                    )
        for name in options.indices.keys() - self._has_met:
            if options.indices[name].max(initial=-1) < len(atoms):
                self._has_met.add(name)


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
