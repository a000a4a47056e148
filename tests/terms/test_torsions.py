"""Torsions against ASE's dihedral angles, and differences of their energies."""

import numpy as np
import pytest
from ase import Atoms
from ase.io.jsonio import decode, encode
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import MMM2DCalculator, SlabError, terms

from ..systems import SLAB, assert_consistent, attach, random_slab

NEUTRAL = {"Na": 0, "Cl": 0}
QUADS = [(0, 1, 2, 3), (5, 1, 7, 4), (0, 1, 2, 3)]


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(["hexagonal", "tilted"]))
def test_harmonic_torsions_across_the_edge(seed, cell):
    atoms = random_slab(cell, 8, seed)
    rest = np.array([170, -175, 35])
    attach(atoms, charges=NEUTRAL, short_range=terms.HarmonicTorsions(QUADS, [1, 2, 3], rest))
    turns = np.radians((atoms.get_dihedrals(QUADS, mic=True) - rest + 180) % 360 - 180)
    assert atoms.get_potential_energy() == pytest.approx(turns**2 @ [1, 2, 3] / 2)
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())
    assert_consistent(atoms, range(4))


@pytest.mark.parametrize("last", [(3, 3, 3), (4, 1, 0), (2, 2, 2)])
def test_atoms_in_a_line_have_no_force(last):
    positions = 0.7 * np.array([(0, 0, 0), (1, 1, 1), (2, 2, 2), last]) + 0.1
    atoms = Atoms("Na4", positions, cell=[[9, 1, 0], [0, 9, 2], [0, 0, 0]], pbc=SLAB)
    attach(atoms, charges=NEUTRAL, short_range=terms.HarmonicTorsions(QUADS[:1], 2.0, 90))
    assert atoms.get_potential_energy() == pytest.approx(np.pi**2 / 4)
    assert not atoms.get_forces().any()


def test_it_survives_json_and_names_a_repeated_atom():
    term = terms.HarmonicTorsions(QUADS, 2.0, [0, 10, 20])
    stored = decode(encode(MMM2DCalculator(short_range=term).todict()))
    assert encode(MMM2DCalculator(**stored).todict()) == encode({"short_range": [term.todict()]})
    with pytest.raises(SlabError, match="pairs an atom with itself"):
        terms.HarmonicTorsions([(0, 1, 0, 2)], 1.0, 0)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(["hexagonal", "tilted"]))
def test_cosines_across_the_edge(seed, cell):
    atoms = random_slab(cell, 8, seed)
    k, n, phases = np.array([0.1, -0.2, 0.3]), np.array([3, 0, 2]), np.array([20, 50, -110])
    attach(atoms, charges=NEUTRAL, short_range=terms.Torsions(QUADS, k, n, phases))
    angles = np.radians(n * atoms.get_dihedrals(QUADS, mic=True) - phases)
    assert atoms.get_potential_energy() == pytest.approx(k @ (1 + np.cos(angles)))
    assert_consistent(atoms, range(4))
    with pytest.raises(SlabError, match="whole numbers"):
        terms.Torsions(QUADS, 1, 1.5, 0)
