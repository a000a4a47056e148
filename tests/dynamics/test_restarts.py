"""The same script goes on where it was stopped."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest

from ase_mmm2d import FixVelocity, HoldTension, Profiles, SlabDynamics, SlabError, read_slab, terms

from .job import LAST_STEP, job
from .systems import FS, gas, rigid_water

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("unbroken"))
        return *job(), np.loadtxt("run.log"), ase.io.read("run.traj", ":")


def assert_goes_on(unbroken, trajectory):
    expected, profile, log, frames = unbroken
    dynamics, found = job(trajectory)
    assert dynamics.nsteps == LAST_STEP
    assert dynamics.atoms.positions == pytest.approx(expected.atoms.positions, abs=1e-6)
    assert found == pytest.approx(profile)
    assert np.loadtxt("run.log") == pytest.approx(log, abs=1e-3)
    assert Path("run.log").read_text().count("#") == 1
    options = (
        {}
        if trajectory == "run.traj"
        else {"topology": "run.psf", "normal": "z", "charges": {"O": -0.8476, "H": 0.4238, "Au": 0}}
    )
    stored = read_slab(trajectory, ":", rejoin=False, **options)
    positions = np.array([it.positions for it in frames])
    assert np.array([it.positions for it in stored]) == pytest.approx(positions, abs=0.006)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("name", "trajectory", "saved"),
    [
        ("SIGTERM", "run.traj", 30),
        ("SIGINT", "run.traj", 30),
        ("SIGKILL", "run.traj", 10),
        ("SIGKILL", "run.xtc", 10),
        ("SIGKILL", "run.dcd", 10),
    ],
)
def test_a_killed_job_goes_on(name, trajectory, saved, unbroken):
    if trajectory != "run.traj":
        pytest.importorskip("chemfiles")
    number = int(getattr(signal, name))
    command = [sys.executable, "-m", "tests.dynamics.job", trajectory, str(number), "30"]
    killed = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True
    )
    assert killed.returncode == -number, killed.stderr
    assert f'"step": {saved},'.encode() in np.load("run.restart")["state"].tobytes()
    assert_goes_on(unbroken, trajectory)


def test_an_exit_in_an_observer_saves_the_step(unbroken):
    with pytest.raises(SystemExit):
        job(stop=(24, sys.exit))
    assert_goes_on(unbroken, "run.traj")
    assert_goes_on(unbroken, "run.traj")  # a finished job does nothing more
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_tension_and_the_pressure_go_on():
    def run(last, restart):
        atoms = rigid_water(tolerance=1e-9)
        tether = terms.Restraints([0], atoms.positions[:1], 1.0)
        atoms.calc.set(short_range=[*atoms.calc.parameters["short_range"], tether])
        dynamics = SlabDynamics(atoms, FS, 300, rng=0, restart=restart)
        HoldTension(dynamics, 0.01, 300, 2, np.random.default_rng(0))
        dynamics.attach(profiles := Profiles(atoms), 5)
        dynamics.run_until(last)
        return np.vstack((atoms.positions, atoms.cell)), profiles.normal_pressure

    run(45, "run.restart")
    for found, expected in zip(run(70, "run.restart"), run(70, None), strict=True):
        assert found == pytest.approx(expected, abs=1e-7)


def test_an_edited_acceleration_goes_on():
    def run(last, restart):
        atoms = gas()
        atoms.set_constraint(plate := FixVelocity([0], (0, 0, None)))
        dynamics = SlabDynamics(atoms, FS, restart=restart)
        dynamics.attach(setattr, -3, plate, "acceleration", (0.01, 0, 0))
        dynamics.run_until(last)
        return atoms.positions

    run(10, "run.restart")
    assert run(20, "run.restart") == pytest.approx(run(20, None), abs=1e-12)


def test_it_saves_from_time_to_time(monkeypatch):
    monkeypatch.setattr("ase_mmm2d._dynamics.restarts.journal._SECONDS_BETWEEN_SAVES", 0.0)
    dynamics = SlabDynamics(gas(), FS, restart="run.restart")
    dynamics.attach(lambda: 1 / 0, -7)
    with pytest.raises(ZeroDivisionError):
        dynamics.run(20)
    assert SlabDynamics(gas(), FS, restart="run.restart").nsteps == 6


@pytest.mark.parametrize(
    "fault", ["cut", "flipped", "empty", "count", "cell", "timestep", "frames"]
)
def test_a_wrong_file_is_refused_and_left_as_it_is(fault):
    files = {"restart": "run.restart", "trajectory": "run.traj"}
    SlabDynamics(gas(), FS, **files).run(3)
    data = Path("run.restart").read_bytes()
    at = data.index(b"positions.npy") + 200
    flipped = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
    Path("run.restart").write_bytes(
        {"cut": data[:-9], "flipped": flipped, "empty": b""}.get(fault, data)
    )
    if fault == "frames":
        os.truncate("run.traj", 3000)
    atoms = gas(9 if fault == "count" else 8)
    atoms.cell[0] *= 1 + (fault == "cell")
    before = [Path(it).read_bytes() for it in files.values()]
    with pytest.raises(SlabError, match=r"damaged|other atoms|time step of 1 fs|not the file"):
        SlabDynamics(atoms, FS * (1 + (fault == "timestep")), **files)
    assert [Path(it).read_bytes() for it in files.values()] == before
