"""`tolerance` is met, judged by the Ewald sum."""

import functools

import numpy as np
import pytest
from ase import Atom, Atoms
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import SlabError

from ..ewald import ewald, rms
from ..systems import (
    CELLS,
    SLAB,
    assert_meets,
    attach,
    ionic_surface,
    numerical_force,
    random_slab,
    rock_salt,
)

LEAST = {"mmm2d": 1e-11, "mesh": 1e-10}


def clusters():
    """Two tight heaps of like charges, whose errors add up in step."""
    rng = np.random.default_rng(1)
    heap = 1.1 * np.indices((4, 4, 4)).reshape(3, -1).T
    positions = np.vstack((heap, heap + np.array([6, 4, 7]))) + rng.uniform(-0.2, 0.2, (128, 3))
    charges = np.repeat([1.0, -1.0], 64)
    return Atoms("X128", positions, charges=charges, cell=[40, 44, 0], pbc=SLAB)


def capacitor():
    """Two dense sheets far apart, with a kilovolt between them."""
    sheet = 2.0 * np.indices((6, 6, 1)).reshape(3, -1).T
    positions = np.vstack((sheet, sheet + np.array([0.7, 0.3, 25])))
    return Atoms("X72", positions, charges=np.repeat([1, -1], 36), cell=[12, 12, 0], pbc=SLAB)


def rattled(atoms):
    atoms.rattle(0.05, seed=3)
    return atoms


def charged():
    atoms = random_slab("hexagonal", 40)
    atoms.set_initial_charges(np.abs(atoms.get_initial_charges()))
    return atoms


SYSTEMS = {name: functools.partial(random_slab, name, 60) for name in CELLS} | {
    "rock salt": lambda: rock_salt(3, 2),
    "rock salt, one cell": lambda: rock_salt(6, 1),
    "rattled rock salt": lambda: rattled(rock_salt(2, 3)),
    "polar MgO (111)": lambda: ionic_surface("MgO", "rocksalt", 4.21, (1, 1, 1), 6, 2, 2.0),
    "polar ZnS (100)": lambda: ionic_surface("ZnS", "zincblende", 5.41, (1, 0, 0), 4, 2, 2.0),
    "CsCl (110)": lambda: ionic_surface("CsCl", "cesiumchloride", 4.12, (1, 1, 0), 6, 3),
    "ceria (111)": lambda: ionic_surface("CeO2", "fluorite", 5.41, (1, 1, 1), 4, 1, 4.0),
    "clusters": clusters,
    "capacitor": capacitor,
    "net charge": charged,
    "dilute": lambda: random_slab(np.diag([150, 170, 90]), 12),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_tolerance_is_met(method, name):
    atoms = SYSTEMS[name]()
    energies, forces = ewald(atoms)
    charges = atoms.get_initial_charges()
    # Charges of 4 e put the round-off floor a little higher.
    least = max(LEAST[method], 2e-11 if name == "ceria (111)" else 0)
    for tolerance in (1e-2, 1e-4, 1e-6, 1e-8, least):
        attach(atoms, method=method, tolerance=tolerance, allow_net_charge=True)
        assert_meets(atoms, tolerance, (energies, forces))
        assert rms(2 * (atoms.get_potential_energies() - energies) / charges) <= 10 * tolerance


@pytest.mark.parametrize("name", ["ceria (111)", "polar MgO (111)", "oblique"])
def test_the_least_tolerance_that_a_refusal_names_is_met(method, name):
    atoms = SYSTEMS[name]()
    atoms.arrays["initial_charges"] *= 20
    with pytest.raises(SlabError, match=f"least that method '{method}' can reach") as caught:
        attach(atoms, method=method, tolerance=1e-11).get_forces()
    least = float(str(caught.value).rsplit("=", 1)[1].rstrip("."))
    assert_meets(attach(atoms, method=method, tolerance=least), least)


@given(
    aspect=st.floats(0.3, 8),
    skew=st.floats(-2, 2),
    thickness=st.floats(0, 40),
    count=st.integers(2, 20),
    digits=st.floats(2, 10),
    seed=st.integers(0, 2**16),
)
def test_tolerance_on_any_lattice(method, aspect, skew, thickness, count, digits, seed):
    atoms = random_slab([[9, 0, 0], [9 * skew, 9 * aspect, 0], [0, 0, thickness]], count, seed, 0.6)
    assert_meets(attach(atoms, method=method, tolerance=10**-digits), 10**-digits)


@pytest.mark.parametrize("cell", ["hexagonal", "tilted", "tall", "monolayer"])
def test_forces_are_the_gradient_of_the_energy(method, cell):
    atoms = attach(random_slab(cell), method=method, tolerance=1e-10)
    forces = atoms.get_forces()
    for index in (0, 7):
        assert numerical_force(atoms, index) == pytest.approx(forces[index], abs=1e-7)


@pytest.mark.parametrize("distance", [0.6, 0.5, 0.4, 0.01])
def test_close_pairs_across_the_edge_of_the_cell(method, distance):
    atoms = random_slab("hexagonal")
    atoms.positions[0] = 0.1, 0.05, 4.0
    atoms.positions[1] = atoms.positions[0] - distance * np.array([0.6, 0.8, 0.0])
    assert_meets(attach(atoms, method=method), 1e-6)


def test_a_heap_of_close_pairs(method):
    atoms = random_slab("square", 200, apart=0.3)
    atoms.positions /= 15
    assert_meets(attach(atoms, method=method), 1e-6)


@pytest.mark.parametrize("height", [-1e4, 60, 1e4])
def test_an_atom_far_from_the_slab(method, height):
    atoms = random_slab("hexagonal")
    atoms.positions[3, 2] = height
    assert_meets(attach(atoms, method=method), 1e-6)


def test_uncharged_atoms_feel_and_change_nothing(method):
    atoms = random_slab()
    reference = ewald(atoms)
    atoms.append(Atom("Ar", atoms.positions[0]))
    atoms.append(Atom("Ar", (0, 0, 1e7)))
    forces = attach(atoms, method=method).get_forces()
    assert rms(forces[:-2] - reference[1]) < 1e-6
    assert not forces[-2:].any()
    assert not atoms.get_potential_energies()[-2:].any()


def test_permittivity_divides_the_result_but_not_the_tolerance(method):
    atoms = random_slab()
    energies, forces = ewald(atoms)
    for permittivity in (0.01, 80):
        attach(atoms, method=method, permittivity=permittivity)
        assert_meets(atoms, 1e-6, (energies / permittivity, forces / permittivity))
