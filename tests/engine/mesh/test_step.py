"""A step keeps its arrays from one evaluation to the next, and nothing else."""

import numpy as np
import pytest

from benchmarks.systems import build

from ...ewald import ewald, rms
from ...systems import attach

SOME = slice(0, None, 40)


def assert_right(atoms, tolerance):
    assert rms(atoms.get_forces()[SOME] - ewald(atoms, SOME)[1]) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_slab_that_slides_and_rises_keeps_its_forces(tolerance, threads):
    """Its rows cross the cell's edges together, so the number of images jumps."""
    atoms = attach(build("cube-3k"), method="mesh", tolerance=tolerance, threads=threads)
    start, first = atoms.get_positions(), atoms.get_forces()
    assert_right(atoms, tolerance)
    for step in range(-20, 60):
        atoms.positions = start + np.array([0.37, -0.61, 0.05]) * abs(step)
        assert rms(atoms.get_forces() - first) < tolerance


def test_atoms_that_enter_a_gap_and_leave_it():
    atoms = build("cube-1k")
    atoms.positions[atoms.positions[:, 2] > 15, 2] += 60
    attach(atoms, method="mesh")
    for height in (5, 25, 40, 41, 60, 5):
        atoms.positions[[0, 40], 2] = height, height + 1.5
        assert_right(atoms, 1e-6)
