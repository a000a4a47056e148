"""Dielectric and metal walls, against explicit images summed with the Ewald reference."""

import math
import re

import ase.io
import numpy as np
import pytest
from ase import Atom, Atoms
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma

from ase_mmm2d import MMM2DCalculator, SlabError

from ..ewald import COULOMB, ewald, ewald_field, rms
from ..systems import (
    SLAB,
    assert_consistent,
    assert_meets,
    attach,
    evaluate,
    random_slab,
    rock_salt,
)

METAL = math.inf


def with_images(atoms, points, lower, upper, medium=1.0):
    """Potential and field from reflecting the charges back and forth until nothing changes.

    Once the images are a few cells away only their mean is left. Between two metals that series
    never ends, and is replaced by the line that grounds both walls.
    """
    basis, q = atoms.cell.array[:2], atoms.get_initial_charges()
    area, longest = atoms.cell.area(2), np.linalg.norm(basis, axis=1).max()
    walls = [
        w and (w[0], -1 if w[1] == METAL else (medium - w[1]) / (medium + w[1]))
        for w in (lower, upper)
    ]
    two_metals = bool(lower and upper and lower[1] == upper[1] == METAL)
    near, remote = [(atoms.positions, q)], []
    for side in (0, 1):
        positions, charges = atoms.positions, q
        while walls[side] and np.abs(charges).max() > 1e-17:
            height, factor = walls[side]
            positions = positions * (1, 1, -1) + (0, 0, 2 * height)
            charges, side = factor * charges, 1 - side
            is_near = np.abs(positions[:, 2, None] - points[:, 2]).min() < 5.5 * longest
            if two_metals and not is_near:
                break
            (near if is_near else remote).append((positions, charges))
    positions, charges = (np.concatenate(parts) for parts in zip(*near, strict=True))
    potential, field = ewald_field(basis, positions, charges, points)

    def sheets(positions, charges, z):
        offsets = np.subtract.outer(z, positions[:, 2]) * 2 * np.pi / area
        return -np.abs(offsets) @ charges, np.sign(offsets) @ charges * 2 * np.pi / area

    for images in remote:
        mean, strength = sheets(*images, points[:, 2])
        potential, field[:, 2] = potential + mean, field[:, 2] + strength
    if two_metals:
        at_lower, at_upper = sheets(positions, charges, [lower[0], upper[0]])[0]
        slope = (at_upper - at_lower) / (upper[0] - lower[0])
        potential -= at_lower + slope * (points[:, 2] - lower[0])
        field[:, 2] += slope
    return COULOMB / medium * potential, COULOMB / medium * field


def reference(atoms, *walls):
    potential, field = with_images(atoms, atoms.positions, *walls)
    q = atoms.get_initial_charges()
    return q * potential / 2, q[:, None] * field


def between(lower, upper, medium=1.0, **options):
    return {"lower_wall": lower, "upper_wall": upper, "permittivity": medium} | options


WALLS = {
    "two metals": ((-0.5, METAL), (9.7, METAL), 1.0),
    "metals in water": ((-3, METAL), (9.2, METAL), 80.0),
    "water in vacuum": ((-0.4, 1.0), (9.5, 1.0), 80.0),
    "vacuum in water": ((-0.4, 80.0), (9.5, 80.0), 1.0),
    "metal and vacuum": ((-1, METAL), (9.3, 1.0), 5.0),
    "dielectric and metal": ((-1, 3.0), (40, METAL), 1.0),
    "lower metal": ((-0.3, METAL), None, 1.0),
    "upper dielectric": (None, (9.4, 4.0), 1.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WALLS)
@pytest.mark.parametrize("net", [0.0, 0.3])
def test_against_explicit_images(method, name, net):
    atoms, walls = random_slab("oblique", 10), WALLS[name]
    atoms.arrays["initial_charges"] += net
    expected = reference(atoms, *walls)
    points = np.random.default_rng(0).uniform(0, 9, (8, 3))
    points[0, 2] = walls[1][0] if walls[1] else 1000
    points[1, 2] = walls[0][0] if walls[0] else -30
    potentials, fields = with_images(atoms, points, *walls)
    for tolerance in (1e-2, 1e-6, 1e-10):
        attach(atoms, **between(*walls, method=method, tolerance=tolerance, allow_net_charge=True))
        assert_meets(atoms, tolerance, expected)
        assert rms(atoms.calc.get_potentials(atoms, points) - potentials) < 10 * tolerance
        assert rms(atoms.calc.get_electric_field(atoms, points) - fields) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("walls", [(METAL, METAL, 1.0), (1.0, 1.0, 80.0), (METAL, 1.0, 10.0)])
@pytest.mark.parametrize("gap", [0.5, 2.0])
def test_a_gap_much_narrower_than_the_cell(method, walls, gap):
    atoms = random_slab(np.diag([30, 28, gap - 0.1]), 6)
    atoms.positions[:2, 2] = 0, gap - 0.1  # 0.05 Å from each wall
    walls = (-0.05, walls[0]), (gap - 0.05, walls[1]), walls[2]
    expected = reference(atoms, *walls)
    for tolerance in (1e-2, 1e-5, 1e-8):
        assert_meets(
            attach(atoms, **between(*walls, method=method, tolerance=tolerance)),
            tolerance,
            expected,
        )


def test_a_crystal_between_metals(method):
    atoms = rock_salt(2, 1)
    z = atoms.positions[:, 2]
    walls = (z.min() - 1.41, METAL), (z.max() + 1.41, METAL)
    for tolerance in np.geomspace(1e-2, 1e-10, 9):
        attach(atoms, **between(*walls, method=method, tolerance=tolerance))
        # The images continue the crystal, so this is the bulk with its Madelung constant.
        energies = np.full(len(atoms), -1.747564594633182 * COULOMB / 2.82 / 2)
        assert_meets(atoms, tolerance, (energies, 0.0))


@given(
    gap=st.floats(1, 30),
    clearance=st.floats(0.05, 15),
    permittivities=st.tuples(*2 * [st.sampled_from([1.0, 2.0, 12.0, METAL])]),
    digits=st.floats(2, 9),
    seed=st.integers(0, 999),
)
def test_any_walls_and_their_mirror_image(method, gap, clearance, permittivities, digits, seed):
    atoms = random_slab([[7, 0, 0], [2, 8, 0], [0, 0, gap]], 4, seed)
    lower, upper = (-0.05, permittivities[0]), (gap + clearance, permittivities[1])
    (energies, forces), tolerance = reference(atoms, lower, upper, 2.0), 10**-digits
    attach(atoms, **between(lower, upper, 2.0, method=method, tolerance=tolerance))
    assert_meets(atoms, tolerance, (energies, forces))
    atoms.positions[:, 2] *= -1
    atoms.calc.set(lower_wall=(-upper[0], upper[1]), upper_wall=(-lower[0], lower[1]))
    assert_meets(atoms, tolerance, (energies, forces * (1, 1, -1)))


@pytest.mark.parametrize(
    "name", ["two metals", "water in vacuum", "metal and vacuum", "upper dielectric"]
)
def test_derivatives_in_the_first_middle_and_last_slice(method, name):
    atoms = random_slab("hexagonal", 16)
    atoms.arrays["initial_charges"] += 0.1
    applied = {"voltage": 1.5} if name == "two metals" else {"external_field": 0.1}
    options = between(*WALLS[name], allow_net_charge=True, exclusions=[(0, 1)], **applied)
    attach(atoms, method=method, tolerance=1e-10, **options)
    assert_consistent(atoms, atoms.positions[:, 2].argsort()[[0, 8, -1]])


def test_moving_towards_and_away_from_a_wall_with_one_calculator(method):
    atoms, walls = random_slab(np.diag([8, 9, 3]), 4), ((-30, METAL), (6, 5.0))
    attach(atoms, **between(*walls, method=method))
    for _ in range(12):
        assert_meets(atoms, 1e-6, reference(atoms, *walls))
        atoms.positions[:, 2] -= 2.7


def test_a_tilted_metal_is_at_its_voltage_everywhere(method):
    atoms = random_slab("tilted")
    atoms.arrays["initial_charges"] += 0.1
    normal = np.cross(*atoms.cell[:2]) / atoms.cell.area(2)
    heights = atoms.positions @ normal
    lower, upper = heights.min() - 0.05, heights.max() + 4
    options = between((lower, METAL), (upper, METAL), 3.0, voltage=-2.5, method=method)
    calculator = MMM2DCalculator(tolerance=1e-9, **options)
    plane = np.random.default_rng(0).uniform(-2, 2, (50, 2)) @ atoms.cell[:2]
    plane[0] = atoms.positions[heights.argmin()] - heights.min() * normal
    for height, voltage in ((lower, 0.0), (upper, -2.5)):
        points = plane + height * normal
        assert calculator.get_potentials(atoms, points) == pytest.approx(voltage, abs=1e-8)
        assert rms(np.cross(calculator.get_electric_field(atoms, points), normal)) < 1e-8
        assert calculator.get_potential_profile(atoms, height) == pytest.approx(voltage, abs=1e-10)


def test_one_image_in_a_wide_cell(method):
    ion = Atoms("Na", [(0, 0, 2)], charges=[1], cell=[3000, 3000, 0], pbc=SLAB)
    energy, forces = evaluate(ion, method=method, lower_wall=(0, METAL))
    assert energy == pytest.approx(-COULOMB / (4 * 2), abs=1e-6)
    assert forces[0] == pytest.approx([0, 0, -COULOMB / (2 * 2) ** 2], abs=1e-6)


def test_walls_like_the_medium_change_nothing(method):
    atoms = random_slab()
    attach(atoms, **between((-1, 3.0), (10, 3.0), 3.0, method=method))
    assert_meets(atoms, 1e-6, [part / 3 for part in ewald(atoms)])


def test_far_metals_add_only_the_dipole_term(method):
    atoms = random_slab()
    dipole = atoms.get_initial_charges() @ atoms.positions[:, 2]
    expected = (ewald(atoms)[0].sum() - 2 * np.pi * COULOMB * dipole**2 / (123 * 1e4)) / 2
    options = between((-5e3, METAL), (5e3, METAL), 2.0, method=method, tolerance=1e-9)
    assert evaluate(atoms, **options)[0] == pytest.approx(expected, abs=1e-8)


def test_a_huge_permittivity_is_a_floating_conductor(method):
    """Unlike two metals, such walls are not wired together, and lack the dipole term."""
    atoms = random_slab()
    dipole = atoms.get_initial_charges() @ atoms.positions[:, 2]
    huge, metal = (
        evaluate(atoms, **between((-1, it), (10, it), method=method))[0] for it in (1e13, METAL)
    )
    assert metal - huge == pytest.approx(-2 * np.pi * COULOMB * dipole**2 / (123 * 11), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "total"),
    [
        (between((-1, METAL), (10, METAL), 4.0, voltage=0.7), -2.4),
        (between((-1, METAL), (10, 2.0), 4.0, external_field=0.1), None),
        (between(None, (10, METAL), external_field=-0.2), None),
    ],
)
def test_wall_charges_obey_gausss_law(options, total):
    atoms = random_slab()
    atoms.arrays["initial_charges"] += 0.1
    calculator = MMM2DCalculator(**options)
    expected = np.zeros(2)
    for side, inward in ((0, 1), (1, -1)):
        if (wall := options[("lower_wall", "upper_wall")[side]]) and wall[1] == METAL:
            at_wall, inside = calculator.get_potential_profile(
                atoms, [wall[0], wall[0] + inward / 2]
            )
            expected[side] = (
                2 * (at_wall - inside) * options["permittivity"] * 123 / (4 * np.pi * COULOMB)
            )
    assert calculator.get_wall_charges(atoms) == pytest.approx(expected, abs=1e-10)
    assert total is None or expected.sum() == pytest.approx(total)


def test_the_empty_capacitor():
    empty = attach(
        Atoms(cell=[10, 20, 0], pbc=SLAB), **between((0, METAL), (8, METAL), 5.0, voltage=2)
    )
    capacitance = 5 * 200 / (4 * np.pi * COULOMB * 8)
    assert empty.calc.get_wall_charges(empty) == pytest.approx([-2 * capacitance, 2 * capacitance])
    assert empty.get_potential_energy() == 0


def test_uncharged_atoms_may_be_inside_the_walls():
    atoms = random_slab()
    atoms.extend(Atoms([Atom("Au", (0, 0, -3)), Atom("Au", (0, 0, 12))]))
    attach(atoms, **between((-1, METAL), (10, METAL), voltage=2))
    assert atoms.calc.get_potentials(atoms)[-2:].tolist() == [0, 2]
    atoms.calc.set(voltage=0, lower_wall=(-1, 5))
    assert np.isnan(atoms.calc.get_potentials(atoms)).nonzero()[0].tolist() == [24]


def test_espressos_dielectric_slab(method, reference_folder):
    atoms = ase.io.read(reference_folder / "espresso_dielectric.extxyz")
    options = between((0, 2.0), (atoms.cell[2, 2], 1.5), 1.2, method=method, tolerance=1e-10)
    energy, forces = evaluate(atoms, **options)
    assert energy == pytest.approx(atoms.info["reference_energy"], abs=1e-8)
    assert rms(forces - atoms.arrays["reference_forces"]) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (between((2, 3), None), "atom 0 is at height 2 Å, on or beyond the lower wall at 2 Å"),
        (between((0, 3), (3, 3)), "atom 1 is at height 4 Å, on or beyond the upper wall at 3 Å"),
        (between((9, 3), (0, 3)), "wrong order"),
        (between((0, METAL), (9, 3), voltage=1), "needs two metal walls"),
        (between((0, METAL), (9, METAL), external_field=1), "Give the voltage"),
        (between((0, 0), None), "permittivity of lower_wall must be positive"),
        (between((0, np.nan), None), "permittivity of lower_wall must be positive"),
        (between(None, (METAL, 2)), "height of upper_wall must be a finite number"),
        (between(0.0, None), "(height in Å, relative permittivity beyond it)"),
        (between((0, 3), None, pairwise_error=1e-6), "Use tolerance"),
        (between((0, 3), None, charges=[1, 1]), "net charge"),
    ],
)
def test_bad_walls(options, message):
    atoms = Atoms("NaCl", [(0, 0, 2), (0, 0, 4)], charges=[1, -1], cell=[9, 9, 0], pbc=SLAB)
    with pytest.raises(SlabError, match=re.escape(message)):
        evaluate(atoms, **options)


def test_bad_questions():
    atoms, calculator = random_slab(), MMM2DCalculator(lower_wall=(-1, 3))
    with pytest.raises(SlabError, match="Point 1 is at height -2 Å, beyond the lower wall"):
        calculator.get_potentials(atoms, [(0, 0, 0), (0, 0, -2)])
    with pytest.raises(SlabError, match="beyond the lower wall"):
        calculator.get_potential_profile(atoms, [-2])
    with pytest.raises(SlabError, match="Only a metal wall"):
        calculator.get_wall_charges(atoms)


def test_one_charge_between_close_metals_in_a_huge_cell():
    """Its ladders have countless rungs, whose sum is q² [ψ(s) + ψ(1 − s) + 2γ]/4L at z = sL."""
    atoms = Atoms("Na", [(0, 0, 2)], cell=[1e6, 1e6, 0], pbc=SLAB)
    attach(atoms, charges=[1], lower_wall=(0, np.inf), upper_wall=(5, np.inf))
    exact = COULOMB * (digamma(0.4) + digamma(0.6) + 2 * np.euler_gamma) / 20
    assert atoms.get_potential_energy() == pytest.approx(exact, abs=1e-6)
