"""What holds for a conductor whatever its exclusions, its history and the width of its clouds."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import fcc111, graphene

from ase_mmm2d import Electrode, MMM2DCalculator, SlabError, intramolecular_pairs, terms
from ase_mmm2d._engine.charge_solver import preconditioner
from ase_mmm2d._engine.solver import Solver

from ...ewald import rms
from ...systems import attach
from .dense import minimum, unit_fields


def capacitor(plate, ions="NaCl"):
    """Two plates 18 Å apart, and the indices of each."""
    other = plate.copy()
    other.translate((0, 0, 18))
    between = Atoms(ions)
    between.positions = np.array([(2, 2, 9), (4, 1, 13)])[: len(between)]
    between.set_initial_charges([1, -1][: len(between)])
    return plate + other + between, np.arange(2 * len(plate)).reshape(2, -1)


def held(sides, volts):
    return [Electrode(sides[0], 0.0), Electrode(sides[1], volts)]


def widths_of(atoms, width=0.55):
    return np.where(np.isin(atoms.numbers, (6, 79)), width, 0.0)


@pytest.mark.parametrize("plate", [fcc111("Au", (3, 3, 2)), graphene(size=(3, 3, 1))])
def test_exclusions_within_electrodes_act_on_the_short_range_alone(method, plate):
    atoms, sides = capacitor(plate)
    ions = len(atoms) - 2, len(atoms) - 1
    pairs = [*intramolecular_pairs([0] * sides.size), ions, (0, ions[0])]
    repulsion = terms.LennardJones({plate.symbols[0]: (0.01, 2.0)}, 1.5 + plate.numbers[0] / 50)
    options = {"electrodes": held(sides, 1.0), "widths": widths_of(atoms), "method": method}
    attach(atoms, exclusions=pairs, short_range=repulsion, **options)
    fields = unit_fields(atoms, options["widths"], scales={ions: 0, (0, ions[0]): 0})
    charges, energy, forces, _ = minimum(fields, atoms.get_initial_charges(), held(sides, 1.0))
    assert atoms.get_charges() == pytest.approx(charges, abs=1e-5)
    assert rms(atoms.get_forces() - forces) < 1e-6
    expected = {"Coulomb": energy, "LennardJones": 0.0}
    assert atoms.calc.get_energy_terms() == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_history_causes_no_refusal():
    atoms, sides = capacitor(fcc111("Au", (4, 4, 3)), "Na")
    options = {"electrodes": held(sides, 1.0), "widths": {"Au": 0.55}, "tolerance": 1e-9}
    for seed in range(40):
        used = MMM2DCalculator(**options)
        used.get_forces(atoms)
        rattled = atoms.copy()
        rattled.rattle(0.35, seed=seed)
        assert rms(used.get_forces(rattled) - MMM2DCalculator(**options).get_forces(rattled)) < 2e-9


def test_a_refusal_with_history_is_tried_afresh(monkeypatch):
    atoms, sides = capacitor(fcc111("Au", (2, 2, 1)))
    forces = attach(atoms, electrodes=held(sides, 1.0), widths={"Au": 0.55}).get_forces()

    def fail_once(*arguments):
        monkeypatch.undo()
        raise SlabError("stale")

    monkeypatch.setattr(Solver, "at_charges", fail_once)
    atoms.translate((0.01, 0, 0))
    assert rms(atoms.get_forces() - forces) < 2e-6


@pytest.mark.slow
@pytest.mark.parametrize(("exact", "tolerance"), [(1300, 1e-3), (1300, 1e-6), (24, 1e-4)])
@pytest.mark.parametrize("width", [2.7, 3.0, 3.5, 6.0])
def test_wide_clouds_meet_the_tolerance_or_say_why_not(
    method, width, tolerance, exact, monkeypatch
):
    """In this cell, some pairs have several nearest images."""
    monkeypatch.setattr(preconditioner, "_ALL_EXACT", exact)
    monkeypatch.setattr(preconditioner, "_EXACT", exact)
    atoms, sides = capacitor(fcc111("Au", (3, 3, 3)))
    widths, electrodes = widths_of(atoms, width), held(sides, 1.0)
    forces = minimum(unit_fields(atoms, widths), atoms.get_initial_charges(), electrodes)[2]
    attach(atoms, electrodes=electrodes, widths=widths, tolerance=tolerance, method=method)
    try:
        assert rms(atoms.get_forces() - forces) < tolerance
    except SlabError as error:
        assert width > 3
        assert "so wide for their spacing" in str(error)


def exact_charge(atoms, fields, electrodes):
    charges = minimum(fields, atoms.get_initial_charges(), electrodes)[0]
    return charges[electrodes[1].indices].sum()


@pytest.mark.slow
@pytest.mark.parametrize(("exact", "tolerance"), [(1300, 1e-3), (16, 1e-2)])
@pytest.mark.parametrize("ions", ["", "NaCl"])
def test_a_millivolt_shows_in_the_charge(method, ions, tolerance, exact, monkeypatch):
    monkeypatch.setattr(preconditioner, "_ALL_EXACT", exact)
    monkeypatch.setattr(preconditioner, "_EXACT", exact)
    atoms, sides = capacitor(fcc111("Au", (4, 4, 2)), ions)
    attach(atoms, charges=atoms.get_initial_charges(), widths={"Au": 0.55}, method=method)
    for lift in (0.0, 0.3, 2.0):
        atoms.positions[sides[1], 2] += lift
        fields = unit_fields(atoms, widths_of(atoms))
        found, expected = [], []
        for volts in (0.010, 0.011):
            atoms.calc.set(electrodes=held(sides, volts), tolerance=tolerance)
            found.append(atoms.calc.get_electrode_charges(atoms)[1])
            expected.append(exact_charge(atoms, fields, held(sides, volts)))
        capacitance = np.diff(expected)[0] / 0.001
        assert np.diff(found) == pytest.approx(np.diff(expected), rel=0.01)
        assert found == pytest.approx(
            expected, abs=capacitance * tolerance if ions else 0, rel=1e-3
        )
        assert atoms.get_charges()[sides[1]].sum() == pytest.approx(found[1], abs=1e-14)


@pytest.mark.parametrize("control", ["potential", "charge", "external_field"])
def test_a_new_control_needs_no_more_evaluations(control, monkeypatch):
    atoms, sides = capacitor(fcc111("Au", (4, 4, 2)))
    attach(atoms, electrodes=held(sides, 0.0), widths={"Au": 0.55}, tolerance=1e-5)
    evaluate, calls = Solver.at_charges, []
    monkeypatch.setattr(Solver, "at_charges", lambda *it: calls.append(1) or evaluate(*it))
    for value in np.random.default_rng(0).uniform(-0.2, 0.2, 5):
        if control == "external_field":
            atoms.calc.set(external_field=value)
        else:
            atoms.calc.set(electrodes=[held(sides, 0)[0], Electrode(sides[1], **{control: value})])
        calls.clear()
        atoms.get_forces()
    assert len(calls) == 1
