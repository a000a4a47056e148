"""Single precision is used where it leaves the tolerance intact, and nowhere else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.systems import build

from ...ewald import ewald, rms
from ...systems import CELLS, assert_meets, attach, ionic_surface, numerical_force, random_slab


def is_single(atoms):
    return "precision: single" in atoms.calc.summary()


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "single"), [(1e-3, True), (1e-4, True), (1e-6, False)])
@pytest.mark.parametrize("shift", [0.0, 1e4])
def test_the_tolerance_decides_and_is_met_far_from_the_origin_too(tolerance, single, shift):
    atoms = ionic_surface("NaCl", "rocksalt", 5.64, (1, 0, 0), 2, 4)
    atoms.rattle(0.1, seed=0)
    reference = ewald(atoms)
    atoms.translate((shift, -3 * shift, 2 * shift))
    assert_meets(attach(atoms, method="mesh", tolerance=tolerance), tolerance, reference)
    assert is_single(atoms) == single


@settings(max_examples=12)
@given(st.sampled_from(sorted(CELLS)), st.integers(0, 10**6), st.floats(-4.3, -2))
def test_any_cell_at_a_loose_tolerance(cell, seed, exponent):
    unit = random_slab(cell, seed=seed)
    expected = np.tile(ewald(unit)[1], (12, 1))
    atoms = unit.repeat(np.where(unit.pbc, np.cumsum(unit.pbc) + 2, 1))
    attach(atoms, method="mesh", tolerance=10**exponent)
    assert rms(atoms.get_forces() - expected) < 10**exponent


def test_forces_are_the_gradient_but_for_the_noise_of_the_energy():
    atoms = attach(build("cube-1k"), method="mesh", tolerance=1e-2)
    forces = atoms.get_forces()
    assert is_single(atoms)
    assert numerical_force(atoms, 0, 0.05) == pytest.approx(forces[0], abs=2e-3)


@pytest.mark.slow
def test_the_kilovolts_of_a_polar_slab_take_double_precision():
    atoms = ionic_surface("MgO", "rocksalt", 4.2, (1, 1, 1), 20, 2, 2)
    assert_meets(attach(atoms, method="mesh", tolerance=3e-4), 3e-4)
    assert not is_single(atoms)


@pytest.mark.slow
def test_a_plan_turns_to_double_when_the_charges_part():
    atoms = attach(build("cube-1k"), method="mesh", tolerance=3e-4)
    atoms.get_forces()
    assert is_single(atoms)
    heights = atoms.positions[:, 2]
    atoms.set_initial_charges(np.where(heights > np.median(heights), 1.0, -1.0))
    assert_meets(atoms, 3e-4)
    assert not is_single(atoms)
