import numpy as np
import pytest
from ase.calculators.calculator import PropertyNotImplementedError
from ase.filters import FrechetCellFilter, UnitCellFilter

from ase_mmm2d import SlabError
from ase_mmm2d._slab.working_state import WorkingState

from ..ewald import ewald
from ..systems import (
    assert_consistent,
    attach,
    chessboard,
    numerical_virial,
    random_slab,
    rock_salt,
)


@pytest.mark.parametrize(
    "cell", ["square", "hexagonal", "tilted", "unreduced", "tall", "film", "ribbon"]
)
def test_stress_is_the_strain_derivative(method, cell):
    atoms = random_slab(cell)
    atoms.positions[1] = atoms.positions[0] + (0.2, 0.3, 0.25)  # a contact
    atoms.positions += 30
    assert_consistent(attach(atoms, method=method, tolerance=1e-10), indices=(2,))


def test_stress_with_net_charge_permittivity_and_field(method):
    atoms = random_slab("tilted")
    atoms.arrays["initial_charges"] += 0.2
    options = {"allow_net_charge": True, "permittivity": 2.5, "external_field": 0.3}
    assert_consistent(attach(atoms, method=method, tolerance=1e-10, **options))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_stress_follows_the_tolerance(method, tolerance):
    """Against differences of the Ewald sum: per atom, within ten times the energy's tolerance."""
    for atoms in (random_slab("oblique", 20), rock_salt(2, 1)):
        reference = atoms.copy()
        reference.get_potential_energy = lambda it=reference: ewald(it)[0].sum()
        stress = attach(atoms, method=method, tolerance=tolerance).get_stress(voigt=False)
        error = stress * atoms.get_volume() - numerical_virial(reference)
        assert np.abs(error).max() < 10 * tolerance * len(atoms)


def test_surface_stress_of_a_monolayer_without_a_third_vector(method):
    """The energy scales as 1/length, and a square lattice is isotropic."""
    atoms = attach(chessboard(4, 2.8), method=method, tolerance=1e-9)
    expected = -atoms.get_potential_energy() / 2 / 11.2**2 * np.eye(2)
    assert atoms.calc.get_surface_stress() == pytest.approx(expected, abs=1e-9)
    with pytest.raises(SlabError, match=r"vacuum.*get_surface_stress") as caught:
        atoms.get_stress()
    assert isinstance(caught.value, PropertyNotImplementedError)


@pytest.mark.parametrize("cell", ["tilted", "rectangle", "unreduced"])
def test_axes_of_the_surface_stress(method, cell):
    atoms = attach(random_slab(cell), method=method, tolerance=1e-9)
    cross = np.cross(*atoms.cell[:2])
    normal = cross / np.linalg.norm(cross) * np.sign(cross @ atoms.cell[2])
    first = atoms.cell[0] / np.linalg.norm(atoms.cell[0])
    axes = np.array([first, np.cross(normal, first)])
    expected = axes @ atoms.get_stress(voigt=False) @ axes.T * (atoms.cell[2] @ normal)
    assert atoms.calc.get_surface_stress(atoms) == pytest.approx(expected, abs=1e-12)


@pytest.fixture
def evaluations(monkeypatch):
    """For each evaluation, whether it had the virial."""
    seen, evaluate = [], WorkingState.evaluate

    def recording(state, charges, configuration):
        seen.append(configuration.wants_virial)
        return evaluate(state, charges, configuration)

    monkeypatch.setattr(WorkingState, "evaluate", recording)
    return seen


@pytest.mark.parametrize("filter_class", [FrechetCellFilter, UnitCellFilter])
def test_a_filters_step_evaluates_once_and_forces_alone_skip_the_virial(filter_class, evaluations):
    atoms = attach(random_slab())
    filtered = filter_class(atoms)
    filtered.get_forces()
    evaluations.clear()
    for _ in range(4):
        filtered.set_positions(filtered.get_positions() + 1e-3)
        filtered.get_potential_energy()
        filtered.get_forces()
    assert evaluations == [True] * 4
    for _ in range(4):
        atoms.positions[0] += 0.01
        atoms.get_forces()
    assert evaluations[5:] == [False] * 3
