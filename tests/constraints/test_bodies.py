"""Molecules with all their pairs listed, against the mechanics of rigid bodies."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.constraints import FixBondLengths
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import RigidBonds, intramolecular_pairs, terms
from examples.common import heat

from ..systems import SLAB, attach
from .test_bonds import degrees_of_freedom, lengths

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
TURNS = 2 * np.pi * np.arange(3) / 3
NITRATE = Atoms(
    "NO3", [(0, 0, 0), *(1.25 * np.transpose([np.cos(TURNS), np.sin(TURNS), 0 * TURNS]))]
)
SHAPES = {"nitrate": (NITRATE, 6), "benzene": (molecule("C6H6"), 6), "CO2": (molecule("CO2"), 5)}
SHAPES |= {"acetylene": (molecule("C2H2"), 5), "methane": (molecule("CH4"), 6)}


def layer(name, decimals=15):
    """Four turned copies, with their coordinates rounded as in a file."""
    one, rng = SHAPES[name][0], np.random.default_rng(0)
    atoms = Atoms(cell=[13, 13, 0], pbc=SLAB)
    for place in 6.5 * np.indices((2, 2, 1)).reshape(3, -1).T:
        copy = one.copy()
        copy.rotate(rng.uniform(0, 180), rng.normal(size=3))
        copy.positions = (copy.positions + place).round(decimals)
        atoms += copy
    atoms.wrap()
    return atoms, intramolecular_pairs(np.arange(len(atoms)) // len(one))


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [15, 3])
@pytest.mark.parametrize("name", SHAPES)
def test_flat_and_straight_molecules_run(name, decimals):
    atoms, pairs = layer(name, decimals)
    before = lengths(atoms, pairs)
    atoms.set_constraint(RigidBonds(pairs))
    charges = np.resize([0.3, -0.3, 0.1], len(atoms))
    repulsion = terms.LennardJones(dict.fromkeys(set(atoms.symbols), (0.005, 2.8)), 8.0, "force")
    attach(atoms, charges=charges - charges.mean(), exclusions=pairs, short_range=repulsion)
    assert degrees_of_freedom(atoms) == 4 * SHAPES[name][1]
    heat(atoms, 600)
    energies = [atoms.get_total_energy() for _ in VelocityVerlet(atoms, units.fs).irun(300)]
    assert np.ptp(energies[1:]) < 1e-3
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-11 if decimals == 15 else 3e-4)


def test_a_body_moves_as_with_fix_bond_lengths():
    ours, rng = molecule("NH3"), np.random.default_rng(1)
    theirs, step, push = ours.copy(), rng.normal(0, 0.03, (4, 3)), rng.normal(size=(4, 3))
    for atoms, kind in ((ours, RigidBonds), (theirs, FixBondLengths)):
        atoms.set_constraint(kind(intramolecular_pairs([0] * 4)))
        atoms.set_positions(atoms.positions + step)
        atoms.set_momenta(push)
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-10)
    assert ours.get_momenta() == pytest.approx(theirs.get_momenta(), abs=1e-10)


@pytest.mark.parametrize("across", [2.323, 2.324, 2.325])
def test_rounded_lengths_make_a_straight_molecule(across):
    atoms = molecule("CO2")
    atoms.set_constraint(RigidBonds([(0, 1), (0, 2), (1, 2)], [1.162, 1.162, across]))
    atoms.rattle(0.01)
    assert degrees_of_freedom(atoms) == 5
    assert atoms.get_angle(1, 0, 2) == pytest.approx(180, abs=1e-5)
