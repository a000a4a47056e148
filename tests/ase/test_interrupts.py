"""After an interrupt at any line of a step, the next result is that of a fresh calculator."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import (
    Electrode,
    MMM2DCalculator,
    RigidBonds,
    RigidPlate,
    intramolecular_pairs,
    terms,
)

from ..interrupts import Lines
from ..water import water

TOLERANCE = 1e-5


def wet_plate(side, **options):
    atoms = water((side, side, 1))
    pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
    plate = np.arange(len(atoms), len(atoms) + 4)
    atoms += Atoms("Au4", [(0, 0, -3), (3, 0, -3), (0, 3, -3), (3, 3, -3)])
    atoms.set_constraint([RigidBonds(pairs), RigidPlate(plate, (0.01, 0, None))])
    options |= {
        "charges": {"O": -0.8, "H": 0.4, "Au": 0.0},
        "exclusions": pairs,
        "tolerance": TOLERANCE,
        "short_range": [
            terms.LennardJones({"O": (0.007, 3.0), "Au": (0.01, 2.5)}, 6.0, tail=True),
            terms.HarmonicBonds([(0, 3)], 0.1, 3.0),
            terms.HarmonicWall(0.0, "upper", 0.1),
        ],
    }
    if options.pop("has_electrode", False):
        options |= {"electrodes": [Electrode(plate, potential=0.5)], "widths": {"Au": 0.5}}
    return atoms, options


CASES = {
    "MMM2D": lambda: wet_plate(2, method="mmm2d"),
    "mesh and electrode": lambda: wet_plate(2, method="mesh", has_electrode=True),
    "threads": lambda: wet_plate(26, method="mesh", threads=2),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_an_interrupt_at_every_line(case):
    start, options = CASES[case]()
    stretched = start.copy()
    stretched.set_cell(start.cell * 1.07)
    stretched.positions[:6] += 0.4  # with the new cell, this outdates every list and plan
    expected = [MMM2DCalculator(**options).get_forces(it) for it in (start, stretched)]
    calculator = MMM2DCalculator(**options)

    def step():
        atoms = stretched.copy()
        atoms.calc = calculator
        VelocityVerlet(atoms, 0.5 * units.fs).step()

    calculator.get_forces(start)
    step()
    calculator.get_forces(start)
    lines = Lines().run(step)
    assert lines > 500
    for line in range(1, lines + 1, 9 if case == "threads" else 1):
        assert np.abs(calculator.get_forces(start) - expected[0]).max() < 10 * TOLERANCE, line
        Lines(interrupt_at=line).run(step)
        if line % 2:  # either cell may come next
            error = np.abs(calculator.get_forces(stretched) - expected[1]).max()
            assert error < 10 * TOLERANCE, line
