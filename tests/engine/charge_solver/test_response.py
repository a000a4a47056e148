"""Electrodes and equilibration against LAMMPS, a dense solution and electrostatics."""

import re
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import fcc100
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import Electrode, MMM2DCalculator, SlabError, terms
from ase_mmm2d._engine.charge_solver import correction, minimiser, preconditioner

from ...ewald import COULOMB, rms
from ...systems import SLAB, assert_consistent, attach, evaluate, random_slab, rock_salt
from .dense import minimum, unit_fields


def mixed(seed=0, cell="oblique"):
    """Two electrodes at potentials, a floating one, equilibrated atoms, and charged ions."""
    atoms, rng = random_slab(cell, 30, seed, apart=1.6), np.random.default_rng(seed)
    electrodes = [
        Electrode(range(7), -0.5),
        Electrode(range(7, 14), 1.0),
        Electrode([14, 15, 16], charge=0.4),
    ]
    return atoms, {
        "electrodes": electrodes,
        "equilibrate": [17, 18, 19, 20],
        "widths": rng.uniform(0.4, 1.0, 30) * (np.arange(30) < 25),
        "electronegativity": rng.uniform(-1, 1, 30),
        "hardness": rng.uniform(0, 5, 30),
    }


def assert_at_minimum(atoms, options, tolerance):
    others = {name: value for name, value in options.items() if name != "widths"}
    fields = unit_fields(atoms, options["widths"])
    charges, energy, forces, potentials = minimum(fields, atoms.get_initial_charges(), **others)
    assert rms(atoms.get_forces() - forces) < tolerance
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=tolerance * len(atoms))
    assert rms(atoms.get_charges() - charges) < 10 * tolerance
    assert atoms.calc.get_electrode_potentials(atoms) == pytest.approx(
        potentials, abs=10 * tolerance
    )


@pytest.mark.parametrize("name", ["conp", "conq_tf"])
def test_against_lammps(method, name):
    atoms = ase.io.read(Path(__file__).with_name(f"lammps_{name}.extxyz"))
    plates, info = [atoms.arrays["electrode"] == n for n in (1, 2)], atoms.info
    key, values = (
        ("potential", info["potentials"]) if name == "conp" else ("charge", info["group_charges"])
    )
    electrodes = [
        Electrode(mask, **{key: value}) for mask, value in zip(plates, values, strict=True)
    ]
    attach(atoms, electrodes=electrodes, widths="width", hardness="hardness", method=method)
    assert atoms.get_charges() == pytest.approx(atoms.arrays["reference_charges"], abs=1e-6)
    assert atoms.get_forces() == pytest.approx(atoms.arrays["reference_forces"], abs=1e-5)
    assert atoms.get_potential_energy() == pytest.approx(info["reference_energy"], abs=1e-5)
    expected = info.get("reference_potentials", values)
    assert atoms.calc.get_electrode_potentials() == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["oblique", "tilted", "tall", "hexagonal"]),
    st.integers(2, 9),
)
def test_the_tolerance_holds_whatever_came_before(method, seed, cell, digits):
    atoms, options = mixed(seed, cell)
    attach(atoms, method=method, tolerance=10.0**-digits, **options)
    for _ in range(5):
        atoms.positions[20:] += 0.02
        atoms.get_forces()
    assert_at_minimum(atoms, options, 10.0**-digits)
    atoms.rattle(0.15, seed=seed)
    atoms.set_cell(atoms.cell * [1.05, 0.97, 1], scale_atoms=True)
    assert_at_minimum(atoms, options, 10.0**-digits)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_sparse_preconditioner_reaches_the_same_minimum(tolerance, monkeypatch):
    monkeypatch.setattr(preconditioner, "_ALL_EXACT", 8)
    monkeypatch.setattr(preconditioner, "_EXACT", 8)
    monkeypatch.setattr(preconditioner, "_NEIGHBOURS", 5)
    atoms, options = mixed()
    assert_at_minimum(attach(atoms, tolerance=tolerance, **options), options, tolerance)


@pytest.mark.parametrize(("widths", "hardness"), [(0.0, 25.0), (1.5, 8.0), (1.4, 0.0)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_equilibration_alone_from_hard_points_to_soft_clouds(method, widths, hardness, tolerance):
    atoms = rock_salt(2, 1)
    atoms.rattle(0.1)
    atoms.set_initial_charges(None)
    options = {
        "widths": widths,
        "hardness": hardness,
        "electronegativity": np.where(atoms.numbers == 11, 2.8, 8.5),
    }
    attach(atoms, equilibrate=True, method=method, tolerance=tolerance, **options)
    assert_at_minimum(atoms, options | {"equilibrate": range(16)}, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "surroundings",
    [
        {"external_field": 0.2, "permittivity": 2.0},
        {"lower_wall": (-1.5, np.inf), "upper_wall": (10.5, np.inf), "voltage": 1.0},
        {"upper_wall": (10.5, 5.0)},
    ],
)
def test_forces_and_stress_with_everything(method, surroundings):
    atoms, options = mixed()
    options |= {"exclusions": [(0, 1), (3, 26), (27, 28)], "exclusion_scales": 0.8}
    options |= {"virtual_sites": ([(26, 27, 28)], (0.8, 0.1, 0.1))}
    options |= {"short_range": terms.LennardJones({"Na": (0.01, 1.5)}, 5.0, "force")}
    assert_consistent(
        attach(atoms, method=method, tolerance=1e-9, **options, **surroundings), (0, 15, 18, 27)
    )
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())
    levels = (
        atoms.calc.get_potentials()
        + options["electronegativity"]
        + options["hardness"] * atoms.get_charges()
    )
    assert levels[:17] == pytest.approx(
        np.repeat(atoms.calc.get_electrode_potentials(), (7, 7, 3)), abs=1e-7
    )


def test_the_energys_slopes_are_charge_and_potential_and_need_no_new_set_up(monkeypatch):
    atoms, options = mixed()
    calculator = attach(atoms, tolerance=1e-9, **options).calc
    charges, potentials = (
        calculator.get_electrode_charges(atoms),
        calculator.get_electrode_potentials(),
    )
    monkeypatch.setattr(minimiser, "Corrector", None)
    low, high, floating = options["electrodes"]

    def energy(volts, charge):
        calculator.set(
            electrodes=[
                low,
                Electrode(high.indices, volts),
                Electrode(floating.indices, charge=charge),
            ]
        )
        return atoms.get_potential_energy()

    assert energy(1.5, 0.4) - energy(0.5, 0.4) == pytest.approx(-charges[1], abs=1e-7)
    assert energy(1.0, 0.9) - energy(1.0, -0.1) == pytest.approx(potentials[2], abs=1e-7)


def plates(side, gap, layers=1):
    lower = fcc100("Au", (side, side, layers), a=4.08)
    lower.positions[:, 2] -= lower.positions[:, 2].max()
    upper = lower.copy()
    upper.positions[:, 2] = gap - upper.positions[:, 2]
    return lower + upper, np.arange(2 * len(lower)).reshape(2, -1)


def plate_gap(atoms, sides):
    """Between the planes that a perfect capacitor of the same charge has."""
    attach(
        atoms,
        widths=0.55,
        electrodes=[Electrode(sides[0], 0.0), Electrode(sides[1], 1.0)],
        tolerance=1e-8,
    )
    charges = atoms.calc.get_electrode_charges(atoms)
    assert charges.sum() == pytest.approx(0, abs=1e-10)
    return atoms.cell.area(2) / (4 * np.pi * COULOMB * charges[1])


def test_the_plate_capacitor_and_its_size():
    near, far = (plate_gap(*plates(2, gap, 3)) for gap in (20, 50))
    assert far - near == pytest.approx(30, abs=1e-4)
    assert abs(near - 20) < 1
    large, sides = plates(22, 20, 3)  # beyond the exact block
    assert plate_gap(large, sides) == pytest.approx(near, abs=1e-4)
    assert int(re.search(r"(\d+) iterations, residual", large.calc.summary())[1]) < 20
    assert large.calc.get_potential_profile(large, [-30, 10, 50]) == pytest.approx(
        [0, 0.5, 1], abs=2e-3
    )


@pytest.mark.filterwarnings("ignore:electrodes holds atom indices")
def test_far_from_the_plates_they_are_flat_metal_walls():
    atoms, sides = plates(8, 60, 2)
    shift = (60 - plate_gap(atoms, sides)) / 2
    ions = Atoms(
        "Na2Cl",
        [(1, 2, 25), (9, 9, 36), (4, 15, 30)],
        charges=[1, 1, -1],
        cell=atoms.cell,
        pbc=SLAB,
    )
    walls = MMM2DCalculator(
        lower_wall=(shift, np.inf), upper_wall=(60 - shift, np.inf), voltage=1.0
    )
    assert atoms.calc.get_forces(atoms + ions)[-3:] == pytest.approx(
        walls.get_forces(ions), abs=1e-5
    )
    assert atoms.calc.get_electrode_charges() == pytest.approx(
        walls.get_wall_charges(ions), abs=1e-5
    )


def test_smooth_motion_needs_hardly_an_iteration():
    atoms, options = mixed()
    attach(atoms, tolerance=1e-4, **options)
    for step in range(20):
        atoms.positions[21:] += 0.005 * np.cos(0.1 * step + np.arange(27).reshape(-1, 3))
        atoms.get_forces()
    assert "0 iterations" in atoms.calc.summary()
    assert_at_minimum(atoms, options, 1e-4)


def test_electrodes_of_one_atom_and_atoms_without_charges():
    atoms = Atoms("Au2", [(0, 0, 0), (1, 1, 3)], cell=[4, 5, 0], pbc=SLAB)
    for electrodes in (
        [Electrode([0], charge=1), Electrode([1], charge=-1)],
        [Electrode([0], 0), Electrode([1], 2)],
        [Electrode([0, 1], 3.0)],
    ):
        options = {"electrodes": electrodes, "widths": 0.5}
        assert_at_minimum(attach(atoms, **options), options, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            "electrodes=[Electrode([0, 1], 0), Electrode([1], 1)]",
            "[0] and electrodes[1] share atom 1",
        ),
        ("electrodes=[Electrode([0, 1], 0)], equilibrate=[1]", "and equilibrate share atom 1"),
        ("electrodes=[Electrode([], 0)]", "is empty"),
        ("electrodes=[Electrode([False] * 16, 0)]", "is empty"),
        ("electrodes=[Electrode([True] * 15, 0)], widths=1", "mask for 15 atoms, but there are 16"),
        ("equilibrate=np.arange(17) < 4, widths=1", "equilibrate was given a mask for 17"),
        ("electrodes=[Electrode([1] * 8 + [0] * 8, 0)]", "nothing but 0 and 1"),
        ("equilibrate=np.ones(16), widths=1", "nothing but 0 and 1"),
        ("electrodes=[Electrode([0])]", "has neither"),
        ("electrodes=[Electrode([0], 0, 0)]", "has both"),
        ("electrodes=[Electrode([0], np.nan)]", "finite number"),
        ("electrodes=[[0, 1]]", "must be an Electrode"),
        ("electrodes=[Electrode([16], 0)], widths=1", "out of range"),
        ("electrodes=[Electrode([0], charge=3)], widths=1", "cannot be neutral"),
        ("electrodes=[Electrode([0], 0)]", "point without hardness"),
        ("electrodes=[Electrode([0], 0)], widths=1, lower_wall=(5.5, 2)", "beyond the lower wall"),
        ("equilibrate=True, hardness={'Na': 30}", "no value for Cl"),
        ("equilibrate=True, hardness=5", "no minimum"),
        ("equilibrate=True, widths=1, hardness=-20", "no minimum"),
        (
            "equilibrate=True, hardness=5, charges=np.zeros(16)",
            "no minimum",
        ),  # it starts on the saddle
        (
            "equilibrate=True, widths=2.0, electronegativity={'Na': 3, 'Cl': 8}, tolerance=1e-9",
            "round-off",
        ),
        ("equilibrate='yes'", "True or False"),
        ("widths=1, pairwise_error=1e-6", "Use tolerance"),
        ("widths={'NA': 1}", "Did you mean 'Na'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(SlabError, match=re.escape(message)):
        evaluate(rock_salt(2, 1), **eval(f"dict({options})"))


def test_a_minimum_that_is_lost_on_the_way_is_noticed():
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 1.5)], cell=[30, 30, 0], pbc=SLAB)
    attach(atoms, equilibrate=True, hardness=14.0).get_forces()
    atoms.positions[1, 2] = 0.9
    with pytest.raises(SlabError, match="no minimum"):
        atoms.get_forces()


def test_no_convergence_gives_no_number(monkeypatch):
    atoms, options = mixed()
    attach(atoms, **options)
    with monkeypatch.context() as patch, pytest.raises(SlabError, match="do not converge"):
        patch.setattr(correction, "_MOST_ITERATIONS", 0)
        atoms.get_forces()
    assert not atoms.calc.results
    assert_at_minimum(atoms, options, 1e-6)
