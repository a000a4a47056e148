"""The area under a given tension, against the ideal gas and the stress."""

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.mixing import SumCalculator
from ase.constraints import FixAtoms, FixCartesian, FixInternals
from ase.md.langevin import Langevin

from ase_mmm2d import (
    HoldTension,
    Profiles,
    RigidBonds,
    RigidPlate,
    SlabError,
    intramolecular_pairs,
    terms,
)
from examples.common import heat

from ..constraints.test_bonds import lengths
from ..systems import SLAB, attach, rock_salt
from ..water import water

pytestmark = pytest.mark.filterwarnings("ignore:The run is too short", "ignore::DeprecationWarning")


def langevin(atoms, rng):
    return Langevin(
        atoms, 4 * units.fs, temperature_K=300, friction=0.01 / units.fs, fixcm=False, rng=rng
    )


def chain(atoms, rng):
    module = pytest.importorskip("ase.md.nose_hoover_chain")
    return module.NoseHooverChainNVT(atoms, 4 * units.fs, 300, 100 * units.fs)


@pytest.mark.slow
def test_an_ideal_gas_counts_molecules_and_keeps_them_whole():
    atoms, rng = water((3, 3, 4)), np.random.default_rng(0)
    atoms.set_constraint(RigidBonds(pairs := intramolecular_pairs(np.arange(108) // 3)))
    atoms.wrap()
    before, dynamics = lengths(atoms, pairs), langevin(attach(atoms, charges=np.zeros(108)), rng)
    HoldTension(dynamics, -37 * 300 * units.kB / 100, 300, interval=1, rng=rng)
    areas = [atoms.cell.area(2) for _ in dynamics.irun(3000)]
    assert np.mean(areas[200:]) == pytest.approx(100, rel=0.06)
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("thermostat", "tension"), [(langevin, 0.0), (chain, 0.03)])
def test_a_crystals_stress_settles_at_the_tension(thermostat, tension):
    atoms, rng = rock_salt(2, 2), np.random.default_rng(0)
    repulsion = terms.LennardJones({"Na": (0.05, 2.85), "Cl": (0.05, 2.85)}, 7.0, "force")
    heat(attach(atoms, short_range=repulsion, tolerance=1e-4), 300)
    dynamics = thermostat(atoms, rng)
    HoldTension(dynamics, tension, 300, interval=4, rng=rng)
    dynamics.run(800)
    dynamics.attach(profiles := Profiles(atoms), interval=8)
    dynamics.run(2400)
    assert profiles.tension[0] == pytest.approx(tension, abs=0.004)


def ideal_gas(count, constraint, **options):
    positions = np.random.default_rng(1).random((count, 3)) * 10
    atoms = Atoms(f"Ar{count}", positions, cell=[10] * 3, pbc=SLAB, constraint=constraint)
    return attach(atoms, charges={"Ar": 0}, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraint", "free"),
    [
        (FixAtoms(range(40)), 40),
        (FixCartesian(range(40), (True, False, True)), 60),
        (RigidPlate(range(40)), 40),
        ([FixAtoms(range(0, 40, 2)), RigidBonds(np.arange(40).reshape(-1, 2), 0.5)], 40),
    ],
)
def test_held_atoms_do_not_count(constraint, free):
    atoms, rng = ideal_gas(80, None), np.random.default_rng(0)
    atoms.positions[1:40:2] = atoms.positions[:40:2] + np.array([0.3, 0.4, 0])
    atoms.set_constraint(constraint)
    dynamics = langevin(atoms, rng)
    HoldTension(dynamics, -(free + 1) * 300 * units.kB / 100, 300, interval=1, rng=rng)
    areas = [atoms.cell.area(2) for _ in dynamics.irun(1000)]
    assert np.mean(areas[200:]) == pytest.approx(100, rel=0.07)


def test_anchors_follow_the_area_and_every_frame_has_its_energy(tmp_path):
    atoms, rng = ideal_gas(20, None), np.random.default_rng(0)
    atoms.translate((50, 50, 0))
    anchor = atoms.get_scaled_positions(wrap=False)[0]
    atoms.calc.set(short_range=terms.Restraints([0], atoms.positions[:1], 5.0))
    dynamics = langevin(atoms, rng)
    HoldTension(dynamics, -21 * 300 * units.kB / 150, 300, interval=1, rng=rng)
    with ase.io.Trajectory(tmp_path / "a.traj", "w", atoms) as trajectory:
        dynamics.attach(trajectory.write, 10)
        dynamics.run(400)
    frames = ase.io.read(tmp_path / "a.traj", ":")
    assert all({"energy", "forces"} <= it.calc.results.keys() for it in frames)
    assert np.mean([it.cell.area(2) for it in frames[20:]]) > 120
    [stored] = frames[-1].calc.parameters["short_range"]
    assert stored["positions"][0] == pytest.approx(anchor @ atoms.cell)


@pytest.mark.parametrize(
    ("constraint", "parts", "message"),
    [
        (FixInternals(bonds=[[1.0, [0, 1]]]), [], "FixInternals"),
        (None, [terms.ConstantForce([0], (1, 0, 0))], "along the plane"),
        ([FixAtoms([0, 2]), RigidBonds([(0, 1), (1, 2)])], [], "which are held"),
    ],
)
def test_what_cannot_follow_the_area_is_refused_at_once(constraint, parts, message):
    atoms = ideal_gas(4, None, short_range=parts)
    dynamics = langevin(atoms, np.random.default_rng(0))
    atoms.set_constraint(constraint)
    with pytest.raises(SlabError, match=message):
        HoldTension(dynamics, 0.0, 300)


def test_the_jump_at_a_plain_cutoff_does_not_weigh_in_the_trials():
    """Both terms have the same forces, so they must give the same run."""
    ends = []
    for shift in None, "energy":
        atoms, rng = rock_salt(2, 2), np.random.default_rng(0)
        term = terms.LennardJones({"Na": (0.05, 2.85), "Cl": (0.05, 2.85)}, 4.9, shift)
        dynamics = langevin(attach(atoms, short_range=term), rng)
        HoldTension(dynamics, 0.0, 300, interval=2, rng=rng)
        dynamics.run(100)
        assert atoms.calc.parameters["short_range"][0]["shift"] == shift
        ends.append(atoms.cell.area(2))
    assert ends[0] == pytest.approx(ends[1]) != rock_salt(2, 2).cell.area(2)
    atoms.calc.set(short_range=terms.LennardJones({"Na": (0.05, 2.85)}, 4.9))
    atoms.calc = SumCalculator([atoms.calc])
    with pytest.raises(SlabError, match="shift='energy'"):
        HoldTension(dynamics, 0.0, 300)


@pytest.mark.slow
def test_the_trials_are_at_the_thermostats_temperature():
    atoms, rng = ideal_gas(40, None), np.random.default_rng(0)
    dynamics = langevin(atoms, rng)
    HoldTension(dynamics, -41 * 600 * units.kB / 100, 300, interval=1, rng=rng)
    dynamics.set_temperature(temperature_K=600)
    areas = [atoms.cell.area(2) for _ in dynamics.irun(1500)]
    assert np.mean(areas[200:]) == pytest.approx(100, rel=0.07)
