"""Options that hold indices, on atoms that are evidently others."""

import numpy as np
import pytest
from ase.build import make_supercell, sort

from ase_mmm2d import intramolecular_pairs, terms

from ..systems import attach
from ..water import water

PAIRS = intramolecular_pairs(np.arange(24) // 3)
CHARGES = {"O": -0.8, "H": 0.4}
OPTIONS = {
    "exclusions": PAIRS,
    "short_range": [terms.HarmonicBonds(PAIRS, 1.0, 1.0)],
    "virtual_sites": (np.arange(24).reshape(-1, 3), (0.8, 0.1, 0.1)),
    "charges": np.resize([-0.8, 0.4, 0.4], 24),
}
CHANGES = {
    "sorted": sort,
    "like atoms swapped": lambda atoms: atoms[[3, 1, 2, 0, *range(4, 24)]],
    "a supercell": lambda atoms: make_supercell(atoms, np.diag([2, 1, 1])),
}


@pytest.mark.parametrize("was_used", [False, True])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", OPTIONS)
def test_other_atoms_are_warned_of(name, change, was_used):
    old = attach(water(), **{"charges": CHARGES, name: OPTIONS[name]})
    if was_used:
        old.get_forces()
    new = CHANGES[change](old)
    if (name, change) == ("charges", "a supercell"):
        with pytest.raises(ValueError, match="24 values"):
            old.calc.get_forces(new)
    else:
        with pytest.warns(UserWarning, match=f"{name} holds atom indices"):
            old.calc.get_forces(new)


@pytest.mark.filterwarnings("error::UserWarning")
def test_moved_copies_and_new_indices_are_not():
    atoms = attach(water(), charges=CHARGES, exclusions=PAIRS)
    atoms.get_forces()
    copy = atoms.copy()
    copy.rattle(0.1)
    atoms.calc.get_forces(copy)
    order = np.argsort(atoms.numbers, kind="stable")
    atoms.calc.set(exclusions=order.argsort()[PAIRS])
    assert atoms.calc.get_forces(copy[order]) == pytest.approx(
        attach(copy, charges=CHARGES, exclusions=PAIRS).get_forces()[order], abs=1e-5
    )
