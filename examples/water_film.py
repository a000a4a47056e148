"""A film of rigid SPC/E water: its surface tension, its density and its potential."""

import numpy as np
from ase import Atoms, units
from ase.md.langevin import Langevin
from common import is_quick
from scipy.spatial.transform import Rotation

from ase_mmm2d import MMM2DCalculator, Profiles, RigidBonds, intramolecular_pairs, terms

quick = is_quick(__doc__)
side, layers, steps = (5, 6, 1200) if quick else (8, 8, 100_000)
rng = np.random.default_rng(0)

# SPC/E (Berendsen, Grigera and Straatsma, 1987): O-H 1 Å, at the tetrahedral angle.
molecule = np.array([(0, 0, 0), (2**0.5, 0, 1), (-(2**0.5), 0, 1)]) / 3**0.5
sites = 3.1 * np.indices((side, side, layers)).reshape(3, -1).T
positions = [site + Rotation.from_quat(rng.normal(size=4)).apply(molecule) for site in sites]
atoms = Atoms(
    "OH2" * len(sites), np.vstack(positions), cell=[3.1 * side] * 3, pbc=(True, True, False)
)
atoms.center(vacuum=10, axis=2)

pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
atoms.set_constraint(RigidBonds(pairs))
atoms.calc = MMM2DCalculator(
    charges={"O": -0.8476, "H": 0.4238},
    exclusions=pairs,
    short_range=[
        terms.LennardJones({"O": (0.6502 * units.kJ / units.mol, 3.1656)}, 9.0, tail=True)
    ],
    tolerance=1e-3,
)

# The molecules start at random, so strong friction first takes their heat away.
thermostat = {"temperature_K": 300, "fixcm": False, "rng": rng}
Langevin(atoms, 1 * units.fs, friction=0.05 / units.fs, **thermostat).run(300)
dynamics = Langevin(atoms, 2 * units.fs, friction=0.002 / units.fs, **thermostat)
dynamics.run(steps // 4)
profiles = Profiles(atoms, bin_width=0.4, follow=True)
dynamics.attach(profiles, interval=10)
dynamics.run(3 * steps // 4)

# Beside each is what GROMACS 2026.3 gives for 1,000 molecules; the manual has its method.
core = np.abs(profiles.heights) < 3.1 * layers / 5  # the liquid there is as in bulk
density = profiles.density["O"][core].mean() * 18.015 / units.mol * 1e24
print(f"Density {density:.3f} g/cm³; GROMACS 0.997")
step = profiles.potential[core].mean() - profiles.potential[[0, -1]].mean()
print(f"Potential inside {step:+.2f} V over vacuum; GROMACS -0.604")
tension, error = np.array(profiles.tension) / 2 / (1e-3 * units.J / units.m**2)
print(f"Tension of a face {tension:.1f} ± {error:.1f} mN/m; GROMACS 60.7")
profiles.write("water_film.png")
print("Wrote water_film.png")
