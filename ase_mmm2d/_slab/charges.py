"""Finds and checks the charge of each atom."""

import math
import re

import numpy as np
from ase import Atoms

from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._values.checks import PerAtom, plain
from .._values.per_atom import Types, per_atom
from .._values.words import name_atoms

_LARGEST_CHARGE = 1e6


def charges_of(
    atoms: Atoms,
    given: PerAtom | None,
    types: Types,
    must_be_neutral: bool,
    in_electrodes: np.ndarray | None = None,
    responds: np.ndarray | None = None,
) -> np.ndarray:
    """The charges from the `charges` option, or else the atoms' initial charges.

    The masks mark the atoms whose charges are ignored, and those that may all go without.
    """
    needed = None
    if isinstance(given, dict) and in_electrodes is not None and responds is not None:
        listed = types.spread(dict.fromkeys(given, 1.0), 0.0) > 0
        needed = ~in_electrodes if (listed & responds & ~in_electrodes).any() else ~responds
    if given is not None:
        charges = per_atom("charges", given, atoms, types, needed)
    elif atoms.has("initial_charges") or not len(atoms):
        charges = np.asarray(atoms.arrays.get("initial_charges", ()), dtype=float)
        if charges.ndim != 1:
            raise SlabError(f"The initial charges have shape {charges.shape}; give one an atom.")
    elif responds is not None and responds.all():
        charges = np.zeros(len(atoms))
    else:
        raise SlabError(
            "The atoms have no charges. Call atoms.set_initial_charges([...]), or give the "
            "calculator charges={'Na': 1, 'Cl': -1} or one charge for each atom." + _in_sight(atoms)
        )
    charges = plain(charges if in_electrodes is None else np.where(in_electrodes, 0.0, charges))
    if math.isnan(net := _net_charge(charges)):
        bad = np.flatnonzero(~(np.abs(charges) <= _LARGEST_CHARGE))
        raise SlabError(
            f"The charge of {name_atoms(bad)} is {charges[bad[0]]}. Charges must be finite "
            f"numbers in units of e, up to {_LARGEST_CHARGE:g}."
        )
    if must_be_neutral:
        _check_neutral(net, allowed_net_charge(len(charges)))
    return charges


def _in_sight(atoms: Atoms) -> str:
    names = [name for name in atoms.arrays if re.search(r"charge|oxi|^q$", name, re.IGNORECASE)]
    if not names:
        return ""
    return f" They do have {', '.join(map(repr, names))}: to use that, give charges={names[0]!r}."


@kernel
def _net_charge(charges: np.ndarray) -> float:
    """Σ q, or NaN if a charge is out of range."""
    net = 0.0
    for i in range(len(charges)):
        net += charges[i] if abs(charges[i]) <= _LARGEST_CHARGE else np.nan
    return net


def allowed_net_charge(count: int) -> float:
    """What rounding in a file explains."""
    return 1e-3 + 1e-8 * count


def _check_neutral(net: float, allowed: float) -> None:
    if abs(net) > allowed:
        raise SlabError(
            f"The net charge is {net:+.6g} e, and a charged periodic slab has no finite energy. "
            f"Make the charges sum to zero (within {allowed:.2g} e), or pass "
            "allow_net_charge=True to drop the infinite term, which moves no atom."
        )
