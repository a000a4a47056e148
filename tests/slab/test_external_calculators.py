"""Another calculator in `short_range` always counts as it would if it were new."""

import copy
import pickle

import numpy as np
import pytest
from ase.build import fcc111
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator

from ase_mmm2d import MMM2DCalculator

from ..systems import attach, random_slab

NEUTRAL = {"Na": 0, "Cl": 0}
START = {"sigma": 2.0, "epsilon": 0.01, "rc": 4.0}


class Offset(Calculator):
    """Its energy is the sum of a parameter and of info["offset"], which it watches."""

    implemented_properties = ("energy", "forces")

    def check_state(self, atoms, tol=1e-15):
        return super().check_state(atoms) or (["info"] if atoms.info != self.atoms.info else [])

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        energy = np.sum(self.parameters.parts) + atoms.info.get("offset", 0)
        self.results = {"energy": energy, "forces": np.zeros((len(atoms), 3))}


def then_reset(calculator):
    calculator.reset()
    return calculator


def then_set(calculator):
    calculator.set(exclusions=[(0, 1)])
    return calculator


@pytest.mark.parametrize("change", [{"epsilon": 0.1}, {"rc": 8.0}])
@pytest.mark.parametrize("in_a_sum", [False, True])
@pytest.mark.parametrize(
    "then",
    [lambda it: it, then_reset, then_set, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))],
)
def test_its_set_is_seen_whatever_follows(change, in_a_sum, then):
    atoms, other = random_slab(apart=2.0), LennardJones(**START)
    part = SumCalculator([other]) if in_a_sum else other
    attach(atoms, charges=NEUTRAL, short_range=part).get_forces()
    other.set(**change)
    expected = LennardJones(**START | change).get_potential_energy(atoms)
    assert then(atoms.calc).get_potential_energy(atoms) == pytest.approx(expected)


def test_a_tuple_and_a_question_without_atoms():
    other = Offset(parts=(1, 2))
    calculator = attach(atoms := random_slab(), charges=NEUTRAL, short_range=other).calc
    assert atoms.get_potential_energy() == 3
    other.set(parts=(1, 5))
    assert calculator.get_energy_terms()["Offset"] == 6


@pytest.mark.parametrize("cell", ["oblique", "monolayer"])
@pytest.mark.parametrize("is_shared", [False, True])
def test_what_it_watches_is_watched(cell, is_shared):
    other = Offset(parts=(1,))
    atoms = attach(random_slab(cell), charges=NEUTRAL, short_range=other)
    atoms.get_forces()
    if is_shared:
        other.get_forces(random_slab(count=4))
    assert not atoms.calc.calculation_required(atoms, ["energy"])
    atoms.info["offset"] = 4
    assert atoms.get_potential_energy() == 5


def test_a_stress_that_is_only_expected_may_be_missing():
    atoms = attach(random_slab())
    atoms.get_stress()
    atoms.calc.set(short_range=Offset(parts=(1,)))
    assert atoms.get_forces() == pytest.approx(MMM2DCalculator().get_forces(atoms), abs=1e-5)


class AlwaysPeriodic(EMT):
    def calculate(self, atoms, *arguments):
        atoms = atoms.copy()
        atoms.pbc = True
        super().calculate(atoms, *arguments)


@pytest.mark.parametrize("third", [0.0, 33.0])
@pytest.mark.parametrize("bottom", [0.0, -16.0, -500.0])
def test_a_calculator_that_is_always_periodic_is_given_vacuum(third, bottom):
    atoms = fcc111("Cu", (1, 1, 16))  # 31 Å thick
    atoms.translate((0, 0, bottom))
    atoms.cell[2] = 0, 0, third
    expected = EMT().get_potential_energy(fcc111("Cu", (1, 1, 16), vacuum=10))
    attach(atoms, charges={"Cu": 0}, short_range=[AlwaysPeriodic()])
    assert atoms.get_potential_energy() == pytest.approx(expected)
