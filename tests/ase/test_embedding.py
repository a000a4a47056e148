"""As the MM calculator of ASE's EIQMMM. ASE's TIP3P stands in for the quantum code."""

import numpy as np
import pytest
from ase.calculators.qmmm import EIQMMM, LJInteractions
from ase.calculators.tip3p import TIP3P

from ase_mmm2d import MMM2DCalculator, SlabError, intramolecular_pairs

from ..ewald import COULOMB
from ..systems import numerical_force
from ..water import water

CHARGES = {"O": -0.834, "H": 0.417}


def embedded(**options):
    atoms = water((3, 3, 1), spacing=3.4)
    atoms.cell[2, 2] = 20
    exclusions = intramolecular_pairs(np.arange(24) // 3)
    mm = MMM2DCalculator(charges=CHARGES, exclusions=exclusions, tolerance=1e-10, **options)
    pairs = LJInteractions({("O", "O"): (0.0066, 3.15)})
    atoms.calc = EIQMMM([0, 1, 2], TIP3P(), mm, pairs)
    return atoms


@pytest.mark.parametrize("weights", [None, (0.74, 0.13, 0.13)])
def test_forces_are_the_gradient(weights):
    atoms = embedded(virtual_sites=weights and (np.arange(24).reshape(8, 3), weights))
    forces = atoms.get_forces()
    for index in (0, 1, 3, 4, 26):
        assert numerical_force(atoms, index) == pytest.approx(forces[index], abs=1e-6)


def test_the_quantum_region_feels_the_nearest_image_of_each_molecule():
    atoms = embedded()
    atoms.calc.interaction = LJInteractions({("O", "O"): (0.0, 3.15)})
    coupling = atoms.get_potential_energy() - atoms.calc.mmatoms.get_potential_energy()
    places = atoms.positions.reshape(9, 3, 3).copy()
    places[..., :2] -= 10.2 * np.rint(places[:, :1, :2] / 10.2)
    charges = np.array([CHARGES[it] for it in "OHH"])
    distances = np.linalg.norm(places[1:, :, None] - places[0], axis=-1)
    assert coupling == pytest.approx(COULOMB * (np.outer(charges, charges) / distances).sum())


def test_what_the_quantum_region_would_miss_is_refused():
    for options in ({"lower_wall": (-5, np.inf)}, {"permittivity": 2}, {"external_field": 0.1}):
        with pytest.raises(SlabError, match="fixed charges in vacuum"):
            embedded(**options).get_potential_energy()


def test_a_cell_that_ase_would_wrap_wrongly_is_refused():
    sheared, turned = embedded(), embedded()
    sheared.cell[1, 0] = 1.0
    turned.rotate(30, "z", rotate_cell=True)
    for atoms in (sheared, turned):
        with pytest.raises(SlabError, match="rectangular supercell"):
            atoms.get_potential_energy()


@pytest.mark.parametrize("shear", [10.2, 1e-7])
def test_any_cell_of_a_rectangular_lattice_will_do(shear):
    atoms = embedded()
    atoms.cell[1, 0] = shear
    atoms.calc.initialize(atoms)
    atoms.calc.qmatoms.cell[1, 0] = 0  # TIP3P takes no other
    assert atoms.get_forces() == pytest.approx(embedded().get_forces(), abs=1e-6)
