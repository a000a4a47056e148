"""Atoms that have only moved keep their system. Whatever else changes with them must be seen."""

import numpy as np
import pytest

from ase_mmm2d import MMM2DCalculator, SlabError

from ..ewald import ewald, rms
from ..systems import random_slab


def evaluated_twice(**options):
    atoms = random_slab(count=12)
    atoms.new_array("q", 0.5 * atoms.get_initial_charges())
    atoms.calc = MMM2DCalculator(tolerance=1e-8, **options)
    for _ in range(2):
        atoms.positions[0] += 0.01
        atoms.get_forces()
    return atoms


def scale_charges(atoms):
    atoms.arrays["initial_charges"] *= 0.7


def replace_charges_and_spoil_the_old_ones(atoms):
    old = atoms.arrays["initial_charges"]
    atoms.arrays["initial_charges"] = old.copy()
    old *= 3


def stretch(atoms):
    atoms.cell[0] *= 1.1


def ask_about_other_atoms(atoms):
    other = atoms.copy()
    scale_charges(other)
    atoms.calc.get_potentials(other, [[0.1, 0.2, 30.0]])
    atoms.calc.set_atoms(atoms)


def spoil_the_last_forces(atoms):
    atoms.get_forces()[:] = 0


@pytest.mark.parametrize(
    "edit",
    [
        scale_charges,
        replace_charges_and_spoil_the_old_ones,
        stretch,
        ask_about_other_atoms,
        spoil_the_last_forces,
    ],
)
@pytest.mark.parametrize("move", [0.0, 0.02])
def test_the_forces_are_those_of_the_present_atoms(edit, move):
    atoms = evaluated_twice()
    edit(atoms)
    atoms.positions[1] += move
    assert rms(atoms.get_forces() - ewald(atoms)[1]) < 1e-7


def test_a_named_array_is_still_watched():
    atoms = evaluated_twice(charges="q")
    atoms.arrays["q"] *= 2
    atoms.positions[1] += 0.02
    assert rms(atoms.get_forces() - ewald(atoms)[1]) < 1e-7


def test_the_copy_of_the_atoms_has_all_that_is_new():
    atoms = evaluated_twice()
    atoms.set_tags(np.arange(len(atoms)))
    atoms.info["note"] = "new"
    atoms.positions[1] += 0.02
    atoms.get_forces()
    kept = atoms.calc.atoms
    assert kept == atoms and kept.info["note"] == "new"
    assert np.array_equal(kept.get_tags(), atoms.get_tags())


def test_a_refused_move_leaves_no_result():
    atoms = evaluated_twice()
    place, atoms.positions[1, 0] = atoms.positions[1, 0], np.nan
    for _ in range(2):
        with pytest.raises(SlabError, match="position of atom 1"):
            atoms.get_potential_energy()
    atoms.positions[1, 0] = place
    assert rms(atoms.get_forces() - ewald(atoms)[1]) < 1e-7


class Polarised(MMM2DCalculator):
    """It edits the charges, and adds a spring, each from its own copy of the atoms."""

    def calculate(self, atoms, properties, system_changes):
        self.told = system_changes
        heights = self.atoms.positions[:, 2]
        atoms.set_initial_charges(heights - heights.mean())
        super().calculate(atoms, properties, system_changes)
        self.results["forces"][:, 2] -= heights


def test_a_subclass_keeps_its_system_and_may_edit_the_atoms(monkeypatch):
    atoms = random_slab(count=12)
    atoms.calc = Polarised(tolerance=1e-8)
    atoms.get_forces()
    monkeypatch.setattr("ase_mmm2d._slab.context.prepare", None)
    for _ in range(2):
        atoms.positions[1] += 0.02
        forces = atoms.get_forces() + atoms.positions * [0, 0, 1]
        assert rms(forces - ewald(atoms)[1]) < 1e-7
        assert atoms.calc.told == ["positions"]


def test_a_wrapper_of_calculate_sees_every_step():
    atoms, calls = evaluated_twice(), []
    calculate = atoms.calc.calculate
    atoms.calc.calculate = lambda *arguments: calls.append(calculate(*arguments))
    for _ in range(3):
        atoms.positions[1] += 0.02
        atoms.get_forces()
    assert len(calls) == 3
