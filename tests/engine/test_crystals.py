"""Perfect crystals, whose errors add in step, keep every promise."""

import re

import numpy as np
import pytest

from ..crystals import errors_over_limits, polar_sheets, random_crystal
from ..ewald import ewald, rms
from ..systems import attach, ionic_surface, random_slab


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "side", "tolerance"),
    [
        (polar_sheets(3.5, 90, (0, 0, 8.54)), 48, 1e-4),
        (polar_sheets(3.9, 60, (1.95, 1.126, 2.66)), 51, 1e-6),
        (ionic_surface("MgO", "rocksalt", 4.21, (1, 1, 1), 1, charge=2.0), 3, 1e-3),
        (ionic_surface("ZnS", "zincblende", 5.41, (1, 1, 1), 3, charge=2.0), 2, 1e-6),
    ],
)
def test_polar_crystals(method, unit, side, tolerance):
    assert errors_over_limits(unit, (side, side, 1), tolerance, method).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_crystals(method, seed):
    assert errors_over_limits(*random_crystal(seed, most_atoms=1000), method).max() < 1


@pytest.mark.parametrize("cell", ["square", "tall", "ribbon", "monolayer"])
@pytest.mark.parametrize("n_slices", [None, 12])
def test_mmm2d_reports_a_bound_between_its_error_and_the_tolerance(cell, n_slices):
    atoms = random_slab(cell, 40)
    atoms.set_initial_charges(np.abs(atoms.get_initial_charges()))  # nothing cancels
    attach(atoms, method="mmm2d", n_slices=n_slices, tolerance=1e-3, allow_net_charge=True)
    error = rms(atoms.get_forces() - ewald(atoms)[1])
    assert error < float(re.search(r"force bound: (\S+)", atoms.calc.summary())[1]) <= 1e-3


def test_asking_for_the_stress_changes_no_other_result(method):
    first, second = (attach(random_slab("film"), method=method) for _ in range(2))
    first.get_stress()
    assert np.array_equal(first.get_forces(), second.get_forces())
