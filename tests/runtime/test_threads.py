"""Any number of threads gives one thread's physics, and the same bits each time."""

import numpy as np
import pytest
from ase.constraints import FixAtoms

from ase_mmm2d import RigidBonds, SlabDynamics, Thermostat, terms

from ..dynamics.systems import FS, rigid_water, slit, warmed
from ..dynamics.test_shells import drude_water
from ..ewald import rms
from ..slab.test_molecules import tip4p_water
from ..systems import attach
from ..water import water

pytestmark = pytest.mark.usefixtures("small_parts")
COUNTS = 3, 8, 16


def chains():
    """Bonded terms and bonds for SHAKE, whose atoms are scattered over the indices."""
    atoms, order = water((4, 3, 2)), np.random.default_rng(0).permutation(72)
    atoms, triples = atoms[order], order.argsort().reshape(-1, 3)
    quads = np.column_stack((triples[:-1, 1::-1], triples[1:, :2]))
    bonds = np.vstack((triples[:, :2], triples[:, ::2]))
    atoms.set_constraint([RigidBonds(np.vstack((bonds[::2], quads[::4, 1:3]))), FixAtoms([5])])
    parts = [
        terms.HarmonicBonds(bonds, 20.0, 1.0),
        terms.HarmonicAngles(triples[:, [1, 0, 2]], 2.0, 105),
        terms.Torsions(quads, 0.01, 3, 0),
        terms.LennardJones({"O": (0.007, 3.1), "H": (0.001, 1.0)}, 7.0, tail=True),
    ]
    pairs = np.vstack((bonds, triples[:, 1:]))
    return attach(atoms, charges={"O": -0.8, "H": 0.4}, exclusions=pairs, short_range=parts)


def between_walls():
    return rigid_water(lower_wall=(-6, np.inf), upper_wall=(13, 3.0))


MODELS = {
    "water": (rigid_water, "langevin"),
    "walls": (between_walls, "bussi"),
    "uncharged plates": (lambda: slit(0.01)[0], "nose-hoover"),
    "electrodes": (lambda: slit(0.01, 1.0)[0], "bussi"),
    "shells": (lambda: drude_water()[0], "bussi"),
    "four sites": (tip4p_water, "bussi"),
    "chains": (chains, "langevin"),
}


def results_of(name, threads):
    make, kind = MODELS[name]
    atoms = warmed(make())
    atoms.calc.set(threads=threads, method="mesh", tolerance=1e-9)
    thermostats = [Thermostat(300, 20 * FS, kind)]
    dynamics = SlabDynamics(atoms, 0.5 * FS, thermostats=thermostats, rng=0)
    dynamics.run(12)
    stress = atoms.calc.get_surface_stress(atoms)
    found = atoms.positions, atoms.get_momenta(), atoms.get_potential_energies(), stress
    return np.concatenate([*found, [dynamics.get_conserved_energy()]], axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_run_is_that_of_one_thread_and_repeats_to_the_bit(name):
    alone = results_of(name, 1)
    for threads in COUNTS:
        found = results_of(name, threads)
        assert found == pytest.approx(alone, abs=1e-6)
        assert np.array_equal(results_of(name, threads), found)


@pytest.mark.parametrize("threads", COUNTS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_tolerance_holds_as_atoms_creep_into_a_heap(threads, tolerance):
    """The density is surveyed only now and then, and the domains soon have the wrong sizes."""
    rng = np.random.default_rng(threads)
    atoms = water((7, 7, 2), spacing=4.5)
    charges = np.resize([-0.8, 0.4, 0.4], len(atoms))
    attach(atoms, charges=charges, method="mesh", tolerance=tolerance, threads=threads)
    centres = atoms.positions[::3].repeat(3, axis=0)
    for step in range(40):
        atoms.positions += 0.012 * (centres.mean(axis=0) - centres) + rng.normal(0, 0.003, 3)
        forces = atoms.get_forces()
        if step % 13 == 0:
            expected = attach(atoms.copy(), charges=charges, method="mmm2d", tolerance=1e-10)
            assert rms(forces - expected.get_forces()) < tolerance


def test_tiny_charges_that_grow_get_a_finer_plan():
    atoms = attach(water((7, 7, 2)), method="mesh", tolerance=1e-7)
    for size in 1e-6, 1e-3:
        atoms.set_initial_charges(size * np.resize([-0.8, 0.4, 0.4], len(atoms)))
        potentials = 2 * atoms.get_potential_energies() / atoms.get_initial_charges()
    exact = attach(atoms.copy(), method="mmm2d", tolerance=1e-11).get_potential_energies()
    assert rms(potentials - 2 * exact / atoms.get_initial_charges()) < 1e-6
