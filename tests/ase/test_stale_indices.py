"""Options that hold indices, on atoms that are evidently others."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import fcc111, make_supercell, sort

from ase_mmm2d import Electrode, Profiles, SlabError, intramolecular_pairs, repeat_slab, terms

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
def test_other_atoms_are_refused_each_time_and_the_old_ones_still_work(name, change, was_used):
    old = attach(water(), **{"charges": CHARGES, name: OPTIONS[name]})
    if was_used:
        old.get_forces()
    new = CHANGES[change](old)
    new.calc = old.calc
    is_too_few = (name, change) == ("charges", "a supercell")
    for ask in new.get_forces, new.get_potential_energy, lambda: old.calc.get_potentials(new):
        with pytest.raises(SlabError, match="24 values" if is_too_few else f"{name} holds atom"):
            ask()
    fresh = attach(water(), **{"charges": CHARGES, name: OPTIONS[name]})
    assert old.get_forces() == pytest.approx(fresh.get_forces(), abs=1e-5)


def test_analyses_and_supercells_refuse_them_too():
    atoms = attach(water(), charges=CHARGES, exclusions=PAIRS)
    with pytest.raises(SlabError, match="exclusions holds"):
        Profiles(atoms, temperature_K=0)(sort(atoms))
    ordered = sort(atoms)
    ordered.calc = atoms.calc
    for use in Profiles(ordered, temperature_K=0), lambda: repeat_slab(ordered, (2, 1)):
        with pytest.raises(SlabError, match="exclusions holds"):
            use()


def test_changes_that_leave_the_indices_right_are_not_refused():
    atoms = fcc111("Au", (2, 2, 2))
    atoms.symbols[0] = "Ag"
    options = {"charges": {"Na": 0.1, "K": 0.1}, "widths": 0.55}
    options["electrodes"] = [Electrode(range(4), 0.0), Electrode(range(4, 8), 1.0)]
    attach(atoms, **options).get_forces()
    for change in (
        lambda: atoms.extend(Atoms("Na", [(0, 0, 6)])),
        lambda: atoms.symbols.__setitem__(8, "K"),
        lambda: atoms.symbols.__setitem__([0, 5], ["Au", "Ag"]),
        lambda: atoms.symbols.__setitem__(1, "Pt"),
        atoms.pop,
    ):
        change()
        assert atoms.get_forces() == pytest.approx(
            attach(atoms.copy(), **options).get_forces(), abs=1e-5
        )
    atoms.extend(Atoms("Au", [(0, 0, 6)]))  # which belongs in an electrode, by the look of it
    with pytest.raises(SlabError, match="electrodes holds"):
        atoms.get_forces()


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
