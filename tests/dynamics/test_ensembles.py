"""The thermostats give the canonical ensemble, and the conserved energy is conserved."""

import numpy as np
import pytest
from ase import units
from ase.constraints import FixAtoms, FixCartesian

from ase_mmm2d import HoldTension, RigidBonds, SlabDynamics, SlabError, Thermostat

from .systems import FS, KINDS, gas, rigid_water, slit


def kinetic_parts(atoms, members):
    """Of translation along x, y and z, and of rotation, for molecules of three atoms."""
    p, m = atoms.get_momenta()[members], atoms.get_masses()[members]
    moving = (p.reshape(-1, 3, 3).sum(1) ** 2 / m.reshape(-1, 3).sum(1)[:, None]).sum(0) / 2
    return *moving, (p**2 / m[:, None]).sum() / 2 - moving.sum()


def record(dynamics, steps, measure, interval=5):
    values = []
    dynamics.attach(lambda: values.append(measure()), interval)
    dynamics.run(steps)
    return np.array(values)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_rigid_water_is_canonical(kind):
    atoms = rigid_water(scale=0.5, tolerance=1e-3)
    dynamics = SlabDynamics(atoms, 3 * FS, thermostats=[Thermostat(300, 40 * FS, kind)], rng=1)
    dynamics.run(1000)

    def measure():
        whole = np.sum(atoms.get_momenta().sum(axis=0) ** 2) / (2 * atoms.get_masses().sum())
        return *kinetic_parts(atoms, np.arange(54)), -whole

    parts = record(dynamics, 20000, measure) / (units.kB * 300)
    total = parts.sum(axis=1)  # of the 105 degrees of freedom about the centre of mass
    assert total.mean() == pytest.approx(52.5, rel=0.02)
    assert total.var() == pytest.approx(52.5, rel=0.25)
    assert parts[:, 3].mean() == pytest.approx(27, rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_sheared_slit_has_the_temperature_across_its_flow(kind):
    atoms, fluid = slit(speed=5e-4 / FS, scale=0.5, tolerance=1e-3)
    thermostat = Thermostat(300, 40 * FS, kind, fluid, axes=(False, True, True))
    dynamics = SlabDynamics(atoms, 3 * FS, thermostats=[thermostat], rng=1)
    dynamics.run(1000)
    found = record(
        dynamics, 12000, lambda: (dynamics.get_temperature(fluid), *kinetic_parts(atoms, fluid))
    )
    assert found[:, 0].mean() == pytest.approx(300, rel=0.03)
    assert found[:, 2:4].mean() == pytest.approx(9 * units.kB * 300, rel=0.08)
    assert found[:, 4].mean() == pytest.approx(27 * units.kB * 300, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("flow", [False, True])
def test_the_conserved_energy_holds_under_shear_with_electrodes(kind, flow):
    """Verlet's own error falls as the square of the step. Heat or work that is missed would not."""

    def spread(steps):
        atoms, fluid = slit(speed=2e-3 / FS, voltage=1.0, tolerance=1e-6)
        thermostat = Thermostat(300, 20 * FS, kind, fluid, (flow, True, True), flow)
        dynamics = SlabDynamics(atoms, 150 * FS / steps, thermostats=[thermostat], rng=0)
        return np.ptp(record(dynamics, steps, dynamics.get_conserved_energy))

    assert spread(600) < min(0.4 * spread(300), 1e-3)


def test_the_conserved_energy_counts_changes_of_the_area():
    atoms = rigid_water()
    dynamics = SlabDynamics(atoms, 0.5 * FS, 300, rng=0)
    HoldTension(dynamics, 0.02, 300, interval=2, rng=np.random.default_rng(0))
    area = atoms.cell.area(2)
    assert np.ptp(record(dynamics, 300, dynamics.get_conserved_energy)) < 0.01
    assert abs(atoms.cell.area(2) - area) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_groups_have_their_own_temperatures_and_ramps(kind):
    atoms = gas(60)
    atoms.calc.set(short_range=atoms.calc.parameters["short_range"][1:])
    cold = Thermostat(100, 30 * FS, kind, range(30))
    warming = Thermostat(100, 30 * FS, kind, np.arange(60) >= 30, ramp=(500, 10000 * FS))
    dynamics = SlabDynamics(atoms, 5 * FS, thermostats=[cold, warming], rng=0)
    groups = range(30), range(30, 60)
    found = record(dynamics, 4000, lambda: [dynamics.get_temperature(it) for it in groups])
    assert found[50:, 0].mean() == pytest.approx(100, rel=0.05)
    assert found[100:300, 1].mean() == pytest.approx(300, rel=0.07)
    assert found[400:, 1].mean() == pytest.approx(500, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_the_flow_is_left_as_it_is(kind):
    atoms = gas(40)
    atoms.calc.set(short_range=atoms.calc.parameters["short_range"][:1])
    atoms.set_velocities(atoms.get_velocities() + np.array([0.1, 0, 0]))
    momentum = atoms.get_momenta().sum(axis=0)
    thermostat = Thermostat(200, 30 * FS, kind, flow=True)
    dynamics = SlabDynamics(atoms, 5 * FS, thermostats=[thermostat], rng=0)
    assert record(dynamics, 2000, dynamics.get_temperature)[50:].mean() == pytest.approx(
        200, rel=0.05
    )
    assert atoms.get_momenta().sum(axis=0) == pytest.approx(momentum, abs=1e-8)


def test_drift_is_removed_along_the_given_axes():
    atoms = rigid_water()
    thermostat = Thermostat(300, 20 * FS, "langevin")
    dynamics = SlabDynamics(atoms, FS, thermostats=[thermostat], remove_drift=(True, False, True))
    dynamics.run(20)
    x, y, z = np.abs(atoms.get_momenta().sum(axis=0))
    assert max(x, z) < 1e-10 < 1e-6 < y
    expected = 2 * atoms.get_kinetic_energy() / (units.kB * (108 - 2))
    assert dynamics.get_temperature() == pytest.approx(expected)


def test_degrees_of_freedom_of_bodies_anchors_and_parts():
    """Momenta from Maxwell's distribution give any set of atoms the same mean temperature."""
    atoms = gas(12)
    atoms.positions[:7] = [
        (0, 0, 0),
        (1, 0, 0),
        (0, 1, 0),
        (0, 0, 1),
        (4, 0, 0),
        (5, 0, 0),
        (4, 1, 0),
    ]
    body = [(i, j) for i in range(4) for j in range(i)]
    bonds = RigidBonds([*body, (4, 5), (4, 6)])
    atoms.set_constraint([bonds, FixAtoms([4]), FixCartesian([7, 8], (True, False, True))])
    dynamics, rng = SlabDynamics(atoms, FS), np.random.default_rng(0)
    sets = None, range(4), [0], [5, 6], [7, 8], [1, 5, 9]
    found = []
    for _ in range(1500):
        atoms.set_momenta(
            rng.normal(size=(12, 3)) * np.sqrt(units.kB * atoms.get_masses())[:, None]
        )
        found.append([dynamics.get_temperature(it) for it in sets])
    assert np.mean(found, axis=0) == pytest.approx(1, rel=0.08)
    assert dynamics.get_temperature() == pytest.approx(
        2 * atoms.get_kinetic_energy() / 21 / units.kB
    )


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([range(6), range(3, 9)], "overlap in"),
        ([range(4)], "splits a rigid molecule"),
        ([range(70, 75)], "splits a rigid molecule or plate"),
        ([range(54, 70)], "no degree of freedom"),
        ([[500]], "500"),
        ([np.ones(5, dtype=bool)], "mask for 5 atoms"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(SlabError, match=message):
        SlabDynamics(slit()[0], FS, thermostats=[Thermostat(300, 10, indices=it) for it in groups])
