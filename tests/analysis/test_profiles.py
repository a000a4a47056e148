"""Profiles against mechanics, the stress, and series whose errors are known."""

import pickle

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.calculators.lj import LennardJones
from ase.calculators.singlepoint import SinglePointCalculator
from ase.constraints import FixAtoms, FixLinearTriatomic, Hookean
from ase.md.langevin import Langevin
from ase.md.velocitydistribution import Stationary
from ase.md.verlet import VelocityVerlet
from scipy.signal import lfilter

from ase_mmm2d import MMM2DCalculator, Profiles, RigidBonds, SlabError, intramolecular_pairs, terms
from ase_mmm2d._analysis.correlated import Series
from ase_mmm2d._slab.working_state import WorkingState
from examples.common import heat

from ..constraints.test_bonds import spce
from ..engine.charge_solver.test_conductors import capacitor, fcc111, held
from ..systems import SLAB, attach, random_slab, rock_salt

pytestmark = pytest.mark.filterwarnings("ignore:The run is too short", "ignore::DeprecationWarning")


def tension_of(atoms):
    normal = np.cross(*atoms.cell[atoms.pbc])
    area, stress = np.linalg.norm(normal), atoms.get_stress(voigt=False, include_ideal_gas=True)
    along = normal @ stress @ normal / area**2
    return ((np.trace(stress) - along) / 2 - along) * atoms.get_volume() / area


def thermostat(atoms, kelvin, step=2):
    rng = np.random.default_rng(0)
    return Langevin(
        atoms, step * units.fs, temperature_K=kelvin, friction=0.01 / units.fs, fixcm=False, rng=rng
    )


@pytest.mark.parametrize(("axes", "tail"), [((0, 1, 2), True), ((2, 0, 1), False)])
def test_it_integrates_to_the_tension_that_the_stress_gives(axes, tail):
    error = 1e-6 if tail else 1e-8  # a tail's grid leaves a net force, which the two count apart
    atoms = spce()[0]
    atoms.calc.set(
        tolerance=1e-8, short_range=terms.LennardJones({"O": (0.0067, 3.17)}, 6, tail=tail)
    )
    atoms.positions, atoms.cell, atoms.pbc = (
        atoms.positions[:, axes],
        atoms.cell[axes,][:, axes],
        atoms.pbc[axes,],
    )
    atoms.rotate(25, (1, 2, 3), rotate_cell=True)
    profiles, expected = Profiles(atoms, 0.3), []
    for seed in range(3):
        heat(atoms, 300, seed)
        atoms.set_cell(atoms.cell * 1.02)
        atoms.translate((seed, 2 * seed, -3 * seed))
        profiles()
        expected.append(tension_of(atoms))
    assert profiles.tension[0] == pytest.approx(np.mean(expected), abs=error)
    difference = profiles.normal_pressure - profiles.tangential_pressure
    assert difference.sum() * 0.3 == pytest.approx(np.mean(expected), abs=error)


@pytest.mark.slow
def test_the_normal_pressure_is_flat_through_a_film_and_zero_outside():
    atoms = spce((3, 3, 4))[0]
    atoms.calc.set(tolerance=1e-3)
    thermostat(atoms, 300).run(1000)
    Stationary(atoms)
    dynamics = VelocityVerlet(atoms, 2 * units.fs)  # a thermostat's kicks average out slowly
    dynamics.attach(profiles := Profiles(atoms, 2.0, follow=True), interval=3)
    dynamics.run(6000)
    kinetic = 3 * profiles.density["O"].max() * 300 * units.kB  # 4,000 bar, which must cancel
    assert np.abs(profiles.normal_pressure).max() < 0.03 * kinetic
    assert profiles.normal_pressure[[0, -1]] == pytest.approx([0, 0], abs=1e-12)
    assert profiles.density["H"].sum() * 2.0 * atoms.cell.area(2) == pytest.approx(72)


def test_a_gas_between_soft_walls_has_its_pressure():
    atoms = Atoms(
        "He50", np.random.default_rng(0).uniform(0, 10, (50, 3)), cell=[10, 10, 0], pbc=SLAB
    )
    walls = terms.HarmonicWall(0, "lower", 1.0), terms.HarmonicWall(10, "upper", 1.0)
    dynamics = thermostat(attach(atoms, charges={"He": 0}, short_range=walls), 300, 3)
    dynamics.run(200)
    dynamics.attach(profiles := Profiles(atoms, 2.0), interval=10)
    dynamics.run(6000)
    ideal = 50 * 300 * units.kB / (100 * (10 + np.sqrt(2 * np.pi * 300 * units.kB)))
    inside = (profiles.heights > 0) & (profiles.heights < 10)
    for pressure in (profiles.normal_pressure, profiles.tangential_pressure):
        assert pressure[inside] == pytest.approx(ideal, rel=0.12)


def test_between_plates_it_is_the_force_on_one():
    atoms, sides = capacitor(fcc111("Au", (2, 2, 2)))
    load = terms.ConstantForce(sides[1], (0, 0, -0.1))
    attach(atoms, electrodes=held(sides, 2.0), widths={"Au": 0.55}).set_constraint(
        FixAtoms(sides[0])
    )
    force = atoms.get_forces(False)[sides[1], 2].sum()
    atoms.calc.set(short_range=load)
    (profiles := Profiles(atoms))()
    gap = (profiles.heights > 13.5) & (profiles.heights < 17.5)
    assert profiles.normal_pressure[gap] == pytest.approx(force / atoms.cell.area(2), abs=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"external_field": 0.1, "widths": 1.0}, {"lower_wall": (-9, np.inf)}]
)
def test_the_potential_is_right_as_the_range_grows(options):
    atoms = attach(random_slab(), **options)
    profiles = Profiles(atoms, pressure=False, follow=False)
    frames = [atoms.copy() for _ in range(3)]
    for frame, lift in zip(frames, (0, 30, -8), strict=True):
        frame.translate((0, 0, lift))
        profiles(frame)
    heights = profiles.heights.clip(-9 if "lower_wall" in options else -np.inf, None)
    expected = [atoms.calc.get_potential_profile(frame, heights) for frame in frames]
    assert profiles.potential == pytest.approx(np.mean(expected, axis=0), abs=1e-8)


def test_it_follows_a_drifting_film_and_its_flow():
    atoms = attach(random_slab())
    atoms.set_velocities(np.tile([0.1, 0, 0.2], (24, 1)))
    once, always = Profiles(atoms, follow=True), Profiles(atoms, follow=True)
    once()
    for _ in range(3):
        atoms.translate((0, 0, 7.77))
        always()
    assert always.density["Na"] == pytest.approx(once.density["Na"])
    assert always.potential == pytest.approx(once.potential)
    assert np.allclose(always.velocity[always.density["Cl"] > 0], [0.1, 0, 0.2])


def test_it_never_changes_the_run_and_stored_frames_give_the_same(tmp_path):
    ends = []
    for is_watched in (False, True):
        atoms = spce()[0]
        atoms.calc.set(short_range=LennardJones(sigma=1.0, epsilon=0.001, rc=3.0))
        with VelocityVerlet(atoms, units.fs, trajectory=str(tmp_path / "a.traj")) as dynamics:
            if is_watched:
                dynamics.attach(live := Profiles(atoms))
            dynamics.run(6)
        ends.append(atoms.positions)
    assert np.array_equal(*ends)
    later = Profiles(atoms)
    for frame in ase.io.read(tmp_path / "a.traj", ":"):
        later(frame)
    assert later.tension[0] == pytest.approx(live.tension[0], abs=1e-6)


@pytest.mark.parametrize(("memory", "count"), [(0.0, 300), (0.9, 3000), (0.98, 9000)])
def test_the_standard_error_allows_for_correlation(memory, count):
    errors, rng = [], np.random.default_rng(0)
    for _ in range(12):
        series = Series()
        for value in lfilter([1], [1, -memory], rng.normal(size=count)).tolist():
            series.add(value)
        errors.append(series.estimate().error)
    assert len(series._blocks) <= 2048
    assert np.mean(errors) == pytest.approx(1 / (1 - memory) / np.sqrt(count), rel=0.15)


def test_a_short_run_is_warned_of_and_a_stray_atom_takes_no_memory(tmp_path):
    atoms = attach(random_slab() + Atoms("He", [(0, 0, 1e7)]))
    profiles = Profiles(atoms)
    with pytest.warns(UserWarning, match="too far out"):
        profiles()
    assert len(profiles.heights) <= 50_000
    with pytest.warns(UserWarning, match="too short"):
        assert np.isnan(profiles.tension[1])
    for name in ("a.csv", "a.png"):
        profiles.write(tmp_path / name)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert table["normal_pressure_bar"] == pytest.approx(profiles.normal_pressure / units.bar)
    assert "too short" in profiles.summary()


def test_bad_input():
    atoms = random_slab()
    atoms.calc = SinglePointCalculator(atoms)
    with pytest.raises(SlabError, match="with an MMM2DCalculator"):
        Profiles(atoms)
    atoms.calc = MMM2DCalculator()
    for call, message in (
        (lambda: Profiles(atoms, 0), "bin_width"),
        (lambda: Profiles(atoms, span=(3, 1)), "must rise"),
        (lambda: Profiles(atoms).potential, "no sample"),
        (lambda: Profiles(atoms, pressure=False).tension, "pressure=False"),
        (lambda: Profiles(atoms).write("a.doc"), "use .csv"),
    ):
        with pytest.raises(SlabError, match=message):
            call()


def correlated(rng, memory, count):
    """Of unit variance, and settled from its start."""
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=count + 999))[999:]


@pytest.mark.parametrize(("slow", "memory"), [(0.0, 0.0), (0.2, 0.97), (0.4, 0.9), (3.0, 0.9)])
def test_two_standard_errors_cover_the_mean_with_a_slow_part_behind_the_noise(slow, memory):
    rng, estimates = np.random.default_rng(0), []
    for _ in range(200):
        series = Series()
        for value in (rng.normal(size=2000) + slow * correlated(rng, memory, 2000)).tolist():
            series.add(value)
        estimates.append(series.estimate())
    means, errors, _ = np.transpose(estimates)
    truth = np.sqrt((1 + slow**2 * (1 + memory) / (1 - memory)) / 2000)
    assert errors.mean() == pytest.approx(truth, rel=0.12)
    assert np.mean(np.abs(means) < 2 * errors) > 0.9


def test_a_series_that_drifts_or_is_short_is_not_relied_on():
    rng = np.random.default_rng(0)
    for values, is_reliable in (
        (correlated(rng, 0.5, 1000), True),
        (correlated(rng, 0.98, 1000), False),
        (rng.normal(size=1000) + np.linspace(0, 2, 1000), False),
    ):
        series = Series()
        for value in values.tolist():
            series.add(value)
        assert series.estimate().is_reliable == is_reliable


def gas(constraint=None):
    atoms = Atoms("CO", [(1, 1, 0.3), (1, 1, 1.4)], cell=[3, 3, 0], pbc=SLAB).repeat((20, 20, 1))
    atoms.set_constraint(constraint)
    return attach(atoms, charges={"C": 0, "O": 0})


def test_frames_without_momenta_take_a_temperature():
    """Upright rotors turn in the plane alone, so they press on it with 3/2 of their centres."""
    thermal = 400 * 300 * units.kB / 3600
    free = Profiles(gas(), 1.0, temperature_K=300)
    rigid = Profiles(gas(RigidBonds(np.arange(800).reshape(-1, 2))), 1.0, temperature_K=300)
    free()
    for _ in range(20):
        rigid()
    assert free.normal_pressure.sum() == pytest.approx(2 * thermal)
    assert free.tangential_pressure.sum() == pytest.approx(2 * thermal)
    assert rigid.tangential_pressure.sum() == pytest.approx(2 * thermal, rel=0.04)
    assert rigid.normal_pressure.sum() == pytest.approx(-thermal, rel=0.1)
    assert not rigid.velocity.any()


def test_frames_without_momenta_or_temperature_give_all_but_the_pressure():
    profiles = Profiles(atoms := gas(), 1.0)
    with pytest.warns(UserWarning, match="at 0 K"):
        profiles()
    atoms.rattle(0.01)
    with pytest.warns(UserWarning, match="no pressure.*temperature_K"):
        profiles(atoms.copy())
    with pytest.raises(SlabError, match="temperature_K"):
        _ = profiles.tension
    assert np.isnan(profiles.normal_pressure).all()
    assert profiles.density["C"].sum() * 3600 == pytest.approx(400)
    assert "unknown" in profiles.summary()


def test_even_one_frame_without_momenta_is_not_taken_to_be_at_rest():
    profiles = Profiles(atoms := gas(), 1.0)
    with pytest.warns(UserWarning, match="no pressure"):
        profiles(atoms.copy())
    with pytest.raises(SlabError, match="temperature_K"):
        _ = profiles.tension


def sampled(atoms, **options):
    profiles = Profiles(atoms, temperature_K=0, **options)
    profiles()
    return profiles


@pytest.mark.parametrize(("sign", "wall"), [(1, "lower_wall"), (-1, "upper_wall")])
def test_beside_a_metal_the_tension_is_half_that_with_real_images(sign, wall):
    atoms = rock_salt()
    atoms.rattle(0.1)
    atoms.positions[:, 2] = 7 + sign * (atoms.positions[:, 2] - atoms.positions[:, 2].min() + 1.5)
    images = atoms.copy()
    images.positions[:, 2] = 14 - images.positions[:, 2]
    images.set_initial_charges(-atoms.get_initial_charges())
    whole = sampled(attach(atoms + images))
    half = sampled(attach(atoms, **{wall: (7.0, np.inf)}))
    assert half.tension[0] == pytest.approx(whole.tension[0] / 2, abs=1e-6)
    at_the_wall = [
        np.interp(7 + sign * 0.5, it.heights, it.normal_pressure) for it in (half, whole)
    ]
    assert at_the_wall[0] == pytest.approx(at_the_wall[1], abs=1e-6)


def test_between_two_image_walls_the_tension_and_the_normal_pressure_are_refused():
    profiles = sampled(attach(rock_salt(), lower_wall=(-9, np.inf), upper_wall=(50, 5.0)))
    with pytest.raises(SlabError, match="two image walls"):
        _ = profiles.tension
    with pytest.raises(SlabError, match="two image walls"):
        _ = profiles.normal_pressure
    assert "unknown" in profiles.summary()
    assert np.isfinite(profiles.tangential_pressure).all()


@pytest.mark.parametrize("height", [-3000, 3000])
def test_an_evaporated_atom_moves_neither_the_film_nor_its_tension(height):
    film = fcc111("Au", (4, 4, 4), a=4.08)
    gold = terms.LennardJones({"Au": (0.229, 2.629)}, 9.0, tail=True)
    alone, both = (
        sampled(attach(it, charges={"Au": 0}, short_range=gold), follow=True, span=(-9, 9))
        for it in (film.copy(), Atoms("Au", [(0, 0, height)], cell=film.cell, pbc=SLAB) + film)
    )
    assert both.density["Au"] == pytest.approx(alone.density["Au"])
    assert both.normal_pressure == pytest.approx(alone.normal_pressure, abs=1e-5)
    assert both.tension[0] == pytest.approx(alone.tension[0], rel=1e-3)


def test_ases_straight_molecules_count_and_unknown_constraints_are_refused():
    atoms = molecule("CO2", cell=[5, 5, 5], pbc=SLAB)[[1, 0, 2]]
    atoms.rotate(80, "x")
    atoms, pairs = atoms.repeat(2), intramolecular_pairs(np.arange(24) // 3)
    attach(atoms, charges={"C": 0.7, "O": -0.35}, exclusions=pairs)
    atoms.set_constraint(RigidBonds(pairs))
    expected = tension_of(atoms)
    atoms.set_constraint(FixLinearTriatomic(np.arange(24).reshape(-1, 3)))
    assert sampled(atoms).tension[0] == pytest.approx(expected, abs=1e-6)
    atoms.set_constraint(Hookean(0, 5, 1.0, 1.0))
    with pytest.warns(UserWarning, match="Hookean"), pytest.raises(SlabError, match="Hookean"):
        _ = sampled(atoms).tension


def test_a_pickle_goes_on_sampling():
    atoms = attach(random_slab())
    heat(atoms, 300)
    profiles = Profiles(atoms, follow=True)
    profiles()
    pickled = pickle.dumps(profiles)
    assert b"ase_mmm2d._" not in pickled
    twin = pickle.loads(pickled)
    atoms.rattle(0.3)
    for it in (profiles, twin):
        it(atoms)
    assert twin.tension == pytest.approx(profiles.tension, abs=1e-6)
    assert twin.potential == pytest.approx(profiles.potential)


def test_solved_charges_are_not_solved_again(monkeypatch):
    atoms, sides = capacitor(fcc111("Au", (2, 2, 2)))
    attach(atoms, electrodes=held(sides, 2.0), widths={"Au": 0.55})
    solved = sampled(atoms, pressure=False)
    atoms.get_forces()
    monkeypatch.setattr(WorkingState, "evaluate", None)
    assert sampled(atoms, pressure=False).potential == pytest.approx(solved.potential, abs=1e-5)
