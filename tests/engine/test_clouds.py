"""Gaussian clouds with fixed charges, against the Ewald sum with erfc taken off."""

import numpy as np
import pytest
from ase import Atoms

from ase_mmm2d import SlabError

from ..ewald import COULOMB, rms
from ..systems import SLAB, assert_consistent, attach, evaluate, random_slab
from .charge_solver.dense import unit_fields

SCALES = {(0, 1): 0.0, (2, 3): 0.5, (4, 7): 0.0, (8, 12): 0.3}
EXCLUSIONS = {"exclusions": list(SCALES), "exclusion_scales": list(SCALES.values())}


def cloudy(cell):
    """Points and clouds of mixed widths, of which some touch or coincide, and some are idle."""
    atoms = random_slab(cell, 16)
    for i, step in ((1, 0), (3, 0.2), (6, 0), (10, 0.5)):
        atoms.positions[i] = atoms.positions[i - 1] + (step, 0, 0)
    atoms.arrays["initial_charges"][[7, 12]] = 0
    return atoms, np.resize([0.0, 0.5, 1.0, 2.2], 16)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["hexagonal", "tilted", "tall", "ribbon"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_at_atoms_and_at_points(method, cell, tolerance):
    atoms, widths = cloudy(cell)
    q, points = (
        atoms.get_initial_charges(),
        np.vstack((atoms.positions[:4], [(0, 1, 2), (0, 0, 90)])),
    )
    points = np.delete(points, [0, 1], axis=0)
    attach(
        atoms,
        widths=widths,
        method=method,
        tolerance=tolerance,
        allow_net_charge=True,
        **EXCLUSIONS,
    )
    at_atoms = np.einsum("ijc,j->ic", unit_fields(atoms, widths, scales=SCALES), q)
    assert rms(atoms.get_forces() - q[:, None] * at_atoms[:, 1:]) < tolerance
    assert atoms.get_potential_energy() == pytest.approx(q @ at_atoms[:, 0] / 2, abs=16 * tolerance)
    at_points = np.einsum("ijc,j->ic", unit_fields(atoms, widths, points), q)
    for where, expected in ((None, at_atoms), (points, at_points)):
        assert rms(atoms.calc.get_potentials(atoms, where) - expected[:, 0]) < 10 * tolerance
        assert rms(atoms.calc.get_electric_field(atoms, where) - expected[:, 1:]) < 10 * tolerance


def test_forces_and_stress_with_walls_and_exclusions(method):
    atoms, widths = cloudy("oblique")
    walls = {"lower_wall": (-0.2, np.inf), "upper_wall": (10, 3.0)}
    assert_consistent(
        attach(atoms, widths=widths, method=method, tolerance=1e-10, **walls, **EXCLUSIONS),
        (1, 3, 6, 10),
    )


@pytest.mark.parametrize("distance", [0, 1e-12, 1e-7, 1e-4, 0.01, 0.0100001, 0.03])
def test_opposite_clouds_cancel_smoothly(method, distance):
    """At small r the energy is that of a spring, 2 k r²/(3 √π w³)."""
    atoms = Atoms(
        "X2", [(1, 1, 0), (1 + distance, 1, 0)], charges=[1, -1], cell=[900, 900, 0], pbc=SLAB
    )
    energy, forces = evaluate(atoms, widths=0.5**0.5, method=method, tolerance=1e-10)
    stiffness = 4 * COULOMB / (3 * np.pi**0.5)
    assert energy == pytest.approx(stiffness * distance**2 / 2, rel=1e-3, abs=1e-10)
    assert forces[0, 0] == pytest.approx(stiffness * distance, rel=1e-3, abs=1e-10)


def test_the_profile_is_the_mean_over_the_plane():
    atoms, heights = (
        attach(random_slab("square", 8), widths=np.linspace(0.8, 2, 8)),
        [5, -1, 2.2, 30],
    )
    for height, value in zip(
        heights, atoms.calc.get_potential_profile(atoms, heights), strict=True
    ):
        plane = np.indices((40, 40, 1)).reshape(3, -1).T * 11 / 40 + (0, 0, height)
        assert atoms.calc.get_potentials(atoms, plane).mean() == pytest.approx(value, abs=1e-5)


def test_four_ways_to_give_widths_and_the_array_is_watched():
    atoms = random_slab()
    atoms.new_array("width", np.resize([0.8, 0.0], 24))
    ways = {"Na": 0.8}, atoms.arrays["width"], "width"
    assert len({evaluate(atoms, widths=it)[0] for it in ways}) == 1
    attach(atoms, widths="width").get_forces()
    atoms.arrays["width"][:] = 0.6
    assert atoms.get_potential_energy() == pytest.approx(evaluate(atoms, widths=0.6)[0], abs=1e-5)
    atoms.arrays["width"][3] = -1
    with pytest.raises(SlabError, match="width of atom 3 is -1"):
        atoms.get_forces()
