"""Slices: the pairwise bound wherever two charges are, and no trace of the borders."""

import itertools
import re
import tracemalloc

import numpy as np
import pytest
from ase import Atoms

from ...ewald import COULOMB, ewald
from ...systems import CELLS, SLAB, assert_meets, attach, random_slab, rock_salt


def reported(atoms, pattern):
    return float(re.search(pattern, atoms.calc.summary())[1])


@pytest.mark.slow
@pytest.mark.parametrize("error", [1e-2, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("cell", ["square", "hexagonal", "oblique", "ribbon", "film"])
@pytest.mark.parametrize("n_slices", [2, 3])
def test_pairwise_error_is_a_bound_at_the_corners(cell, error, n_slices):
    """Two slices put the pair at the edge of the near formula, three in the far formula."""
    basis = np.array(CELLS[cell][:2], dtype=float)
    width, length = sorted(np.linalg.norm(basis, axis=1))
    depth = width * length / np.linalg.norm(np.cross(*basis))
    height = 0.485 * length / depth
    atoms = Atoms("X2", charges=[1, -1], cell=[*basis, (0, 0, 0)], pbc=SLAB)
    attach(atoms, pairwise_error=error, n_slices=n_slices)
    span = np.diag(basis[:, :2])
    for fractions in itertools.product([0, 0.02, 0.47, 0.5, -0.4999], repeat=2):
        atoms.positions[1] = *(span * fractions), height
        energies, forces = ewald(atoms)
        found = np.abs(atoms.get_forces() - forces).max()
        assert found <= reported(atoms, r"error bound: (\S+)") <= error
        assert abs(atoms.get_potential_energy() - energies.sum()) <= error


@pytest.mark.parametrize("error", [1e-3, 1e-9])
def test_pairwise_error_for_a_charge_dragged_across_slice_borders(error):
    """Two tiny charges fix the slices, so the pair passes through every distance in them."""
    positions = [(0, 0, 3.99), (0, 0, 0), (5, 5, 0), (5, 5, 12)]
    atoms = Atoms("X4", positions, charges=[1, -1, 1e-14, 1e-14], cell=CELLS["oblique"], pbc=SLAB)
    attach(atoms, pairwise_error=error, n_slices=6)
    borders = 6 + 2.04 * np.arange(-2, 3)
    for z in np.sort([*np.linspace(0, 12, 23), *(borders - 1e-3), *(borders + 1e-3)]):
        atoms.positions[1] = 0.6, 0.2, z
        energies, forces = ewald(atoms)
        assert np.abs(atoms.get_forces() - forces).max() <= error
        assert abs(atoms.get_potential_energy() - energies.sum()) <= error
    assert reported(atoms, r"slices: (\d+)") == 6


@pytest.mark.parametrize("cell", ["hexagonal", "tall", "monolayer"])
@pytest.mark.parametrize("n_slices", [None, 1, 2, 5, 16, 40])
def test_the_slice_count_does_not_change_the_result(cell, n_slices):
    assert_meets(attach(random_slab(cell), method="mmm2d", n_slices=n_slices, tolerance=1e-9), 1e-9)


def test_the_slice_count_is_used_or_raised_to_the_least_valid():
    atoms = rock_salt(2, 2)
    for asked, used in ((7, 7), (1, 4)):
        attach(atoms, n_slices=asked).get_forces()
        assert reported(atoms, r"slices: (\d+)") == used


@pytest.mark.parametrize("height", [1e4, -1e8])
def test_a_far_atom_adds_no_work(height):
    atoms = attach(random_slab("film", 100), method="mmm2d")
    atoms.get_forces()
    coefficients = reported(atoms, r"(\d+) coefficients")
    atoms.positions[0, 2] = height
    charge = atoms.get_initial_charges()[0]
    assert atoms.get_forces()[0, 2] == pytest.approx(
        -2 * np.pi * COULOMB * charge**2 * np.sign(height) / (36 * 33), abs=1e-9
    )
    assert reported(atoms, r"(\d+) wave vectors") == 0
    assert reported(atoms, r"(\d+) coefficients") <= 1.2 * coefficients


def test_memory_is_linear():
    def peak(repeat):
        atoms = attach(rock_salt(repeat, repeat), method="mmm2d", tolerance=1e-2, threads=1)
        tracemalloc.start()
        atoms.get_forces()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / len(atoms)

    peak(3)  # loads the kernels
    assert peak(12) <= min(peak(6), 1000)
