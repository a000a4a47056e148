"""Small systems for dynamics."""

import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms

from ase_mmm2d import (
    Electrode,
    MMM2DCalculator,
    RigidBonds,
    RigidPlate,
    intramolecular_pairs,
    terms,
)

from ..water import water

FS = units.fs
KINDS = "bussi", "langevin", "nose-hoover"
OXYGENS = {"O": (0.006739, 3.1656)}
_CHARGES = {"O": -0.8476, "H": 0.4238, "Au": 0.0}


def warmed(atoms, kelvin=300, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(atoms), 3))
    atoms.set_momenta(noise * np.sqrt(units.kB * kelvin * atoms.get_masses())[:, None])
    return atoms


def rigid_water(shape=(3, 3, 2), scale=1.0, **options):
    """Soft walls keep it together. `scale` weakens the charges."""
    atoms = water(shape, spacing=3.3)
    pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
    atoms.set_constraint(RigidBonds(pairs))
    walls = [terms.HarmonicWall(-3, "lower", 1.0), terms.HarmonicWall(3.3 * shape[2], "upper", 1.0)]
    atoms.calc = MMM2DCalculator(
        charges={name: scale * q for name, q in _CHARGES.items()},
        exclusions=pairs,
        short_range=[terms.LennardJones(OXYGENS, 7.0, "force"), *walls],
        **{"tolerance": 1e-5} | options,
    )
    return warmed(atoms)


def slit(speed=0.0, voltage=None, scale=1.0, **options):
    """Water between a fixed wall and a piston that shears. Returns the atoms and the water's."""
    atoms = rigid_water(scale=scale)
    count, model = len(atoms), dict(atoms.calc.parameters)
    sheet = 2.475 * np.indices((4, 4, 1)).reshape(3, -1).T
    for height in -3.2, 6.5:
        atoms += Atoms("Au16", sheet + np.array([0, 0, height]))
    lower, upper = count + np.arange(32).reshape(2, 16)
    atoms.set_constraint([*atoms.constraints, FixAtoms(lower), RigidPlate(upper, (speed, 0, None))])
    model["short_range"] = [
        terms.LennardJones(
            OXYGENS | {("Au", "O"): (0.02, 3.0), ("Au", "H"): (1e-3, 2)}, 7.0, "force"
        ),
        terms.ConstantForce(upper, (0, 0, -0.002)),
    ]
    if voltage is not None:
        model["electrodes"] = [Electrode(lower, potential=0), Electrode(upper, potential=voltage)]
        model["widths"] = {"Au": 0.55, "O": 0, "H": 0}
    atoms.calc = MMM2DCalculator(**model | options)
    return warmed(atoms), np.arange(count)


def gas(count=8):
    """Atoms in a soft, anharmonic trap, whose steps cost next to nothing."""
    places = np.random.default_rng(0).uniform(0, 9, (count, 3))
    atoms = Atoms(f"Ar{count}", places, cell=[9, 9, 0], pbc=(True, True, False))
    atoms.set_masses(np.linspace(10, 40, count))
    springs = terms.HarmonicBonds(
        np.column_stack((np.arange(count - 1), np.arange(1, count))), 0.05, 3
    )
    trap = terms.Restraints(range(count), places, 0.05)
    atoms.calc = MMM2DCalculator(charges={"Ar": 0}, short_range=[springs, trap])
    return warmed(atoms)
