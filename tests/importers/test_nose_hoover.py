"""Our Nosé–Hoover chain beside LAMMPS's `fix nvt`."""

import numpy as np
import pytest
from ase import units

from ase_mmm2d import SlabDynamics, Thermostat, from_lammps
from ase_mmm2d._import.lammps.process import started

SCRIPT = """units metal
boundary p p f
lattice fcc 5.3
region box block 0 3 0 3 -3 6
region film block 0 3 0 3 0 2
create_box 1 box
create_atoms 1 region film
mass 1 39.948
pair_style lj/cut 7.0
pair_coeff 1 1 0.0103 3.4
velocity all create 60 1 mom yes
timestep 0.005
fix heat all nvt temp 40 90 0.1
"""


@pytest.mark.filterwarnings("ignore:in.film")
def test_it_follows_fix_nvt(tmp_path):
    (tmp_path / "in.film").write_text(SCRIPT + "run 200\n")
    atoms = from_lammps(tmp_path / "in.film", tolerance=1e-9)
    with started() as lammps:
        lammps.run(*SCRIPT.splitlines(), "run 200")
        expected = lammps.ask(np.ndarray, "per_atom", "v") / (1000 * units.fs)
    ramp = 90, 1000 * units.fs
    thermostat = Thermostat(40, 100 * units.fs, "nose-hoover", flow=True, ramp=ramp)
    SlabDynamics(atoms, 5 * units.fs, thermostats=[thermostat]).run(200)
    assert atoms.get_velocities() == pytest.approx(expected, abs=2e-5 * np.abs(expected).max())
