"""Picks atoms, and gives them numbers, by the type, the name or the element that a file has."""

from collections.abc import Callable

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from .._runtime.errors import SlabError
from .._values.checks import PerAtom, suggestion
from .._values.per_atom import Types, named_values, per_atom
from .._values.words import first_few
from .velocities import known_masses

_PER_ATOM = {"numbers", "positions", "momenta", "masses", "id", "type", "mol-id", "residuenumbers"}


def labels_of(atoms: Atoms) -> dict[str, Types]:
    """The atoms' types, names and elements, in the order in which a key is looked up."""
    arrays = {"types": "type", "names": "name"}
    labels = {kind: Types(atoms, name) for kind, name in arrays.items() if atoms.has(name)}
    return labels | {"elements": Types(atoms, None)}


def contents(atoms: Atoms) -> str:
    """A sentence for error messages that lists the file's labels and columns."""
    lists = {kind: list(filter(None, types.names)) for kind, types in labels_of(atoms).items()}
    lists["elements"] = [name for name in lists["elements"] if name != "X"]
    lists["columns"] = [
        name
        for name, array in atoms.arrays.items()
        if array.ndim == 1 and array.dtype.kind in "if" and name not in _PER_ATOM
    ]
    parts = [f"the {kind} {first_few(names, 30)}" for kind, names in lists.items() if names]
    return f"The file has {'; '.join(parts) or 'no types, names or elements: add a topology'}."


def _spread(atoms: Atoms, values: dict[str, float], option: str) -> np.ndarray:
    """Each atom's value by its labels, or NaN. A key may be an element that the file lacks."""
    labels = labels_of(atoms)
    spread = np.full(len(atoms), np.nan)
    known = [name for types in labels.values() for name in types.names]
    if unknown := values.keys() - {*known, *chemical_symbols}:
        key = min(unknown)
        raise SlabError(
            f"{option} has {key!r}, which no atom is.{suggestion(key, known)} {contents(atoms)}"
        )
    for types in labels.values():
        spread = np.where(np.isnan(spread), types.spread(values, np.nan), spread)
    return spread


def select(atoms: Atoms, keys: list[str], option: str) -> np.ndarray:
    """A mask of the atoms that have any of the labels."""
    return ~np.isnan(_spread(atoms, dict.fromkeys(keys, 0.0), option))


def masses_for(atoms: Atoms, given: PerAtom | float) -> np.ndarray:
    """Each atom's mass. Atoms that a dict leaves out keep theirs, or NaN if it is unknown."""
    if isinstance(given, dict):
        masses = _spread(atoms, given, "masses")
    else:
        masses = per_atom("masses", named_values("masses", given, atoms), Types(atoms, None))
    if (masses < 0).any():
        raise SlabError(f"masses cannot be negative, as {np.nanmin(masses):g} is.")
    return np.where(np.isnan(masses), known_masses(atoms), masses)


def check_masses(atoms: Atoms, flag: str) -> None:
    if (unknown := np.isnan(known_masses(atoms))).any():
        kind, labels = next(iter(labels_of(atoms[unknown]).items()))
        who = "some atoms" if kind == "elements" else f"the {kind} {first_few(labels.names, 12)}"
        raise SlabError(
            f"{flag} needs masses, and those of {who} are unknown. Give them with --masses, or "
            "with --topology."
        )


def numbers_for(
    atoms: Atoms,
    given: PerAtom | float,
    option: str,
    needed: np.ndarray,
    say: Callable[[str], None],
) -> np.ndarray:
    """A number for each atom. Those that a dict leaves out get zero, unless they are `needed`."""
    if not isinstance(given, dict):
        values = named_values(option, given, atoms)
        return np.array(per_atom(option, values, Types(atoms, None)), dtype=float)
    spread = _spread(atoms, given, option)
    if not (missing := np.isnan(spread) & needed).any():
        return np.nan_to_num(spread)
    types = labels_of(atoms).get("types")
    if types and not atoms.numbers.any() and all(name.isdecimal() for name in types.names):
        as_elements = {
            str(n): given[symbol] for n, symbol in enumerate(chemical_symbols) if symbol in given
        }
        if as_elements.keys() == set(types.names):
            say(f"its types are no elements, but {option} is taken to mean {as_elements}.")
            return types.spread(as_elements, 0.0)
    labels = next(types for types in labels_of(atoms[missing]).values() if all(types.names))
    raise SlabError(f"{option} has no value for {first_few(labels.names, 30)}. {contents(atoms)}")
