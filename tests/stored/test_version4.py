"""A restart file of release 0.4.0, and pickled observers of 0.4.2, each after `run(20, …)`."""

import pickle
import shutil
from pathlib import Path

import pytest

from ase_mmm2d import Capacitance, Profiles

from ..analysis.test_capacitance import KELVIN, dynamics_of, tethered


def run(steps, restart):
    atoms = tethered()
    dynamics = dynamics_of(atoms, restart=restart)
    first_step, observers = dynamics.nsteps, (Capacitance(atoms, KELVIN), Profiles(atoms, 1.0))
    for observer in observers:
        dynamics.attach(observer, 5)
    dynamics.run_until(steps)
    return first_step, atoms, *observers


@pytest.mark.filterwarnings("ignore:The (run is too short|atoms have no momenta)")
def test_the_run_goes_on_as_if_it_had_never_stopped(tmp_path):
    shutil.copy(Path(__file__).with_name("version4") / "run.restart", tmp_path)
    first_step, atoms, capacitance, profiles = run(30, tmp_path / "run.restart")
    _, unbroken, its_capacitance, its_profiles = run(30, None)
    assert first_step == 20 and capacitance.samples == profiles.samples == 7
    assert atoms.positions == pytest.approx(unbroken.positions, abs=1e-5)
    assert capacitance.charge == pytest.approx(its_capacitance.charge, abs=1e-6)
    assert profiles.potential == pytest.approx(its_profiles.potential, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_the_pickled_observers_keep_their_sums_and_go_on():
    pytest.importorskip("numpy._core", reason="this NumPy cannot read the arrays of NumPy 2")
    pickled = (Path(__file__).with_name("version4") / "observers.pickle").read_bytes()
    (capacitance, profiles), expected = pickle.loads(pickled), run(20, None)[2:]
    for observer in capacitance, profiles, *expected:
        observer()
    assert capacitance.samples == profiles.samples == 6
    assert capacitance.differential == pytest.approx(expected[0].differential, abs=1e-5)
    assert profiles.potential == pytest.approx(expected[1].potential, abs=1e-4)
