"""Brine in a slit, sheared between two plates under a load: its flow, and its viscosity."""

import numpy as np
from ase import Atoms, units
from ase.build import fcc100
from ase.md.langevin import Langevin
from common import is_quick
from scipy.spatial.transform import Rotation

from ase_mmm2d import MMM2DCalculator, Profiles, RigidBonds, RigidPlate, intramolecular_pairs, terms

side, layers, steps, speed = (5, 5, 2000, 500) if is_quick(__doc__) else (7, 8, 60_000, 50)
speed *= units.m / units.second
rng = np.random.default_rng(0)

# SPC/E water on a grid, with an ion in place of one molecule in 25.
molecule = np.array([(0, 0, 0), (2**0.5, 0, 1), (-(2**0.5), 0, 1)]) / 3**0.5
sites = rng.permutation(3.1 * np.mgrid[:side, :side, 1 : layers + 1].reshape(3, -1).T)
ions = 2 * (len(sites) // 50)
turned = [site + Rotation.from_quat(rng.normal(size=4)).apply(molecule) for site in sites[ions:]]
water = Atoms("OH2" * len(turned), np.vstack(turned))
lower = fcc100("Pt", (side, side, 1), a=3.1 * 2**0.5)
upper = lower.copy()
upper.translate((0, 0, 3.1 * (layers + 1)))
atoms = lower + upper + water + Atoms("NaCl" * (ions // 2), sites[:ions])
plates = np.arange(2 * len(lower)).reshape(2, -1)

pairs = plates.size + intramolecular_pairs(np.arange(len(water)) // 3)
types = {"O": (0.00674, 3.166), "Na": (0.00434, 2.583), "Cl": (0.00434, 4.401)}
walls = {("Pt", name): (0.04, 2.7) for name in types}  # a toy that the water sticks to
area = atoms.cell.area(2)
load = terms.ConstantForce(plates[1], (0, 0, -100 * units.bar * area / len(upper)))
atoms.calc = MMM2DCalculator(
    charges={"Pt": 0, "O": -0.8476, "H": 0.4238, "Na": 1, "Cl": -1},
    exclusions=pairs,
    short_range=[terms.LennardJones(types | walls, 9.0, "force"), load],
    tolerance=1e-3,
)
bottom, top = RigidPlate(plates[0], (-speed, 0, 0)), RigidPlate(plates[1], (speed, 0, None))
atoms.set_constraint([RigidBonds(pairs), bottom, top])

# The thermostat spares x, along which the fluid flows. The start needs strong friction.
thermostat = {"temperature_K": 300, "fixcm": False, "rng": rng}
across = np.tile([0, 1, 1], (len(atoms), 1)) / units.fs
Langevin(atoms, 1 * units.fs, friction=0.05 / units.fs, **thermostat).run(300)
dynamics = Langevin(atoms, 2 * units.fs, friction=0.005 * across, **thermostat)
dynamics.run(steps // 2)
profiles, drags = Profiles(atoms, bin_width=0.5, pressure=False), []
dynamics.attach(profiles, interval=5)
dynamics.attach(lambda: drags.append(bottom.get_force(atoms)[0] - top.get_force(atoms)[0]))
dynamics.run(steps)

gap = atoms.positions[plates[1][0], 2]
core = (profiles.heights > 0.25 * gap) & (profiles.heights < 0.75 * gap)
rate = np.polyfit(profiles.heights[core], profiles.velocity[core, 0], 1)[0]
per_ns = units.second / 1e9
print(f"Shear rate {rate * per_ns:.1f} /ns; without slip {2 * speed / gap * per_ns:.1f}")
viscosity = np.mean(drags) / (2 * area) / rate / (1e-3 * units.Pascal * units.second)
print(f"Viscosity {viscosity:.2f} mPa s")
profiles.write("shear.png")
print("Wrote shear.png")
