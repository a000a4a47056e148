"""Brine between graphene electrodes: its profiles and its capacitance. Run it again to go on."""

import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms
from common import is_quick
from scipy.spatial.transform import Rotation

from ase_mmm2d import (
    Capacitance,
    Electrode,
    MMM2DCalculator,
    Profiles,
    RigidBonds,
    SlabDynamics,
    intramolecular_pairs,
)
from ase_mmm2d.terms import LennardJones

layers, ion_pairs, steps = (4, 3, 1000) if is_quick(__doc__) else (9, 7, 250_000)

# 1. The cell
rng = np.random.default_rng(0)
corners = [(0, 0, 0), (0, 1 / 3, 0), (1 / 2, 1 / 2, 0), (1 / 2, 5 / 6, 0)]
lower = Atoms("C4", scaled_positions=corners, cell=[2.46, 4.26, 1], pbc=(True, True, False))
lower = lower.repeat((8, 5, 1))
upper = lower.copy()
upper.positions[:, 2] = 3.3 + 3.0 * layers

grid = np.indices((6, 7, layers)).reshape(3, -1).T
sites = rng.permutation(grid * (19.68 / 6, 21.3 / 7, 3.0) + (0, 0, 3.15))
ions = Atoms("NaCl" * ion_pairs, sites[: 2 * ion_pairs])
molecule = np.array([(0, 0, 0), (2**0.5, 0, 1), (-(2**0.5), 0, 1)]) / 3**0.5
places = [it + Rotation.from_quat(rng.normal(size=4)).apply(molecule) for it in sites[len(ions) :]]
water = Atoms("OH2" * len(places), np.vstack(places))
atoms = lower + upper + ions + water

# 2. The model
first, second = np.arange(2 * len(lower)).reshape(2, -1)
pairs = intramolecular_pairs(np.arange(len(water)) // 3) + len(atoms) - len(water)
atoms.set_constraint([FixAtoms(mask=atoms.symbols == "C"), RigidBonds(pairs)])
sizes = {"O": (0.00674, 3.166), "Na": (0.00434, 2.583), "Cl": (0.00434, 4.401), "C": (0.0024, 3.37)}
atoms.calc = MMM2DCalculator(
    charges={"O": -0.8476, "H": 0.4238, "Na": 1, "Cl": -1},
    exclusions=pairs,
    short_range=[LennardJones(sizes, cutoff=9.0, shift="force")],
    electrodes=[Electrode(first, potential=0.0), Electrode(second, potential=1.0)],
    widths={"C": 0.55},
    tolerance=1e-3,
)

# 3. The run
dynamics = SlabDynamics(atoms, 2 * units.fs, temperature_K=300, rng=rng, restart="brine.restart")
settled = max(steps // 5, 500)
dynamics.run_until(settled)
profiles = Profiles(atoms, bin_width=0.25, pressure=False)
capacitance = Capacitance(atoms, temperature_K=300)
dynamics.attach(profiles, interval=20)
dynamics.attach(capacitance, interval=10)
dynamics.run_until(settled + steps)

# 4. The results
print(capacitance.summary())
capacitance.write("brine_charge.png")
profiles.write("brine.png")
print("Wrote brine.png and brine_charge.png")
