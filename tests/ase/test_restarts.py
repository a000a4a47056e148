"""A stored frame and its stored parameters are enough to go on."""

import ase.db
import ase.io
import numpy as np
import pytest

from ase_mmm2d import MMM2DCalculator, SlabError, read_slab, terms

from ..systems import attach, random_slab


def named():
    atoms, rng = random_slab(count=8, apart=2), np.random.default_rng(0)
    atoms.new_array("kind", np.resize(["A", "B1", "A", "7"], 8))
    atoms.new_array("q0", atoms.arrays.pop("initial_charges"))
    for name in ("w", "chi", "J"):
        atoms.new_array(name, rng.uniform(0.5, 1, 8))
    options = {"types": "kind", "charges": "q0", "widths": "w"}
    options |= {"electronegativity": "chi", "hardness": "J", "equilibrate": [0, 1, 2]}
    return attach(atoms, short_range=terms.LennardJones({"A": (0.1, 2)}, 6.0), **options)


def stored_and_read(atoms, path):
    if path.suffix == ".traj":
        atoms.write(path)
        again = ase.io.read(path)
        return attach(again, **again.calc.parameters)
    row = (database := ase.db.connect(path)).get(database.write(atoms))
    return attach(row.toatoms(), **row.calculator_parameters)


@pytest.mark.parametrize("name", ["a.traj", "a.db", "a.json"])
@pytest.mark.parametrize("is_evaluated", [False, True])
def test_every_named_array_comes_back_again_and_again(name, is_evaluated, tmp_path):
    atoms = named()
    if is_evaluated:
        atoms.get_forces()
        atoms.arrays["w"] *= 1.1
    again = stored_and_read(stored_and_read(atoms, tmp_path / name), tmp_path / f"b{name}")
    assert again.get_forces() == pytest.approx(atoms.get_forces(), abs=1e-5)


def test_the_atoms_own_array_wins_and_other_atoms_are_refused(tmp_path):
    atoms = named()
    calculator = stored_and_read(atoms, tmp_path / "a.traj").calc
    assert read_slab(tmp_path / "a.traj", charges="q0").arrays["kind"][1] == "B1"
    atoms.arrays["w"] *= 1.2
    assert calculator.get_forces(atoms) == pytest.approx(atoms.get_forces(), abs=1e-5)
    with pytest.raises(SlabError, match="stored one is for 8 atoms"):
        MMM2DCalculator(**calculator.todict()).get_forces(random_slab(count=4))
