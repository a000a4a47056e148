"""Pairs within a frozen wall or a plate are kept, and still give what the plain sum does."""

import numpy as np
import pytest
from ase.build import fcc100
from ase.constraints import FixAtoms

from ase_mmm2d import RigidPlate, terms
from ase_mmm2d._terms.pair import summation

from ..systems import attach

TERM = terms.LennardJones({"Au": (0.1, 2.6)}, 7.0)


def walls():
    atoms = fcc100("Au", (6, 6, 5), vacuum=5.0)
    atoms.rattle(0.05)
    atoms.set_constraint([FixAtoms(range(72)), RigidPlate(range(108, 180))])
    return attach(atoms, charges={"Au": 0}, short_range=[TERM], tolerance=1e-9)


def assert_is_plain(atoms):
    free = attach(atoms.copy(), **atoms.calc.parameters)
    free.set_constraint()
    for name in ("forces", "energies", "stress", "stresses"):
        found, expected = (it.calc.get_property(name, it) for it in (atoms, free))
        assert found == pytest.approx(expected, abs=1e-9)


def test_whatever_moves_the_results_are_those_without_constraints():
    atoms = walls()
    for moved in (slice(0), slice(72, 108), slice(108, 180), slice(5, 6), slice(170, 171)):
        atoms.positions[moved] += 0.1, -0.05, 0.02
        assert_is_plain(atoms)
    atoms.set_cell(1.01 * atoms.cell.array, apply_constraint=False)
    assert_is_plain(atoms)
    atoms.set_constraint(FixAtoms(range(90)))
    atoms.positions[100] += 0.1
    assert_is_plain(atoms)


def test_a_plate_that_glides_is_not_summed_again(monkeypatch):
    atoms, sums, start = walls(), [], summation.PairSum.start
    atoms.calc.set(tolerance=1e-6)
    atoms.get_forces()
    monkeypatch.setattr(summation.PairSum, "start", lambda *it: sums.append(1) or start(*it))
    for _ in range(3):
        atoms.positions[108:] += np.array([7.0, 0.3, 0.01])
        atoms.get_forces()
    assert len(sums) == 3
