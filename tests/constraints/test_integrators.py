"""The temperature of rigid water under ASE's thermostats, and the refusal of wrong ones."""

import numpy as np
import pytest
from ase import units
from ase.constraints import ExternalForce, FixBondLengths
from ase.md.andersen import Andersen
from ase.md.langevin import Langevin
from ase.md.nvtberendsen import NVTBerendsen

from ase_mmm2d import SlabError
from examples.common import heat

from .test_bonds import spce

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
STEP = 2 * units.fs


def langevin(atoms, rng):
    return Langevin(atoms, STEP, temperature_K=300, friction=0.02 / units.fs, fixcm=False, rng=rng)


def bussi(atoms, rng):
    return pytest.importorskip("ase.md.bussi").Bussi(atoms, STEP, 300, 20 * units.fs, rng=rng)


def berendsen(atoms, rng):
    return NVTBerendsen(atoms, STEP, temperature_K=300, taut=500 * units.fs)


def andersen(atoms, rng):
    return Andersen(atoms, STEP, 300, 0.02, rng=np.random.RandomState(0))  # as ASE 3.23 wants


def baoab(atoms, rng):
    module = pytest.importorskip("ase.md.langevinbaoab")
    return module.LangevinBAOAB(atoms, STEP, temperature_K=300, T_tau=100 * units.fs, rng=rng)


@pytest.mark.slow
@pytest.mark.parametrize("make", [langevin, bussi])
def test_the_thermostats_that_are_advised_are_right(make):
    atoms, rng = spce((3, 3, 2))[0], np.random.default_rng(0)
    atoms.calc.set(tolerance=1e-3)
    heat(atoms, 300)
    langevin(atoms, rng).run(400)
    temperatures = [atoms.get_temperature() for _ in make(atoms, rng).irun(2500)]
    assert abs(np.mean(temperatures[500:]) - 300) < 20


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("make", [berendsen, andersen, baoab])
def test_the_others_are_refused_every_time(make, is_stored):
    atoms = spce()[0]
    heat(atoms, 300)
    if is_stored:
        atoms.set_constraint(FixBondLengths(atoms.constraints[0].pairs))
    for _ in range(2):
        with pytest.raises(SlabError, match=r"ASE's \w+ .* Use SlabDynamics.*Langevin or Bussi"):
            make(atoms, np.random.default_rng(0)).run(1)


def test_a_force_that_ase_adds_to_the_momenta_is_refused():
    atoms = spce()[0]
    atoms.set_constraint(ExternalForce(0, 3, 0.1))
    assert np.isfinite(atoms.get_forces()).all()
    with pytest.raises(SlabError, match=r"ExternalForce.*SlabDynamics"):
        langevin(atoms, np.random.default_rng(0)).run(1)
