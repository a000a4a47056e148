"""What ASE's users take for granted: keywords, parameters, subclasses, names and printing."""

import copy
import io
import pickle
import sys

import numpy as np
import pytest
from ase.calculators.calculator import get_calculator_class
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms

from ase_mmm2d import MMM2DCalculator, SlabError

from ..systems import assert_meets, attach, evaluate, random_slab, rock_salt

REPULSION = LennardJones(sigma=2.85, epsilon=0.05, rc=7.0, smooth=True)


class WithRepulsion(MMM2DCalculator):
    """As the first release's manual advised."""

    implemented_properties = ("energy", "forces", "dipole")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        self.results["energy"] += REPULSION.get_potential_energy(atoms)
        self.results["forces"] += REPULSION.get_forces(atoms)


class WithStress(WithRepulsion):
    implemented_properties = ("energy", "forces", "stress")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        if "stress" in self.results:
            self.results["stress"] += REPULSION.get_stress(atoms)


@pytest.mark.parametrize("call", ["get_surface_stress", "get_potentials", "get_electric_field"])
@pytest.mark.parametrize("energy_first", [True, False])
@pytest.mark.parametrize("subclass", [WithRepulsion, WithStress])
def test_a_subclass_keeps_its_part(call, energy_first, subclass):
    atoms = rock_salt(2, 1)
    atoms.calc = subclass()
    if energy_first:
        atoms.get_potential_energy()
    getattr(atoms.calc, call)(atoms)
    assert atoms.get_potential_energy() == pytest.approx(-71.7965, abs=1e-4)
    expected = evaluate(atoms)[1] + REPULSION.get_forces(atoms)
    assert atoms.get_forces() == pytest.approx(expected, abs=1e-12)


def test_the_surface_stress_has_a_subclasses_stress():
    atoms = rock_salt(2, 1)
    expected = MMM2DCalculator().get_stress(atoms) + REPULSION.get_stress(atoms)
    assert WithStress().get_surface_stress(atoms)[0, 0] == pytest.approx(
        expected[0] * atoms.cell[2, 2]
    )


def test_a_subclass_that_fails_leaves_no_half_result(monkeypatch):
    atoms = rock_salt(2, 1)
    atoms.calc = WithRepulsion()
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(REPULSION, "get_potential_energy", None)
        atoms.get_potential_energy()
    assert atoms.get_potential_energy() == pytest.approx(-71.7965, abs=1e-4)


def test_the_keywords_of_every_calculator(tmp_path):
    atoms = random_slab()
    calculator = MMM2DCalculator(atoms=atoms, label="run", directory=tmp_path / "a", restart=None)
    assert atoms.calc is calculator
    assert_meets(atoms, 1e-6)
    assert (calculator.label, calculator.todict()) == (f"{tmp_path}/a/run", {})
    assert not list(tmp_path.iterdir())
    with pytest.raises(SlabError, match="no restart files"):
        MMM2DCalculator(restart="run")


def test_ase_finds_it_by_name():
    assert get_calculator_class("mmm2d") is MMM2DCalculator


def test_its_atoms_are_a_whole_copy():
    atoms = attach(random_slab())
    atoms.set_momenta(atoms.positions)
    atoms.set_constraint(FixAtoms([1]))
    atoms.info["note"] = "kept"
    before = atoms.copy()
    atoms.get_forces()
    atoms.rattle(0.1)
    held = atoms.calc.get_atoms()
    assert (held, held.info, held.constraints[0].index.tolist()) == (before, before.info, [1])
    assert np.array_equal(held.get_momenta(), before.get_momenta())


@pytest.mark.parametrize(
    "edit",
    [
        "calc.parameters['permittivity'] = 2",
        "calc.parameters.permittivity = 2",
        "calc.parameters.update(permittivity=2)",
        "calc.parameters |= {'permittivity': 2}",
        "calc.parameters = {'permittivity': 2}",
    ],
)
def test_edits_of_the_parameters_take_effect(edit):
    atoms = attach(random_slab())
    energy = atoms.get_potential_energy()
    exec(edit, {"calc": atoms.calc})
    assert atoms.get_potential_energy() == pytest.approx(energy / 2, abs=1e-5)
    assert atoms.calc.parameters.permittivity == 2


@pytest.mark.parametrize(
    "edit",
    [
        "it['charges'].Na = 2",
        "it['charges']['Na'] = 2",
        "it.exclusions[0, 0] = 5",
        "del it['charges']",
        "it.voltage = 1",
    ],
)
def test_other_edits_are_refused(edit):
    calculator = MMM2DCalculator(charges={"Na": 1, "Cl": -1}, exclusions=[(0, 1)])
    before = calculator.todict()
    with pytest.raises(ValueError):
        exec(edit, {"it": calculator.parameters})
    np.testing.assert_equal(calculator.todict(), before)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_a_copy_of_the_parameters_is_free(clone):
    calculator = MMM2DCalculator(charges={"Na": 1})
    twin = clone(calculator.parameters)
    twin["tolerance"], twin["charges"]["Na"] = 1.0, 2
    assert calculator.todict() == {"charges": {"Na": 1}}


def test_indices_are_refused_when_the_atoms_multiply_until_they_are_set():
    atoms = attach(random_slab(), exclusions=[(0, 1)])
    atoms.get_forces()
    atoms.calc.set(tolerance=1e-4)
    atoms *= (2, 1, 1)
    for _ in range(2):
        with pytest.raises(SlabError, match=r"exclusions.*given for 24 atoms; now there are 48"):
            atoms.get_forces()
    atoms.calc.set(exclusions=[(0, 1), (24, 25)])
    assert atoms.get_forces().shape == (48, 3)


def test_charges_may_name_an_array_that_is_watched():
    atoms = random_slab()
    energy = evaluate(atoms)[0]
    atoms.arrays["oxi_states"] = atoms.arrays.pop("initial_charges")
    with pytest.raises(SlabError, match="charges='oxi_states'"):
        evaluate(atoms)
    with pytest.raises(SlabError, match="Did you mean 'oxi_states'"):
        evaluate(atoms, charges="oxi_state")
    assert attach(atoms, charges="oxi_states").get_potential_energy() == energy
    atoms.arrays["oxi_states"] *= 2
    assert atoms.get_potential_energy() == pytest.approx(4 * energy, abs=1e-5)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_in_a_small_encoding(method, encoding, monkeypatch):
    atoms = attach(random_slab("tall"), method=method)
    atoms.get_forces()
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(atoms.calc.summary())
    assert b"?" not in stream.buffer.getvalue()
    assert atoms.calc.summary().isascii()
