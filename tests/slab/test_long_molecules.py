"""A molecule gets the exclusions of its own pairs, or is refused."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import fcc111, graphene
from ase.constraints import FixAtoms
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import SlabError, bonded_pairs, intramolecular_pairs

from ..ewald import COULOMB, ewald
from ..systems import CELLS, SLAB, attach
from .test_exclusions import excluded_reference


def rod(count, angle=0.0, cell="square", bond=1.4):
    steps = np.outer(bond * np.arange(count), (np.cos(angle), np.sin(angle), 0.3))
    charges = np.linspace(-1, 1, count)
    return Atoms(f"C{count}", steps, charges=charges, cell=CELLS[cell], pbc=SLAB)


def exact_energy(atoms):
    """Of a molecule that is whole as it lies."""
    first, second = np.triu_indices(len(atoms), 1)
    charges, lengths = atoms.get_initial_charges(), atoms.get_all_distances()[first, second]
    return ewald(atoms)[0].sum() - COULOMB * np.sum(charges[first] * charges[second] / lengths)


@given(st.integers(3, 8), st.floats(0, 7), st.sampled_from(["rectangle", "hexagonal", "oblique"]))
def test_the_energy_is_right_however_it_is_wrapped_or_else_refused(count, angle, cell):
    atoms = rod(count, angle, cell)
    expected, is_nearest = exact_energy(atoms), np.allclose(*map(atoms.get_all_distances, (0, 1)))
    atoms.wrap()
    attach(atoms, exclusions=intramolecular_pairs([0] * count))
    if is_nearest:
        assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-4)
    else:
        with pytest.raises(SlabError, match="longer than half the cell"):
            atoms.get_potential_energy()


@pytest.mark.parametrize("change", ["stretch", "shrink"])
def test_a_molecule_that_outgrows_half_the_cell_is_refused_at_that_step(change):
    atoms = attach(rod(4, bond=1.0), exclusions=intramolecular_pairs([0] * 4))
    while 2 * np.ptp(atoms.positions[:, 0]) < atoms.cell[0, 0]:
        assert atoms.get_potential_energy() == pytest.approx(exact_energy(atoms), abs=1e-4)
        if change == "stretch":
            atoms.positions *= 1.03
        else:
            atoms.cell[0] /= 1.03
    with pytest.raises(SlabError, match="molecule of 4 atoms from atom 0"):
        atoms.get_potential_energy()


def test_near_pairs_of_a_long_molecule_are_fine_unless_they_are_too_long_themselves():
    pairs, _ = bonded_pairs([(n, n + 1) for n in range(11)])
    atoms = attach(rod(12, 0.7), exclusions=pairs)
    assert atoms.get_forces() == pytest.approx(excluded_reference(atoms, pairs, 0)[1], abs=1e-5)
    atoms.cell[:2] /= 2
    with pytest.raises(SlabError, match="longer than half the cell"):
        atoms.get_forces()


@pytest.mark.parametrize("sheet", [graphene(size=(4, 4, 1)), fcc111("Ar", (3, 3, 1), a=6.5)])
@pytest.mark.parametrize("by_bonds", [False, True])
def test_a_sheet_that_runs_through_the_cell_has_its_nearest_images_excluded(sheet, by_bonds):
    atoms = sheet.copy()
    atoms.rattle(0.05)
    atoms.set_initial_charges(np.linspace(-1, 1, len(atoms)))
    pairs = intramolecular_pairs([0] * len(atoms))
    if by_bonds:
        reach = 1.2 * sheet.get_distances(0, range(1, len(sheet)), mic=True).min()
        pairs = bonded_pairs(np.transpose(neighbor_list("ij", sheet, reach)))[0]
    expected = excluded_reference(atoms, pairs, 0.5)[1]
    assert attach(atoms, exclusions=pairs, exclusion_scales=0.5).get_forces() == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("side", [2, 3, 4])
def test_a_bonded_sheet_has_the_energy_of_a_large_one_or_is_refused(side):
    def energy(side):
        atoms = graphene("BN", 2.5, size=(side, side, 1))
        pairs, scales = bonded_pairs(np.transpose(neighbor_list("ij", atoms, 1.6)))
        attach(atoms, charges={"B": 0.3, "N": -0.3}, exclusions=pairs, exclusion_scales=scales)
        return atoms.get_potential_energy() / side**2

    if side < 4:
        with pytest.raises(SlabError, match=r"sheet or chain .* longer than half the cell"):
            energy(side)
    else:
        assert energy(side) == pytest.approx(energy(7), abs=1e-6)


def test_a_frozen_molecule_without_charges_may_have_any_length():
    atoms = rod(7)
    atoms.set_constraint(FixAtoms(range(7)))
    attach(atoms, charges={"C": 0}, exclusions=intramolecular_pairs([0] * 7))
    assert atoms.get_potential_energy() == 0
