"""The stress of constrained atoms, against the molecular pressure and a step of dynamics."""

import numpy as np
import pytest
from ase import units
from ase.constraints import FixAtoms, FixBondLengths
from ase.filters import FrechetCellFilter
from ase.geometry import find_mic
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS

from ase_mmm2d import RigidBonds, terms
from examples.common import heat

from ..systems import attach
from .test_bodies import SHAPES, layer
from .test_bonds import lengths, spce

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def warm(name, is_loose=False):
    if name == "water":
        atoms, pairs = spce()
        atoms.wrap()
    else:
        atoms, pairs = layer(name)
        charges = np.resize([0.3, -0.3, 0.1], len(atoms))
        attach(atoms, charges=charges - charges.mean(), exclusions=pairs, tolerance=1e-9)
    if is_loose:
        pairs = pairs[lengths(atoms, pairs) < 1.45]
    atoms.set_constraint(RigidBonds(pairs))
    atoms.cell[2] = 0, 0, 30
    heat(atoms, 500)
    return atoms


def arms_of(atoms, size):
    """From each molecule's centre of mass."""
    places = atoms.positions.reshape(-1, size, 3)
    arms = find_mic((places - places[:, :1]).reshape(-1, 3), atoms.cell, atoms.pbc)[0]
    arms, masses = arms.reshape(places.shape), atoms.get_masses()[:size]
    return (arms - (masses @ arms)[:, None] / masses.sum()).reshape(-1, 3)


@pytest.mark.parametrize("name", ["water", *SHAPES])
def test_the_trace_is_that_of_the_molecular_pressure(name):
    atoms, size = warm(name), 3 if name == "water" else len(SHAPES[name][0])
    momenta = atoms.get_momenta().reshape(-1, size, 3).sum(axis=1)
    kinetic = np.square(momenta).sum() / atoms.get_masses()[:size].sum()
    atomic = atoms.get_stress(apply_constraint=False)[:3].sum() * atoms.get_volume()
    molecular = atomic + np.sum(arms_of(atoms, size) * atoms.get_forces(apply_constraint=False))
    trace = atoms.get_stress(include_ideal_gas=True)[:3].sum() * atoms.get_volume()
    assert trace == pytest.approx(molecular - kinetic, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "is_loose", "fixed"),
    [("water", False, []), ("water", True, [0, 4]), ("methane", True, []), ("nitrate", False, [])],
)
def test_every_component_is_what_a_short_step_needs(name, is_loose, fixed):
    atoms, step = warm(name, is_loose), 0.002 * units.fs
    atoms.constraints += [FixAtoms(fixed)]
    atoms.set_momenta(atoms.get_momenta())
    size = 3 if name == "water" else len(SHAPES[name][0])
    added = atoms.get_stress(voigt=False) - atoms.get_stress(voigt=False, apply_constraint=False)
    arms, forces, start = arms_of(atoms, size), atoms.get_forces(False), atoms.get_momenta()
    VelocityVerlet(atoms, step).run(1)
    reactions = (atoms.get_momenta() - start) / step - forces
    for atom in fixed:  # it takes what the others of its molecule leave
        reactions[atom] = 0
        reactions[atom] = -reactions.reshape(-1, size, 3)[atom // size].sum(axis=0)
    assert added * atoms.get_volume() == pytest.approx(-arms.T @ reactions, abs=3e-3)


@pytest.mark.slow
def test_a_cell_filter_relaxes_a_layer_of_rigid_molecules():
    atoms, pairs = spce((2, 2, 1))
    atoms.cell[2] = 0, 0, 20
    atoms.calc.set(
        tolerance=1e-8, short_range=terms.LennardJones({"O": (0.00674, 3.166)}, 9, "force")
    )
    before = lengths(atoms, pairs)
    in_plane = FrechetCellFilter(atoms, mask=[1, 1, 0, 0, 0, 1])
    assert BFGS(in_plane, logfile=None, maxstep=0.1).run(2e-3, 1000)
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-10)
    energy, cell, start = atoms.get_potential_energy(), atoms.cell.copy(), atoms.get_positions()
    arms = arms_of(atoms, 3)
    for scale in (0.995, 1.005):
        atoms.cell = cell * [scale, scale, 1]
        atoms.positions = (start - arms) * [scale, scale, 1] + arms
        assert atoms.get_potential_energy() > energy


@pytest.mark.parametrize("kind", [RigidBonds, FixBondLengths])
def test_every_stress_holds_the_forces_of_the_bonds(kind):
    atoms = warm("water")
    expected = atoms.get_stress()
    atoms.set_constraint(kind(atoms.constraints[0].pairs))
    assert atoms.get_stress() == pytest.approx(expected, abs=1e-9)
    assert atoms.get_stresses().sum(axis=0) == pytest.approx(expected, abs=1e-8)
    atoms.cell[2] = 0
    per_area = 30 * expected[[[0, 5], [5, 1]],]
    assert atoms.calc.get_surface_stress(atoms) == pytest.approx(per_area, abs=1e-7)
    assert atoms.calc.get_surface_stress() == pytest.approx(per_area, abs=1e-7)
