"""The temperature of rigid water under ASE's thermostats, and the warning where it is wrong."""

import contextlib

import numpy as np
import pytest
from ase import units
from ase.md.andersen import Andersen
from ase.md.langevin import Langevin
from ase.md.nvtberendsen import NVTBerendsen

from examples.common import heat

from .test_bonds import spce

pytestmark = pytest.mark.filterwarnings("error:With RigidBonds", "ignore::DeprecationWarning")
STEP = 2 * units.fs


def langevin(atoms, rng):
    return Langevin(atoms, STEP, temperature_K=300, friction=0.02 / units.fs, fixcm=False, rng=rng)


def bussi(atoms, rng):
    return pytest.importorskip("ase.md.bussi").Bussi(atoms, STEP, 300, 20 * units.fs, rng=rng)


def berendsen(atoms, rng):
    return NVTBerendsen(atoms, STEP, temperature_K=300, taut=500 * units.fs)


def andersen(atoms, rng):
    return Andersen(atoms, STEP, 300, 0.02, rng=np.random.RandomState(0))  # as ASE 3.23 wants


@pytest.mark.parametrize(
    ("make", "is_right"), [(langevin, True), (bussi, True), (berendsen, False), (andersen, False)]
)
def test_a_thermostat_is_right_or_warned_of(make, is_right):
    atoms, rng = spce((3, 3, 2))[0], np.random.default_rng(0)
    atoms.calc.set(tolerance=1e-3)
    heat(atoms, 300)
    langevin(atoms, rng).run(400)
    with contextlib.nullcontext() if is_right else pytest.warns(match="Use Langevin or Bussi"):
        temperatures = [atoms.get_temperature() for _ in make(atoms, rng).irun(2500)]
    mean = np.mean(temperatures[500:])
    assert abs(mean - 300) < 20 if is_right else mean < 280


def test_an_integrator_that_never_asks_the_constraints_is_warned_of():
    module, atoms = pytest.importorskip("ase.md.langevinbaoab"), spce()[0]
    options = {"temperature_K": 300, "T_tau": 100 * units.fs, "rng": np.random.default_rng(0)}
    with pytest.warns(UserWarning, match="LangevinBAOAB"):
        module.LangevinBAOAB(atoms, STEP, **options).run(1)
