"""What counts as heat: atoms at rest, a conserved momentum, ramps, and ASE's other constraints."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import ExternalForce, FixAtoms, FixCartesian, FixedPlane, FixSubsetCom
from ase.md.verlet import VelocityVerlet
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import RigidBonds, SlabDynamics, SlabError, Thermostat, intramolecular_pairs, terms

from ..systems import SLAB, attach, rock_salt
from .systems import FS, gas, rigid_water, warmed
from .test_ensembles import record

RESCALING = "bussi", "nose-hoover"


def crystal(layers=2, repeat=2):
    repulsion = terms.LennardJones({"Na": (0.05, 2.85), "Cl": (0.05, 2.85)}, 7.0, "force")
    return attach(rock_salt(layers, repeat), short_range=repulsion, tolerance=1e-4)


def by_axis(atoms):
    return np.mean(atoms.get_momenta() ** 2 / atoms.get_masses()[:, None], axis=0) / units.kB


def free_chain(count=8):
    atoms = gas(count)
    atoms.calc.set(short_range=atoms.calc.parameters["short_range"][:1])
    return atoms


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESCALING)
@pytest.mark.parametrize("start", ["rest", "flow", "one axis", "ramp from 0 K"])
def test_a_perfect_crystal_gets_heat_along_every_axis(kind, start):
    atoms, flow = crystal(), np.array([0.01 * (start == "flow"), 0, 0])
    atoms.set_velocities(np.tile(flow, (len(atoms), 1)))
    if start == "one axis":
        atoms.set_velocities([0, 0, 0.02] * np.sign(atoms.positions - atoms.positions.mean(0)))
    first = 1e-9 if start == "ramp from 0 K" else 300
    thermostat = Thermostat(first, 40 * FS, kind, ramp=(300, 1000 * FS))
    dynamics = SlabDynamics(atoms, 4 * FS, thermostats=[thermostat], rng=0)
    momentum = atoms.get_momenta().sum(axis=0)
    dynamics.run(2500)
    assert atoms.get_momenta().sum(axis=0) == pytest.approx(momentum, abs=0.01)
    found = record(dynamics, 1500, lambda: by_axis(atoms)).mean(axis=0)
    assert found - flow**2 * atoms.get_masses().mean() / units.kB == pytest.approx(
        [295] * 3, rel=0.2
    )


def test_the_drawn_momenta_are_maxwells_and_keep_the_constraints():
    atoms = rigid_water((6, 6, 6))
    atoms.set_momenta(np.zeros((len(atoms), 3)))
    dynamics = SlabDynamics(atoms, FS, 300, rng=0)
    before = dynamics.get_conserved_energy()
    dynamics.run(0)
    assert dynamics.get_temperature() == pytest.approx(300)
    assert dynamics.get_conserved_energy() == pytest.approx(before)
    velocities, places = (it.reshape(-1, 3, 3) for it in (atoms.get_velocities(), atoms.positions))
    stretching = np.sum(np.diff(velocities, axis=1) * np.diff(places, axis=1), axis=2)
    assert np.abs(stretching).max() < 1e-12
    scaled = atoms.get_momenta().reshape(-1, 3, 3).sum(axis=1) / np.sqrt(18.015 * 300 * units.kB)
    assert (np.mean(scaled**2), np.mean(scaled**4)) == pytest.approx((1, 3), rel=0.2)


def test_only_the_group_at_rest_gets_new_momenta():
    atoms = gas(20)
    atoms.arrays["momenta"][10:] = 0
    given = atoms.get_momenta()
    thermostats = [Thermostat(50, 1, indices=range(10)), Thermostat(700, 1, indices=range(10, 15))]
    dynamics = SlabDynamics(atoms, FS, thermostats=thermostats)
    dynamics.run(0)
    assert np.array_equal(
        np.delete(atoms.get_momenta() - given, range(10, 15), 0), np.zeros((15, 3))
    )
    assert dynamics.get_temperature(range(10, 15)) == pytest.approx(700)


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESCALING)
@pytest.mark.parametrize("speed", [0.0, 0.05])
def test_a_free_film_has_half_kt_in_each_vibration_and_keeps_its_momentum(kind, speed):
    atoms = free_chain(4)
    masses = atoms.get_masses()
    atoms.set_velocities(atoms.get_velocities() - atoms.get_momenta().sum(0) / masses.sum() + speed)
    whole = 3 * masses.sum() * speed**2 / 2
    dynamics = SlabDynamics(atoms, 5 * FS, thermostats=[Thermostat(300, 25 * FS, kind)], rng=0)
    found = record(
        dynamics, 20000, lambda: (atoms.get_kinetic_energy(), dynamics.get_temperature())
    )
    assert found[:, 0].mean() - whole == pytest.approx(4.5 * 300 * units.kB, rel=0.05)
    assert found[:, 1] == pytest.approx((found[:, 0] - whole) / (4.5 * units.kB), abs=1e-3)


@given(
    st.sampled_from(
        [
            (None, 21),
            (FixAtoms([0]), 21),
            (FixCartesian([0, 1], (False, False, True)), 20),
            (FixedPlane([3], (1, 0, 0)), 21),
            (FixSubsetCom([0, 1, 2]), 21),
            (ExternalForce(0, 5, 0.1), 21),
        ]
    ),
    st.sampled_from([(), ("bussi",), ("langevin",), ("bussi", "nose-hoover")]),
)
def test_the_degrees_of_freedom_are_those_that_can_take_heat(held, kinds):
    (constraint, count), atoms = held, free_chain()
    atoms.set_momenta(np.zeros((8, 3)))
    atoms.set_constraint(constraint)
    groups = np.array_split(np.arange(8), max(len(kinds), 1))
    baths = [Thermostat(300, 9.0, kind, it) for kind, it in zip(kinds, groups, strict=False)]
    dynamics = SlabDynamics(atoms, FS, thermostats=baths, rng=0)
    dynamics.run(3)
    if kinds not in ((), ("bussi",)):  # the others change the total momentum
        count = 24 - (constraint.get_removed_dof(atoms) if constraint else 0)
    expected = 2 * atoms.get_kinetic_energy() / (count * units.kB)
    assert dynamics.get_temperature() == pytest.approx(expected, rel=1e-3)


def test_a_lone_particle_and_tethered_atoms_have_all_their_motion_as_heat():
    for atoms in gas(), warmed(attach(Atoms("Ar", cell=[9, 9, 0], pbc=SLAB), charges=[0])):
        assert SlabDynamics(atoms, FS, 300).get_temperature() == pytest.approx(
            atoms.get_temperature()
        )


def ramp(first, last):
    return Thermostat(first, 0.01 * FS, ramp=(last, 100 * FS))


def test_a_ramp_starts_when_it_is_given_and_counts_time():
    dynamics = SlabDynamics(gas(2000), FS, 900, rng=0)
    dynamics.run(150)
    for thermostats, step, expected in (
        ([cooling := ramp(900, 100)], FS, 700),
        ([cooling], FS, 500),
        ([cooling], FS / 2, 400),
        ([ramp(900, 100)], FS, 700),
    ):
        dynamics.thermostats, dynamics.dt = thermostats, step
        dynamics.run(25)
        assert dynamics.get_temperature() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("stop", [30, 50, 80])
def test_a_later_ramp_goes_on_after_a_restart(stop, tmp_path):
    def job(last, restart):
        dynamics = SlabDynamics(gas(), FS, 900, rng=0, restart=restart)
        dynamics.run_until(min(last, 50))
        if last > 50:
            dynamics.thermostats = [ramp(900, 100)]
            dynamics.run_until(last)
        return dynamics.atoms.get_momenta()

    job(stop, tmp_path / "run.restart")
    assert job(110, tmp_path / "run.restart") == pytest.approx(job(110, None))


def test_an_external_force_gives_force_times_time():
    atoms = attach(Atoms("Ar2", [(0, 0, 0), (5, 0, 0)], cell=[20, 20, 0], pbc=SLAB), charges=[0, 0])
    atoms.set_constraint(ExternalForce(0, 1, 0.1))
    dynamics = SlabDynamics(atoms, FS)
    assert np.ptp(record(dynamics, 20, dynamics.get_conserved_energy)) < 1e-12
    assert atoms.get_momenta()[:, 0] == pytest.approx([-2 * FS, 2 * FS])


def wall_with_a_vacancy():
    sheet = 1.4 * np.indices((8, 8, 1)).reshape(3, -1).T[1:]
    atoms = Atoms("C63Ar", [*sheet, (5, 5, 3.5)], cell=[11.2, 11.2, 0], pbc=SLAB)
    atoms.set_constraint([FixAtoms(range(63)), FixedPlane([63], (0, 0, 1))])
    carbon = terms.LennardJones({"C": (0.0024, 3.4), "Ar": (0.01, 3.4)}, 5.0)
    return attach(atoms, charges={"C": 0, "Ar": 0}, short_range=carbon)


def body_with_a_light_site():
    places = [(0, 0, 0), (0.757, 0, 0.586), (-0.757, 0, 0.586), (0, 0, 0.24)]
    atoms = Atoms("OH2X", places, masses=[16, 1, 1, 1e-3], cell=[9, 9, 0], pbc=SLAB)
    atoms.rotate(60, "x")
    atoms.set_constraint(RigidBonds(pairs := intramolecular_pairs([0] * 4)))
    return attach(atoms, charges=[0, 0.557, 0.557, -1.114], exclusions=pairs, external_field=1.0)


@pytest.mark.parametrize("make", [wall_with_a_vacancy, body_with_a_light_site])
def test_a_kick_that_the_constraints_take_back_is_no_blow_up(make):
    SlabDynamics(ours := make(), FS).run(20)
    VelocityVerlet(theirs := make(), FS).run(20)
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-8)
    with pytest.raises(SlabError, match="blown up"):
        SlabDynamics(warmed(make(), 1e5), 1000 * FS).run(5)


@pytest.mark.parametrize("integrator", [SlabDynamics, VelocityVerlet])
@pytest.mark.parametrize("mass", [1e-3, 1e-6])
def test_a_light_site_moves_its_body_as_a_virtual_site_does(integrator, mass):
    atoms = body_with_a_light_site()
    atoms.set_masses([16, 1, 1, mass])
    share, plain = 0.24 / (2 * 0.586), atoms[:3]
    sites = [(0, 1, 2)], (1 - 2 * share, share, share)
    options = {"exclusions": intramolecular_pairs([0] * 3), "external_field": 1.0}
    attach(plain, charges=[-1.114, 0.557, 0.557], virtual_sites=sites, **options)
    for each in atoms, plain:
        each.translate((8.5, 0, 0))
        each.wrap(pbc=(True, False, False))
        integrator(each, 2 * FS).run(20)
    assert atoms.positions[:3] == pytest.approx(plain.positions, abs=1e-6 + mass)


def test_a_thermostat_that_an_observer_has_set_survives_a_restart(tmp_path):
    def job(last, restart):
        dynamics = SlabDynamics(gas(), FS, 900, rng=0, restart=restart)
        dynamics.attach(setattr, -20, dynamics, "thermostats", [ramp(900, 100)])
        dynamics.run_until(last)
        return dynamics.atoms.get_momenta()

    job(50, tmp_path / "run.restart")
    assert job(90, tmp_path / "run.restart") == pytest.approx(job(90, None))


@pytest.mark.parametrize("integrator", [SlabDynamics, VelocityVerlet])
@pytest.mark.parametrize("masses", [None, [40, np.nan]])
def test_an_unknown_mass_is_refused_unless_its_atom_is_fixed(integrator, masses):
    atoms = Atoms("ArX", [(0, 0, 0), (3, 0, 0)], cell=[9, 9, 0], pbc=SLAB)
    if masses:
        atoms.set_masses(masses)
    assert attach(atoms, charges=[1, -1]).get_forces().any()
    with pytest.raises(SlabError, match="needs the mass of atom 1"):
        integrator(atoms, FS).run(1)
    atoms.set_constraint(FixAtoms([1]))
    integrator(atoms, FS).run(3)
    assert atoms.positions[0, 0] > 0
