"""Molten NaCl and SPC/E water: the models, and the films in frames/.

The salt has Tosi and Fumi's potential, and the water Lennard-Jones between oxygens, both to 9 Å.
LAMMPS made the frames: salt melted at 2200 K and held at 1200 K for 0.9 ps each, and water held at
300 K for 1 ps. They are disordered, but not fully equilibrated.
"""

from pathlib import Path

import ase.io
import numpy as np
from ase import units

from ase_mmm2d import MMM2DCalculator, RigidBonds, intramolecular_pairs, terms
from examples import salt

NAMES = "salt-1k", "salt-10k", "water-1k", "water-4k"
CUTOFF, EPSILON, SIGMA = 9.0, 0.6502 * units.kJ / units.mol, 3.1656
CHARGES = salt.CHARGES | {"O": -0.8476, "H": 0.4238}


def frame(name):
    return ase.io.read(Path(__file__).with_name("frames") / f"{name}.traj", parallel=False)


def is_water(atoms):
    return atoms.numbers[0] == 8


def charges(atoms):
    return np.array([CHARGES[symbol] for symbol in atoms.symbols], dtype=float)


def with_model(atoms, short=True, **options):
    atoms = atoms.copy()
    term = salt.short_range(CUTOFF)
    if is_water(atoms):
        options["exclusions"] = pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
        atoms.set_constraint(RigidBonds(pairs, np.resize([1, 1, (8 / 3) ** 0.5], len(pairs))))
        term = terms.LennardJones({"O": (EPSILON, SIGMA)}, CUTOFF, options.pop("shift", None))
    atoms.calc = MMM2DCalculator(charges=CHARGES, short_range=[term] * short, **options)
    return atoms
