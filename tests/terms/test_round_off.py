"""Pair terms are exact at the default tolerance, and within a fifth of a loose one."""

import numpy as np
import pytest

from ase_mmm2d import terms

from ..ewald import rms
from ..systems import attach, rock_salt
from .plain_sum import plain_sum
from .test_pairs import FORMS, NEUTRAL


def salt(shift=0.0):
    atoms = rock_salt(2, 5)
    atoms.rattle(0.1, seed=0)
    atoms.translate((shift, shift, -shift))
    return atoms


def errors(atoms, kind, tolerance):
    """Of the forces and of the energy per atom."""
    function, parameters = FORMS[kind]
    energies, forces, _ = plain_sum(atoms, function, parameters, 6.0, "force")
    term = kind(parameters, 6.0, "force")
    attach(atoms, charges=NEUTRAL, short_range=[term], tolerance=tolerance)
    energy = atoms.get_potential_energy() / len(atoms)
    return rms(atoms.get_forces() - forces), abs(energy - energies.mean())


@pytest.mark.parametrize("kind", FORMS)
def test_exact_at_the_default_tolerance(kind):
    assert max(errors(salt(), kind, 1e-6)) < 1e-13


@pytest.mark.parametrize("kind", FORMS)
def test_single_precision_stays_within_its_share(kind):
    force, energy = errors(salt(), kind, 1e-4)
    assert 1e-12 < force < 2e-5
    assert energy < 2e-5


def test_single_precision_does_not_depend_on_the_origin():
    term = terms.BornMayerHuggins(FORMS[terms.BornMayerHuggins][1], 6.0, "force")
    options = {"charges": NEUTRAL, "tolerance": 1e-4, "short_range": [term]}
    near, far = (attach(salt(shift), **options).get_forces() for shift in (0.0, 1e6))
    assert rms(near - far) < 2e-6


def test_a_close_contact_takes_double_precision():
    atoms = salt()
    atoms.positions[0] = atoms.positions[1] + (0.0, 0.0, 0.7)
    assert errors(atoms, terms.LennardJones, 1e-4)[0] < 1e-8


def test_lists_made_in_single_precision_miss_no_pair_as_the_atoms_move():
    function, parameters = FORMS[terms.LennardJones]
    term = terms.LennardJones(parameters, 4.5)
    atoms = attach(salt(), charges=NEUTRAL, short_range=[term], tolerance=1e-4)
    drift = np.random.default_rng(0).uniform(-0.05, 0.05, (len(atoms), 3))
    for _ in range(7):
        atoms.positions += drift
        forces = atoms.get_forces()
    assert forces == pytest.approx(plain_sum(atoms, function, parameters, 4.5)[1], abs=1e-5)
