"""Refuses atoms that are evidently not those which an option's indices were given for."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._options.record import BY_INDEX, Options
from .._runtime.errors import SlabError


class _Seen(NamedTuple):
    atoms: int  # the identity of the `Atoms`
    numbers: bytes
    positions: np.ndarray  # the atoms' own array, which follows them as they move

    @classmethod
    def of(cls, atoms: Atoms) -> "_Seen":
        return cls(id(atoms), atoms.numbers.tobytes(), atoms.positions)


class IndexWatch:
    """It holds each option against the last atoms that the option fitted."""

    def __init__(self) -> None:
        self._seen: _Seen | None = None  # the last that all options fitted
        self._new: set[str] = set()  # options that have met no atoms which they fit
        self._watched: dict[str, np.ndarray] = {}  # the others, with the atoms that they name
        self.refusal = ""  # for the atoms that it met last

    def forget(self, names: Collection[str]) -> None:
        """These options have new values, for whichever atoms come next."""
        self._new.update(names)
        for name in names:
            self._watched.pop(name, None)

    def meet(self, atoms: Atoms, options: Options) -> None:
        """Note any `refusal`, and raise none: new indices may yet be set for these atoms."""
        old, new = self._seen, _Seen.of(atoms)
        is_other = old and (old.atoms != new.atoms or old.numbers != new.numbers)
        self.refusal = _refusal(old, new, self._watched) if old and is_other else ""
        if self.refusal:
            return
        self._seen = new
        for name in list(self._new):
            named = options.atoms_named_by(name)
            if named is not None:
                if named.max(initial=-1) >= len(atoms):
                    continue
                self._watched[name] = named
            self._new.remove(name)


def check_same_order(atoms: Atoms, frame: Atoms, options: Options) -> None:
    """Refuse a frame that the options, which are for these atoms, do not fit."""
    if len(atoms) and not np.array_equal(atoms.numbers, frame.numbers):
        named = {name: options.atoms_named_by(name) for name in BY_INDEX}
        if refusal := _refusal(_Seen.of(atoms), _Seen.of(frame), named):
            raise SlabError(refusal)


def _refusal(old: _Seen, new: _Seen, named: Mapping[str, np.ndarray | None]) -> str:
    changes = {
        name: change
        for name, indices in sorted(named.items())
        if indices is not None and (change := _change(old, new, indices))
    }
    if not changes:
        return ""
    subject = f"{' and '.join(changes)} {'holds' if len(changes) == 1 else 'hold'}"
    return (
        f"{subject} atom indices that were given for {next(iter(changes.values()))}. Indices do "
        "not follow sort, del or repeat. Give those of the present atoms with "
        f"calc.set({', '.join(f'{name}=...' for name in changes)}), even if they are the same; "
        "repeat_slab repeats a whole model."
    )


def _change(old: _Seen, new: _Seen, indices: np.ndarray) -> str:
    """What the atoms were and are, if they are others. No `indices` stand for one value an atom."""
    before, now = (np.frombuffer(seen.numbers, dtype=int) for seen in (old, new))
    if len(before) != len(now):  # for values, another check names the lengths
        if not len(indices) or _differ_in_others_alone(before, now, indices):
            return ""
        return f"{len(before)} atoms; now there are {len(now)}"
    named = indices if len(indices) else slice(None)
    is_shuffled = np.array_equal(np.sort(before), np.sort(now))
    is_in_place = np.array_equal(old.positions[named], new.positions[named])
    if not np.array_equal(before[named], now[named]):
        if is_shuffled:  # Monte Carlo swaps two elements, and leaves the sites as they are
            is_meant = is_in_place and len(indices) > 0 and np.count_nonzero(before != now) == 2
        else:
            is_meant = is_in_place or not len(indices) or _are_substituted(before, now)
        return "" if is_meant else "atoms with other elements at these places in the list"
    if is_shuffled and not is_in_place:
        first, second = (seen.positions[np.lexsort(seen.positions.T)] for seen in (old, new))
        if np.array_equal(first, second):
            return "the same atoms in another order"
    return ""


def _differ_in_others_alone(before: np.ndarray, now: np.ndarray, indices: np.ndarray) -> bool:
    """Whether what came or went stands after all named atoms, and is of none of their elements."""
    end, elements = indices.max() + 1, before[indices[indices < len(before)]]
    return np.array_equal(before[:end], now[:end]) and bool(
        np.isin(before, elements).sum() == np.isin(now, elements).sum()
    )


def _are_substituted(before: np.ndarray, now: np.ndarray) -> bool:
    """Whether each element has become one other throughout, as from NaCl to KBr."""
    return len(np.unique(1000 * before + now)) == len(np.unique(before))
