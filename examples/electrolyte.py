"""Ions in implicit water between two metal electrodes, against Gouy and Chapman's theory."""

import math

import numpy as np
from ase import Atoms, units
from ase.md.langevin import Langevin
from common import COULOMB, is_quick
from scipy.optimize import brentq

from ase_mmm2d import MMM2DCalculator, Profiles, terms

steps = 200 if is_quick(__doc__) else 60_000
GAP, WIDTH, CLOSEST, WATER, VOLTAGE, KT = 60.0, 60.0, 3.0, 80.0, 0.2, units.kB * 300


rng = np.random.default_rng(0)
sites = (np.indices((4, 4, 6)).reshape(3, -1).T + 0.5) * (WIDTH / 4, WIDTH / 4, GAP / 6)
atoms = Atoms("Na48Cl48", rng.permutation(sites), cell=[WIDTH, WIDTH, GAP], pbc=(True, True, False))
atoms.calc = MMM2DCalculator(
    charges={"Na": 1, "Cl": -1},
    permittivity=WATER,
    lower_wall=(0, math.inf),
    upper_wall=(GAP, math.inf),
    voltage=VOLTAGE,
    short_range=[
        terms.LennardJones({"Na": (KT, 3.5), "Cl": (KT, 3.5)}, 3.5 * 2 ** (1 / 6), shift="energy"),
        terms.HarmonicWall(CLOSEST, "lower", k=1.0),
        terms.HarmonicWall(GAP - CLOSEST, "upper", k=1.0),
    ],
)

dynamics = Langevin(
    atoms, 15 * units.fs, temperature_K=300, friction=5e-4 / units.fs, fixcm=False, rng=rng
)
dynamics.run(steps // 10)
profiles = Profiles(atoms, bin_width=1.0, span=(0, GAP), pressure=False)
dynamics.attach(profiles, interval=20)
dynamics.run(steps)

# Each electrode takes half the voltage: across a layer without ions, then across a diffuse one.
salt = np.mean([density[20:40] for density in profiles.density.values()])
field_per_charge = 4 * np.pi * COULOMB / (WATER * WIDTH**2)
thermal_field = 2 * KT * np.sqrt(8 * np.pi * COULOMB * salt / (WATER * KT))
field = brentq(lambda e: e * CLOSEST + 2 * KT * np.arcsinh(e / thermal_field) - VOLTAGE / 2, 0, 1)
ions = profiles.charge_density * WIDTH**2  # in each bin; each induces its share of the gap
charge = VOLTAGE / GAP / field_per_charge - np.sum(ions * profiles.heights / GAP)
print(f"Charge on the upper electrode {charge:.1f} e")
print(f"Gouy, Chapman and Stern give {field / field_per_charge:.1f} e")

profiles.write("electrolyte.png")
print("Wrote electrolyte.png")
