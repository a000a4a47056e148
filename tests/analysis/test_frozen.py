"""Forces within frozen walls are no pressure, whatever they are."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import fcc111
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms, FixCartesian
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import (
    Electrode,
    FixVelocity,
    HoldTension,
    RigidPlate,
    SlabDynamics,
    SlabError,
    terms,
)

from ..ewald import COULOMB
from ..systems import SLAB, attach, rock_salt
from .test_profiles import sampled, tension_of

pytestmark = pytest.mark.filterwarnings("ignore:The run is too short")
SIZES = {"C": (0.0024, 3.37), "Na": (0.0043, 2.58), "Cl": (0.0043, 4.4)}
HOLDS = FixAtoms, FixCartesian, RigidPlate, lambda it: FixVelocity(it, (0, 0, 0))


def slit(hold=FixAtoms, seed=0):
    """Two rough sheets 8 Å apart, and four ions."""
    sheet = 1.5 * np.indices((6, 6, 1)).reshape(3, -1).T
    ions = [(1, 1, 3.5), (4, 2, 4.5), (6, 6, 4), (2, 5, 4)]
    atoms = Atoms(
        "C72Na2Cl2", [*sheet, *(sheet + np.array([0, 0, 8])), *ions], cell=[9, 9, 20], pbc=SLAB
    )
    atoms.rattle(0.1, seed=seed)
    atoms.set_constraint(hold(np.arange(72)))
    return atoms


@pytest.mark.slow
@given(st.sampled_from(HOLDS), st.booleans(), st.integers(0, 9))
def test_terms_between_frozen_atoms_change_no_profile(hold, tail, seed):
    ring = [(0, 1), (1, 2), (2, 8)]
    within = [
        terms.LennardJones(SIZES, 9.0, tail=tail, exclusion_scales=[0.0, 0.5, 1.0]),
        terms.HarmonicBonds([*ring, (0, 72)], [5.0, 6.0, 7.0, 0.1], 1.0),
        terms.HarmonicAngles([(0, 1, 2)], 3.0, 100.0),
    ]
    without = [
        terms.LennardJones(SIZES | {("C", "C"): (0, 1)}, 9.0, tail=tail),
        terms.HarmonicBonds([(0, 72)], 0.1, 1.0),
    ]
    options = {"charges": {"C": 0, "Na": 1, "Cl": -1}, "exclusions": ring}
    found, expected = (
        sampled(attach(slit(hold, seed), short_range=it, **options)) for it in (within, without)
    )
    assert found.tension[0] == pytest.approx(expected.tension[0], abs=1e-6)
    assert found.normal_pressure == pytest.approx(expected.normal_pressure, abs=1e-6)
    assert found.tangential_pressure == pytest.approx(expected.tangential_pressure, abs=1e-6)


@pytest.mark.parametrize("widths", [0.0, 0.8])
def test_the_tension_on_an_ionic_base_is_the_stress_less_that_of_the_base_alone(widths):
    atoms = rock_salt()
    atoms.rattle(0.1)
    options = {"short_range": LennardJones(sigma=2.5, epsilon=0.05, rc=6.0), "widths": widths}
    is_low = atoms.positions[:, 2] < atoms.positions[:, 2].mean()
    expected = tension_of(attach(atoms, **options)) - tension_of(attach(atoms[is_low], **options))
    atoms.set_constraint(FixAtoms(mask=is_low))
    assert sampled(atoms).tension[0] == pytest.approx(expected, abs=1e-6)


def test_a_lone_pinned_ion_counts_as_the_others_do():
    atoms = attach(rock_salt())
    expected = tension_of(atoms)
    atoms.set_constraint(FixAtoms([3]))
    assert sampled(atoms).tension[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("are_electrodes", [False, True])
def test_two_frozen_plates_still_pull_on_each_other(are_electrodes):
    plate = fcc111("Au", (3, 3, 1))
    atoms = plate + plate
    atoms.positions[9:, 2] += 15
    atoms.set_constraint(FixAtoms(range(18)))
    options = {"charges": np.repeat([0.1, -0.1], 9)}
    if are_electrodes:
        sides = Electrode(range(9), charge=0.9), Electrode(range(9, 18), charge=-0.9)
        options = {"electrodes": sides, "widths": 0.55}
    profiles = sampled(attach(atoms, short_range=terms.LennardJones({"Au": (1, 3)}, 6), **options))
    expected = -2 * np.pi * COULOMB * (0.9 / atoms.cell.area(2)) ** 2
    assert np.interp(7, profiles.heights, profiles.normal_pressure) == pytest.approx(expected)


def test_so_do_two_that_are_close_if_atoms_move_between_them():
    plate = fcc111("Au", (3, 3, 1))
    atoms = plate + plate + Atoms("Ar", [(0, 0, 2)])
    atoms.positions[9:18, 2] += 4
    atoms.set_constraint(FixAtoms(range(18)))
    profiles = sampled(attach(atoms, charges=[0.1] * 9 + [-0.1] * 9 + [0]))
    expected = atoms.get_forces(apply_constraint=False)[9:18, 2].sum() / atoms.cell.area(2)
    assert np.interp(3, profiles.heights, profiles.normal_pressure) == pytest.approx(expected)


def test_a_plate_that_moves_keeps_its_forces_on_a_fixed_wall():
    atoms = slit()[:72]
    atoms.set_constraint([FixAtoms(range(36)), piston := RigidPlate(range(36, 72))])
    carbon = terms.LennardJones({"C": SIZES["C"]}, 10.0)
    profiles = sampled(attach(atoms, charges={"C": 0}, short_range=carbon))
    found = np.interp(4, profiles.heights, profiles.normal_pressure)
    assert found == pytest.approx(piston.get_force(atoms)[2] / 81, rel=1e-3)


@pytest.mark.parametrize("hold", HOLDS)
def test_no_tension_is_held_across_a_wall(hold):
    atoms = attach(slit(hold), charges={"C": 0, "Na": 1, "Cl": -1})
    with pytest.raises(SlabError, match="would stretch a frozen wall"):
        HoldTension(SlabDynamics(atoms, units.fs, 300), 0.0, 300)
