"""The promises hold where a step uses single precision, and a rough field for its correction."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import Electrode
from ase_mmm2d._engine.solver import Solver

from ...ewald import rms
from ...systems import attach, evaluate
from .dense import minimum, unit_fields
from .test_response import assert_at_minimum, mixed

TOLERANCE = 1e-4


@pytest.fixture
def calls(monkeypatch):
    """The sizes of the whole evaluations, and "rough" for each field of a change."""
    noted, whole, rough = [], Solver.at_charges, Solver.of_other_charges
    monkeypatch.setattr(Solver, "at_charges", lambda *it: noted.append(len(it[2])) or whole(*it))
    monkeypatch.setattr(Solver, "of_other_charges", lambda *it: noted.append("rough") or rough(*it))
    return noted


def held(volts):
    return [Electrode(range(120), 0.0), Electrode(range(120, 240), volts)]


def shaken_capacitor():
    """Ions between graphene, and an uncharged atom, after some steps that cannot be predicted."""
    plate, rng = graphene(size=(6, 10, 1)), np.random.default_rng(0)
    other = plate.copy()
    other.translate((0, 0, 12))
    places = (np.indices((3, 4, 2)).reshape(3, -1).T + rng.uniform(0, 0.3, (24, 3))) / (3, 4, 2)
    ions = Atoms("Na12Cl12", places @ [*plate.cell[:2], (0, 0, 11)] + (0, 0, 2.4))
    ions.set_initial_charges(rng.permutation([0.6, -0.6] * 12))
    atoms = plate + other + ions + Atoms("Ar", [(1, 1, 6)])
    attach(atoms, electrodes=held(1.0), widths={"C": 0.55}, tolerance=TOLERANCE, method="mesh")
    for _ in range(5):
        atoms.positions[240:] += rng.normal(0, 0.002, (25, 3))
        atoms.get_forces()
    atoms.positions[240:] += rng.normal(0, 0.002, (25, 3))
    return atoms


@pytest.mark.slow
def test_a_step_takes_one_whole_evaluation_and_keeps_every_promise(calls):
    atoms = shaken_capacitor()
    calls.clear()
    forces, energy = atoms.get_forces(), atoms.get_potential_energy()
    assert (calls.count(len(atoms)), calls.count("rough")) == (1, 1)
    assert "precision: single" in atoms.calc.summary()

    fields, given = unit_fields(atoms, 0.55 * (atoms.numbers == 6)), atoms.get_initial_charges()
    charges, exact_energy, exact_forces, _ = minimum(fields, given, held(1.0))
    assert rms(forces - exact_forces) < TOLERANCE
    assert energy == pytest.approx(exact_energy, abs=TOLERANCE * len(atoms))
    capacitance = (minimum(fields, given, held(2.0))[0] - charges)[120:240].sum()
    first = atoms.calc.get_electrode_charges(atoms)[1]
    assert first == pytest.approx(charges[120:240].sum(), abs=TOLERANCE * capacitance)

    for volts in (1e-9, 3e-9, 1e-5):
        atoms.calc.set(electrodes=held(1.0 + volts))
        slope = (atoms.calc.get_electrode_charges(atoms)[1] - first) / volts
        assert slope == pytest.approx(capacitance, rel=0.01)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([4, 6]), st.sampled_from([1e-4, 1e-3]))
def test_every_kind_of_charge_is_at_its_minimum(method, seed, digits, step):
    atoms, options = mixed(seed)
    attach(atoms, method=method, tolerance=10.0**-digits, **options)
    for n in range(4):
        atoms.rattle(step, seed=seed + n)
        atoms.get_forces()
    assert_at_minimum(atoms, options, 10.0**-digits)


@pytest.mark.parametrize("walls", [{}, {"lower_wall": (-4.0, np.inf), "upper_wall": (14.0, 5.0)}])
def test_the_energy_is_that_of_a_whole_evaluation(walls, calls):
    atoms, options = mixed(cell="square")
    atoms.positions[:, 2] *= 10 / np.ptp(atoms.positions[:, 2])
    atoms.positions[:, 2] -= atoms.positions[:, 2].min()
    options |= {"method": "mmm2d", "tolerance": 1e-6, "exclusions": [(19, 26), (27, 28)], **walls}
    attach(atoms, **options)
    atoms.get_forces()
    atoms.rattle(1e-5)
    energy = atoms.get_potential_energy()
    assert "rough" in calls
    assert energy == pytest.approx(evaluate(atoms, **options)[0], abs=1e-10)
