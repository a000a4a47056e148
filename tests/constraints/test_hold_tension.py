"""The area under a given tension, against the ideal gas and the stress."""

import numpy as np
import pytest
from ase import units
from ase.md.langevin import Langevin

from ase_mmm2d import HoldTension, Profiles, RigidBonds, intramolecular_pairs, terms
from examples.common import heat

from ..systems import attach, rock_salt
from ..water import water
from .test_bonds import lengths

pytestmark = pytest.mark.filterwarnings("ignore:The run is too short", "ignore::DeprecationWarning")


def langevin(atoms, rng):
    return Langevin(
        atoms, 4 * units.fs, temperature_K=300, friction=0.01 / units.fs, fixcm=False, rng=rng
    )


def chain(atoms, rng):
    module = pytest.importorskip("ase.md.nose_hoover_chain")
    return module.NoseHooverChainNVT(atoms, 4 * units.fs, 300, 100 * units.fs)


def test_an_ideal_gas_counts_molecules_and_keeps_them_whole():
    atoms, rng = water((3, 3, 4)), np.random.default_rng(0)
    atoms.set_constraint(RigidBonds(pairs := intramolecular_pairs(np.arange(108) // 3)))
    atoms.wrap()
    before, dynamics = lengths(atoms, pairs), langevin(attach(atoms, charges=np.zeros(108)), rng)
    HoldTension(dynamics, -37 * 300 * units.kB / 100, 300, interval=1, rng=rng)
    areas = [atoms.cell.area(2) for _ in dynamics.irun(3000)]
    assert np.mean(areas[200:]) == pytest.approx(100, rel=0.06)
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-10)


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
