"""Restraints and constant forces: their formulas, and differences of their energies."""

import numpy as np
import pytest
from ase.geometry import find_mic
from ase.io.jsonio import decode, encode

from ase_mmm2d import MMM2DCalculator, SlabError, terms

from ..systems import assert_consistent, attach, evaluate, random_slab

NEUTRAL = {"Na": 0, "Cl": 0}
CHOSEN = [5, 0, 2, 7]


@pytest.mark.parametrize("cell", ["hexagonal", "tilted"])
@pytest.mark.parametrize("k", [2.0, (1, 0, 3), [[1], [2], [3], [4]], np.arange(12).reshape(4, 3)])
def test_restraints_reach_the_nearest_image(cell, k):
    atoms = random_slab(cell)
    anchors = random_slab(cell, 4, seed=1).positions + 3 * atoms.cell[0]
    attach(atoms, charges=NEUTRAL, short_range=terms.Restraints(CHOSEN, anchors, k))
    offsets = find_mic(atoms.positions[CHOSEN] - anchors, atoms.cell, atoms.pbc)[0]
    energies = np.sum(np.multiply(k, offsets**2), axis=1) / 2
    assert atoms.get_potential_energies()[CHOSEN] == pytest.approx(energies)
    assert_consistent(atoms, CHOSEN[:2])


def test_a_constant_force_works_on_positions_as_they_stand():
    atoms, force = random_slab("tilted"), np.array([0.1, -0.2, 0.3])
    atoms.translate(4 * atoms.cell[1])
    attach(atoms, charges=NEUTRAL, short_range=terms.ConstantForce(CHOSEN, force))
    assert atoms.get_potential_energy() == pytest.approx(-np.sum(atoms.positions[CHOSEN] @ force))
    assert_consistent(atoms, (0, 1))


def test_they_survive_json():
    atoms = random_slab()
    both = (
        terms.Restraints([3], [(1, 2, 3)], 2),
        terms.ConstantForce(atoms.numbers == 11, (0, 0, 1)),
    )
    stored = decode(encode(attach(atoms, short_range=both).calc.todict()))
    assert np.array_equal(MMM2DCalculator(**stored).get_forces(atoms), atoms.get_forces())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ConstantForce([True] * 23, (0, 0, 1))", "mask for 23 atoms"),
        ("ConstantForce([0, 1] * 12, (0, 0, 1))", "nothing but 0 and 1"),
        ("ConstantForce([24], (0, 0, 1))", "out of range"),
        ("ConstantForce([2], 1)", "three numbers"),
        ("Restraints([1, 2], [(0, 0, 0)], 1)", "of shape"),
        ("Restraints([1], [(0, 0, 0)], -1)", "at least 0"),
    ],
)
def test_bad_input(term, message):
    with pytest.raises(SlabError, match=message):
        evaluate(random_slab(), short_range=eval(term, vars(terms).copy()))
