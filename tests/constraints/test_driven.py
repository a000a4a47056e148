"""Plates against Newton's law, under ASE's integrators, and in files."""

import gc
import pickle
import weakref

import ase.io
import numpy as np
import pytest
from ase import units
from ase.constraints import FixAtoms, FixCartesian
from ase.geometry import find_mic
from ase.md.langevin import Langevin
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS

from ase_mmm2d import (
    Electrode,
    FixVelocity,
    RigidPlate,
    SlabDynamics,
    SlabError,
    Thermostat,
    restore,
    terms,
)

from ..engine.charge_solver.test_response import plates
from ..ewald import COULOMB
from ..systems import attach, random_slab
from .test_bonds import degrees_of_freedom

SPEED, LOAD = 0.01 / units.fs, np.array([0.3, 0.2, -0.1])
PLATE = [0, 1, 2, 5]


def loaded(constraint):
    atoms = random_slab("tilted", 8)
    atoms.set_constraint(constraint)
    return attach(atoms, charges=np.zeros(8), short_range=terms.ConstantForce([0, 5, 7], LOAD))


def test_a_plate_falls_as_one_mass_along_its_free_axis():
    atoms = loaded(plate := RigidPlate(PLATE, (SPEED, 0, None)))
    start, time = atoms.get_positions(), 100 * units.fs
    VelocityVerlet(atoms, time / 50).run(50)
    fall = LOAD[2] * time**2 / atoms.get_masses()[PLATE].sum()
    assert (atoms.positions - start)[PLATE] == pytest.approx(np.tile([1, 0, fall], (4, 1)))
    assert plate.get_force(atoms) == pytest.approx(2 * LOAD)
    assert degrees_of_freedom(atoms) == 4 * 3 + 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RigidPlate, FixVelocity])
def test_under_langevin_the_drive_is_exact_and_the_rest_is_warm(kind):
    atoms = loaded(kind(PLATE, (SPEED, 0, None)))
    atoms.calc.set(short_range=())
    start, rng = atoms.get_positions(), np.random.default_rng(0)
    run = Langevin(
        atoms, units.fs, temperature_K=300, friction=0.2 / units.fs, fixcm=False, rng=rng
    )
    masses = atoms.get_masses()[PLATE]
    energies = [masses @ atoms.get_velocities()[PLATE, 2] ** 2 for _ in run.irun(3000)]
    assert (atoms.positions - start)[PLATE, :2] == pytest.approx(np.tile([30, 0], (4, 1)))
    freedom = 1 if kind is RigidPlate else 4
    assert np.mean(energies) == pytest.approx(freedom * 300 * units.kB, rel=0.15)


def test_a_piston_that_is_an_electrode_rests_where_the_spring_holds_it():
    atoms, sides = plates(3, 12)
    spring = terms.Restraints(sides[1], atoms.positions[sides[1]], 0.01)
    electrodes = [Electrode(sides[0], charge=0.5), Electrode(sides[1], charge=-0.5)]
    attach(atoms, widths=0.55, electrodes=electrodes, short_range=spring)
    atoms.set_constraint([FixAtoms(sides[0]), RigidPlate(sides[1])])
    assert BFGS(atoms, logfile=None).run(1e-6, 100)
    pull = 2 * np.pi * COULOMB * 0.5**2 / atoms.cell.area(2)
    assert atoms.positions[sides[1], 2] == pytest.approx(12 - pull / 0.09, abs=1e-3)


@pytest.mark.parametrize("kind", [RigidPlate, FixVelocity])
def test_a_trajectory_opens_in_plain_ase_and_goes_on(kind, tmp_path):
    atoms = loaded([kind(PLATE, (SPEED, 0, None)), FixCartesian([7], (True, False, False))])
    with VelocityVerlet(atoms, units.fs, trajectory=str(tmp_path / "a.traj")) as dynamics:
        dynamics.run(3)
    again = ase.io.read(tmp_path / "a.traj")
    assert [type(it) for it in again.constraints] == [FixCartesian] * 2
    restore(again)
    pickled = pickle.dumps(atoms)
    assert b"ase_mmm2d._" not in pickled
    twins = [again, pickle.loads(pickled)]
    for each in (atoms, *twins):
        VelocityVerlet(each, units.fs).run(5)
    for twin in twins:
        assert [type(it) for it in twin.constraints] == [kind, FixCartesian]
        assert twin.positions == pytest.approx(atoms.positions, abs=1e-10)


def test_a_wrapped_frame_can_be_loaded():
    atoms = loaded(RigidPlate(PLATE, (SPEED, SPEED, None)))
    frame = atoms.copy()
    frame.translate((5, 4, 1))
    frame.wrap()
    atoms.set_positions(frame.positions)
    assert atoms.positions == pytest.approx(frame.positions)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RigidPlate([]), "is empty"),
        (lambda: RigidPlate([9]), "out of range"),
        (lambda: RigidPlate([True] * 7), "mask for 7"),
        (lambda: RigidPlate([2], (0, 0)), "each of x, y and z"),
        (lambda: RigidPlate([2], (0, np.nan, 0)), "finite"),
        (lambda: [RigidPlate([2, 3]), FixAtoms([3])], "both hold atom 3"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(SlabError, match=message):
        loaded(make()).get_forces()


class Wrapping(VelocityVerlet):
    def step(self, forces=None):
        super().step(forces)
        self.atoms.set_positions(self.atoms.get_positions(wrap=True))


class Repeating(VelocityVerlet):
    """As the Nosé–Hoover chain of ASE 3.26 to 3.29, it sets the positions before and after."""

    def step(self, forces=None):
        self.atoms.set_positions(self.atoms.get_positions())
        super().step(forces)
        self.atoms.set_positions(self.atoms.get_positions())


class Renamed(VelocityVerlet):
    def advance(self):
        atoms = self.atoms
        momenta = atoms.get_momenta() + self.dt / 2 * atoms.get_forces()
        atoms.set_positions(atoms.positions + self.dt * momenta / atoms.get_masses()[:, None])
        atoms.set_momenta(momenta + self.dt / 2 * atoms.get_forces())

    step = advance


class InPieces(VelocityVerlet):
    """It drifts in a loop, from one and the same line."""

    def step(self):
        atoms = self.atoms
        for _ in range(3):
            atoms.set_positions(atoms.positions + self.dt / 3 * atoms.get_velocities())
        atoms.set_momenta(atoms.get_momenta() + self.dt * atoms.get_forces())


class InHalves(VelocityVerlet):
    def step(integrator):
        integrator.dt /= 2
        for _ in range(2):
            super().step()
        integrator.dt *= 2
        integrator.atoms.get_forces()
        integrator.atoms.set_positions(integrator.atoms.get_positions() + 1e-12)


class Nudged(SlabDynamics):
    def step(self):
        self.atoms.set_positions(self.atoms.get_positions() + 1e-12)
        super().step()
        self.atoms.set_positions(self.atoms.get_positions() - 1e-12)


def langevin_of_ours(atoms, step):
    return SlabDynamics(atoms, step, thermostats=[Thermostat(300, 20 * step, "langevin")])


def chain(atoms, step):
    module = pytest.importorskip("ase.md.nose_hoover_chain")
    return module.NoseHooverChainNVT(atoms, step, 300, 100 * units.fs)


@pytest.mark.parametrize(
    "make", [VelocityVerlet, Wrapping, Repeating, Renamed, InPieces, InHalves, Nudged]
)
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_plate_follows_the_clock(make, by_hand):
    atoms = loaded(RigidPlate(PLATE, (10 * SPEED, 0, 0)))
    atoms.set_momenta(np.ones((8, 3)))
    start, dynamics = atoms.positions[PLATE], make(atoms, units.fs)
    for _ in range(100):
        dynamics.step() if by_hand else dynamics.run(1)
    misses = find_mic(atoms.positions[PLATE] - start - (10, 0, 0), atoms.cell, atoms.pbc)[1]
    assert misses.max() < 1e-9


class Checked(FixVelocity):
    def adjust_positions(self, atoms, new):
        super().adjust_positions(atoms, new)
        assert np.isfinite(new).all()


@pytest.mark.parametrize(
    "make", [VelocityVerlet, Renamed, InPieces, InHalves, SlabDynamics, Nudged, langevin_of_ours]
)
@pytest.mark.parametrize("kind", [FixVelocity, Checked])
def test_an_acceleration_may_begin_and_end_in_a_run(make, kind):
    atoms, gain = loaded(plate := kind(PLATE, (0, 0, 0))), 1e-4 / units.fs**2
    atoms.set_momenta(np.ones((8, 3)))
    start, dynamics = atoms.positions[PLATE], make(atoms, units.fs)
    dynamics.attach(setattr, -5, plate, "acceleration", (gain, 0, 0))
    dynamics.attach(setattr, -55, plate, "acceleration", (0, 0, 0))
    dynamics.run(65)
    assert atoms.positions[PLATE] - start == pytest.approx(np.tile([0.125 + 0.05, 0, 0], (4, 1)))
    assert atoms.get_velocities()[PLATE, 0] == pytest.approx(0.005 / units.fs)


def test_a_plate_slides_over_frozen_atoms_under_position_verlet():
    class PositionVerlet(VelocityVerlet):
        def step(self):
            for _ in range(2):
                moves = self.dt / 2 * atoms.get_velocities()
                atoms.set_positions(atoms.positions + moves)

    atoms = loaded([RigidPlate(PLATE, (SPEED, 0, 0)), FixAtoms([3, 4, 6, 7])])
    start = atoms.positions[PLATE, 0]
    PositionVerlet(atoms, units.fs).run(10)
    assert atoms.positions[PLATE, 0] == pytest.approx(start + 0.1)


def test_an_integrator_without_a_step_cannot_accelerate_a_plate():
    class Stepless(VelocityVerlet):
        def move(self):
            self.atoms.set_positions(self.atoms.positions + self.dt * self.atoms.get_velocities())

    atoms = loaded(plate := FixVelocity(PLATE, (SPEED, 0, 0)))
    start, dynamics = atoms.positions[PLATE, 0], Stepless(atoms, units.fs)
    dynamics.move()
    assert atoms.positions[PLATE, 0] == pytest.approx(start + 0.01)
    plate.acceleration = 1.0, 0, 0
    with pytest.raises(SlabError, match="Stepless moves the atoms outside its method step"):
        dynamics.move()


def test_an_acceleration_needs_a_driven_axis():
    plate = FixVelocity(PLATE, (0, 0, None), acceleration=(1, 0, 0))
    for name, value in ("acceleration", (0, 0, 1)), ("velocity", (None, 0, 0)):
        with pytest.raises(SlabError, match="along a free axis"):
            setattr(plate, name, value)
    assert (plate.velocity, plate.acceleration) == ((0, 0, None), (1, 0, 0))


def test_a_plate_lets_go_of_a_finished_run():
    atoms = loaded(RigidPlate(PLATE, (SPEED, 0, None)))
    dynamics = VelocityVerlet(atoms, units.fs)
    dynamics.run(2)
    run = weakref.ref(dynamics)
    del dynamics
    gc.collect()
    assert run() is None


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_langevin_that_would_cool_a_piston_is_refused():
    with pytest.raises(SlabError, match="fixcm=False"):
        Langevin(
            loaded(RigidPlate(PLATE)), units.fs, temperature_K=300, friction=1, fixcm=True
        ).run(1)


def bussi(atoms, step):
    return pytest.importorskip("ase.md.bussi").Bussi(atoms, step, 300, 100 * units.fs)


@pytest.mark.parametrize("make", [bussi, chain])
def test_a_thermostat_that_counts_the_drive_as_heat_is_refused(make):
    atoms = loaded(plate := RigidPlate(PLATE))
    atoms.set_momenta(np.ones((8, 3)))
    dynamics = make(atoms, units.fs)
    if make is bussi or hasattr(dynamics._thermostat, "_ndof"):  # older chains count all atoms
        dynamics.run(2)
    plate.velocity = SPEED, 0, None
    with pytest.raises(SlabError, match=r"driven motion as heat.*SlabDynamics.* or Langevin\."):
        dynamics.run(2)
