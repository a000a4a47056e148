"""A film of rigid SPC/E water: its surface tension, its density and its potential."""

import numpy as np
from ase import Atoms, units
from common import is_quick
from scipy.spatial.transform import Rotation

from ase_mmm2d import MMM2DCalculator, Profiles, RigidBonds, SlabDynamics, intramolecular_pairs
from ase_mmm2d.terms import LennardJones

side, layers, steps = (5, 6, 8000) if is_quick(__doc__) else (8, 8, 250_000)

# 1. The molecules
rng = np.random.default_rng(0)
molecule = np.array([(0, 0, 0), (2**0.5, 0, 1), (-(2**0.5), 0, 1)]) / 3**0.5  # O, H, H
sites = 3.1 * np.indices((side, side, layers)).reshape(3, -1).T
positions = [site + Rotation.from_quat(rng.normal(size=4)).apply(molecule) for site in sites]
atoms = Atoms("OH2" * len(sites), np.vstack(positions))
atoms.cell = [3.1 * side, 3.1 * side, 0]
atoms.pbc = True, True, False

# 2. The model
pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
atoms.set_constraint(RigidBonds(pairs))
oxygens = LennardJones({"O": (0.6502 * units.kJ / units.mol, 3.1656)}, cutoff=9.0, tail=True)
atoms.calc = MMM2DCalculator(
    charges={"O": -0.8476, "H": 0.4238}, exclusions=pairs, short_range=[oxygens], tolerance=1e-3
)

# 3. The run
dynamics = SlabDynamics(atoms, 2 * units.fs, temperature_K=300, rng=rng)
dynamics.run(max(steps // 10, 600))
profiles = Profiles(atoms, bin_width=0.4, follow=True)
dynamics.attach(profiles, interval=20)
dynamics.run(steps)

# 4. The results
core = np.abs(profiles.heights) < 3.1 * layers / 5  # the liquid there is as in bulk
density = profiles.density["O"][core].mean() * 18.015 / units.mol * 1e24
step = profiles.potential[core].mean() - profiles.potential[[0, -1]].mean()
tension, error = np.array(profiles.tension) / 2 / (1e-3 * units.J / units.m**2)
print(f"Density {density:.3f} g/cm³; GROMACS 0.997")
print(f"Potential inside {step:+.2f} V over vacuum; GROMACS -0.604")
print(f"Tension of a face {tension:.1f} ± {error:.1f} mN/m; GROMACS 60.7")
profiles.write("water_film.png")
print("Wrote water_film.png")
