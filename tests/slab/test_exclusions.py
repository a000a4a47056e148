import itertools
import re

import ase.io
import numpy as np
import pytest
from ase import Atom
from ase.geometry import find_mic
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import MMM2DCalculator, SlabError, intramolecular_pairs

from ..ewald import COULOMB, ewald, ewald_at, rms
from ..systems import assert_consistent, assert_meets, attach, evaluate, random_slab


def excluded_reference(atoms, pairs, scales):
    """Per-atom energies and forces: the Ewald sum, less the nearest images' plain terms."""
    (energies, forces), q = ewald(atoms), atoms.get_initial_charges()
    for (i, j), scale in zip(pairs, np.broadcast_to(scales, len(pairs)), strict=True):
        offset, distance = find_mic(atoms.positions[i] - atoms.positions[j], atoms.cell, atoms.pbc)
        energy = (scale - 1) * COULOMB * q[i] * q[j] / distance
        energies[[i, j]] += energy / 2
        forces[[i, j]] += np.outer([1, -1], energy * offset / distance**2)
    return energies, forces


@pytest.mark.parametrize("cell", ["hexagonal", "tilted", "unreduced"])
def test_scaled_pairs_anywhere_in_the_cell(method, cell):
    atoms = random_slab(cell)
    atoms.positions[1] = atoms.positions[0] + 0.15 + 2 * atoms.cell[0]  # a contact, unwrapped
    atoms.arrays["initial_charges"][[5, 6]] = 0, atoms.get_initial_charges()[[5, 6]].sum()
    pairs = intramolecular_pairs(np.arange(24) // 6)
    pairs = pairs[pairs.sum(axis=1) % 2 == 1]  # no three exclude each other, as a molecule's would
    scales = np.resize([0.5, 0, 1, 0.8333], len(pairs))
    reference = excluded_reference(atoms, pairs, scales)
    attach(atoms, method=method, tolerance=1e-10, exclusions=pairs, exclusion_scales=scales)
    assert_meets(atoms, 1e-10, reference)
    assert atoms.get_potential_energies() == pytest.approx(reference[0], abs=1e-9)
    assert_consistent(atoms, indices=(4, 9))


@pytest.mark.parametrize("distance", [0.0, 1e-9, 1e-6])
def test_a_shell_on_its_core_acts_as_their_sum(method, distance):
    merged = random_slab("hexagonal", 12)
    merged.positions[0, :2] = 0.0  # so that the shell is across the cell's edge
    atoms = merged + merged
    atoms.arrays["initial_charges"] *= np.repeat([3.0, -2.0], 12)
    atoms.positions[12:] -= distance / np.sqrt(3)
    pairs = np.column_stack((np.arange(12), np.arange(12, 24)))
    attach(atoms, method=method, tolerance=1e-9, exclusions=pairs)
    allowed = 2e-9 + 200 * distance  # the dipoles have a real effect

    energies, forces = ewald(merged)
    potentials, fields = ewald_at(merged, merged.positions)
    assert atoms.get_potential_energy() == pytest.approx(energies.sum(), abs=24 * allowed)
    assert rms(atoms.get_forces().reshape(2, 12, 3).sum(axis=0) - forces) < allowed
    assert rms(atoms.calc.get_potentials() - np.tile(potentials, 2)) < allowed
    assert rms(atoms.calc.get_electric_field() - np.tile(fields, (2, 1))) < allowed
    stress = attach(merged, method=method, tolerance=1e-10).get_stress()
    assert atoms.get_stress() == pytest.approx(stress, abs=allowed / 10)


def test_core_shell_forces_are_the_gradient_through_zero_distance(method):
    atoms = random_slab(count=10)
    atoms.positions[1] = atoms.positions[0]
    assert_consistent(attach(atoms, method=method, tolerance=1e-10, exclusions=[(1, 0)]))


def test_the_potential_at_an_uncharged_atom_follows_its_exclusions(method):
    atoms = random_slab()
    atoms.append(Atom("X", atoms.positions[3]))
    atoms.append(Atom("X", atoms.positions[4] + (0, 0, 30)))
    attach(atoms, method=method, exclusions=[(24, 3), (4, 25)], exclusion_scales=[0, 0.25])
    expected = ewald_at(atoms, atoms.positions[24:])[0]
    expected[1] -= 0.75 * COULOMB * atoms[4].charge / 30
    assert atoms.calc.get_potentials(atoms)[24:] == pytest.approx(expected, abs=1e-6)


def test_repeats_count_once_and_any_container_will_do():
    atoms = random_slab()
    expected = evaluate(atoms, exclusions=np.array([[0, 1], [2, 5]]))[0]
    for pairs in ([(0, 1), (1, 0), (5, 2), (0, 1)], {(5, 2), (0, 1)}, [[0.0, 1.0], [2.0, 5.0]]):
        assert evaluate(atoms, exclusions=pairs)[0] == expected
    assert evaluate(atoms, exclusions=[])[0] == evaluate(atoms)[0] != expected


@pytest.mark.parametrize(
    ("pairs", "scales", "message"),
    [
        ([(0, 1), (3, 3)], 0, "exclusions[1] = (3, 3) pairs an atom with itself"),
        ([(0, -1)], 0, "out of range"),
        ([(0, 24)], 0, "index 24, which is out of range for 24 atoms"),
        ([(0, 1.5)], 0, "not a whole number"),
        ([0, 1], 0, "shape (M, 2)"),
        ({0, 1}, 0, "shape (M, 2)"),
        ([(0, 1), (1, 0)], [0, 0.5], "atoms 0 and 1 twice"),
        ([(0, 1)], [0, 0.5], "2 values, but exclusions has 1 pairs"),
        ([(0, 1)], 1.5, "from 0 to 1"),
    ],
)
def test_bad_exclusions(pairs, scales, message):
    with pytest.raises(SlabError, match=re.escape(message)):
        evaluate(random_slab(), exclusions=pairs, exclusion_scales=scales)


def test_a_coincident_pair_must_be_wholly_excluded():
    atoms = random_slab()
    atoms.positions[1] = atoms.positions[0]
    with pytest.raises(SlabError, match="atoms 0 and 1"):
        evaluate(atoms, exclusions=[(0, 1)], exclusion_scales=0.5)


@given(ids=st.lists(st.integers(-2, 6), max_size=20))
def test_intramolecular_pairs(ids):
    expected = [[i, j] for i, j in itertools.combinations(range(len(ids)), 2) if ids[i] == ids[j]]
    assert intramolecular_pairs(ids).tolist() == expected
    assert intramolecular_pairs([f"mol{n}" for n in ids]).shape == (len(expected), 2)


@pytest.mark.parametrize("ids", [[[0, 1]], None, [0, np.nan], np.zeros(10**5)])
def test_bad_molecule_ids(ids):
    with pytest.raises(SlabError, match=r"(?i)molecule"):
        intramolecular_pairs(ids)


def test_ionic_liquid(method, reference_folder):
    path = reference_folder / "ionic_liquid.data"
    atoms = ase.io.read(path, format="lammps-data", atom_style="full", units="real")
    atoms.pbc = True, True, False
    calculator = MMM2DCalculator(method=method, tolerance=1e-9)
    assert calculator.get_potential_energy(atoms) == pytest.approx(-583.20267676, abs=1e-7)
    calculator.set(exclusions=intramolecular_pairs(atoms.arrays["mol-id"]))
    assert calculator.get_potential_energy(atoms) == pytest.approx(-822.90290097, abs=1e-7)
