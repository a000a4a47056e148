"""Pair terms are exact at the default tolerance, and within a fifth of a loose one."""

import numpy as np
import pytest
from ase.build import graphene
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import SlabError, terms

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


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMS)
def test_exact_at_the_default_tolerance(kind):
    assert max(errors(salt(), kind, 1e-6)) < 1e-13


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_close_contact_takes_double_precision():
    atoms = salt()
    atoms.positions[0] = atoms.positions[1] + (0.0, 0.0, 0.7)
    assert errors(atoms, terms.LennardJones, 1e-4)[0] < 1e-8


@pytest.mark.slow
def test_lists_made_in_single_precision_miss_no_pair_as_the_atoms_move():
    function, parameters = FORMS[terms.LennardJones]
    term = terms.LennardJones(parameters, 4.5)
    atoms = attach(salt(), charges=NEUTRAL, short_range=[term], tolerance=1e-4)
    drift = np.random.default_rng(0).uniform(-0.05, 0.05, (len(atoms), 3))
    for _ in range(7):
        atoms.positions += drift
        forces = atoms.get_forces()
    assert forces == pytest.approx(plain_sum(atoms, function, parameters, 4.5)[1], abs=1e-5)


def rounding(atoms, term, tolerance):
    """Against double precision, which the plain sums above vouch for."""
    options = {"charges": np.zeros(len(atoms)), "short_range": [term]}
    loose, exact = (attach(atoms, tolerance=it, **options).get_forces() for it in (tolerance, 1e-6))
    return rms(loose - exact)


def at_the_minimum():
    atoms = graphene(size=(12, 12, 1), vacuum=5)
    atoms.rattle(1e-4, seed=2)
    return atoms, terms.LennardJones({"C": (3.6, 2.46 / 3**0.5 / 2 ** (1 / 6))}, 2.0), 1e-5


def tosi_fumi(*arguments):
    return terms.BornMayerHuggins(FORMS[terms.BornMayerHuggins][1], *arguments)


def a_shell_at_the_cutoff(excess):
    atoms = rock_salt(2, 5)
    atoms.translate((0.123, 0.456, 0.789))
    return atoms, tosi_fumi(1.5 * 5.64 + excess), 1e-5


HARD_CASES = {
    "far from the origin": lambda: (salt(2e8), tosi_fumi(6.0, "force"), 1e-4),
    "stiff": lambda: (salt(), terms.Buckingham({("Cl", "Cl"): (1e14, 0.07, 20)}, 9.0), 1e-4),
    "overflowing": lambda: (salt(), terms.Buckingham({("Na", "Cl"): (1e45, 0.02, 0)}, 5.0), 1e-4),
    "at the minimum": at_the_minimum,
    "a shell just outside": lambda: a_shell_at_the_cutoff(-1e-7),
    "a shell just inside": lambda: a_shell_at_the_cutoff(1e-7),
    "a narrow switch": lambda: (
        salt(),
        terms.SwitchedLennardJones({"Cl": (0.3, 3.4)}, 4.0, start=3.98),
        1e-4,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD_CASES)
def test_where_singles_would_miss_the_tolerance(case):
    atoms, term, tolerance = HARD_CASES[case]()
    assert rounding(atoms, term, tolerance) < tolerance / 5


@given(st.floats(0.03, 0.5), st.floats(2.0, 3.2), st.floats(-100, 100), st.floats(-5, -2.5))
def test_any_stiffness_meets_the_tolerance(rho, reach, dispersion, exponent):
    term = terms.Buckingham({("Na", "Cl"): (np.exp(reach / rho), rho, dispersion)}, 6.0)
    assert rounding(salt(), term, 10**exponent) < 10**exponent / 5


@pytest.mark.parametrize("gap", [0.0, 5e-8])
@pytest.mark.parametrize(
    "term",
    [
        terms.Buckingham({("Na", "Na"): (1.0, 0.3, 0), ("Cl", "Cl"): (1.0, 0.3, 0)}, 6.0),
        terms.LennardJones({"Na": (0.01, 2.0), "Cl": (0.01, 2.0)}, 6.0),
        terms.LennardJones({"Na": (0.01, 2.0), "Cl": (0.01, 2.0)}, 6.0, "force"),
    ],
)
def test_coincident_atoms_are_refused_in_single_precision_too(term, gap):
    atoms = salt()
    atoms.positions[0] = atoms.positions[atoms.numbers == atoms.numbers[0]][1] + (0, 0, gap)
    with pytest.raises(SlabError, match="no value"):
        attach(atoms, charges=NEUTRAL, short_range=[term], tolerance=1e-4).get_forces()


def test_a_soft_wall_between_atoms_that_nearly_coincide_meets_the_tolerance():
    atoms = salt()
    atoms.positions[0] = atoms.positions[atoms.numbers == atoms.numbers[0]][1] + (3e-5, 0, 4e-5)
    term = terms.Buckingham({("Na", "Na"): (1.0, 0.3, 0), ("Cl", "Cl"): (1.0, 0.3, 0)}, 6.0)
    assert rounding(atoms, term, 1e-4) < 2e-5
