"""Pair terms against a plain sum, in every kind of cell and as the atoms move."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.lj import LennardJones
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import SlabError, terms
from benchmarks.systems import build

from ..systems import CELLS, SLAB, assert_consistent, attach, random_slab
from .plain_sum import born_mayer_huggins, buckingham, lennard_jones, plain_sum

NEUTRAL = {"Na": 0, "Cl": 0}
LJ = {("Cl", "Cl"): (0.01, 2.2), ("Cl", "Na"): (0.02, 1.9), ("Na", "Na"): (0.005, 1.6)}
FORMS = {
    terms.LennardJones: (lennard_jones, LJ),
    terms.Buckingham: (
        buckingham,
        {("Cl", "Na"): (800.0, 0.32, 0.0), ("Cl", "Cl"): (2e4, 0.15, 28.0)},
    ),
    terms.BornMayerHuggins: (born_mayer_huggins, {("Cl", "Na"): (0.21, 0.317, 2.755, 6.99, 8.68)}),
}


def assert_equals(atoms, expected, error=1e-10):
    energies, forces, virial = expected
    assert atoms.get_potential_energies() == pytest.approx(energies, abs=error)
    assert atoms.get_potential_energy() == pytest.approx(energies.sum(), abs=error)
    assert atoms.get_forces() == pytest.approx(forces, abs=error)
    if atoms.cell.rank == 3:
        assert atoms.get_stress(voigt=False) * atoms.get_volume() == pytest.approx(
            virial, abs=30 * error
        )


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("kind", "shift"), [*zip(FORMS, (None, "energy", "force"), strict=True)])
def test_every_cell(cell, kind, shift):
    atoms, (function, parameters) = random_slab(cell, 16, apart=1.7), FORMS[kind]
    expected = plain_sum(atoms, function, parameters, 7.0, shift)
    atoms.positions += np.random.default_rng(0).integers(-9, 9, (16, 2)) @ atoms.cell[:2]
    assert_equals(
        attach(atoms, charges=NEUTRAL, short_range=[kind(parameters, 7.0, shift)]), expected
    )


@given(st.integers(0, 10**6))
def test_random_types_cutoffs_and_exclusions_as_atoms_and_cell_move(seed):
    rng = np.random.default_rng(seed)
    a, b, height = rng.uniform(5, 13, 3)
    atoms = random_slab([(a, 0, 0), (rng.uniform(-a, a), b, 0), (0, 0, height)], 10, seed, 2.0)
    names = [f"t{n}" for n in rng.integers(0, rng.integers(1, 7), 10)]
    atoms.new_array("kind", np.array(names))
    listed = {tuple(sorted(map(str, rng.choice(names, 2)))) for _ in range(8)}
    parameters = {pair: (rng.uniform(0.001, 0.02), rng.uniform(1, 1.5)) for pair in sorted(listed)}
    cutoffs = {pair: rng.uniform(3, 9) for pair in parameters}
    scales = {tuple(sorted(rng.choice(10, 2, False))): rng.choice([0, 0.5, 1]) for _ in range(8)}
    term = terms.LennardJones(parameters, cutoffs, "force")
    options = {"exclusions": list(scales), "exclusion_scales": list(scales.values())}
    attach(atoms, charges=np.zeros(10), types="kind", short_range=[term], **options)
    drift = rng.normal(0, 0.07, (10, 3))
    for _ in range(4):
        assert_equals(
            atoms,
            plain_sum(atoms, lennard_jones, parameters, cutoffs, "force", scales, names),
            1e-8,
        )
        atoms.positions += drift
        atoms.set_cell(atoms.cell @ (np.eye(3) + rng.normal(0, 0.004, (3, 3))), scale_atoms=True)
        atoms.wrap()


def test_a_pair_that_closes_in_from_beyond_the_skin_is_met():
    atoms = Atoms("NaCl", [(0, 0, 0), (0, 9, 0)], cell=[30, 30, 30], pbc=SLAB)
    attach(atoms, charges=NEUTRAL, short_range=[terms.LennardJones(LJ, 6.0)])
    for step in range(60):
        atoms.positions[:, 1] += 0.02, -0.02
        atoms.set_cell(atoms.cell * [1, 0.998, 1], scale_atoms=True)
        r = atoms.get_distance(0, 1)
        assert atoms.get_potential_energy() == pytest.approx(
            (r < 6) * lennard_jones(r, 0.02, 1.9)
        ), step


@pytest.mark.parametrize(("mixing", "sigma"), [("arithmetic", 2.0), ("geometric", 3.75**0.5)])
def test_mixing(mixing, sigma):
    atoms, singles = random_slab(apart=1.8), {"Na": (0.01, 1.5), "Cl": (0.04, 2.5)}
    term = terms.LennardJones(singles | {("Cl", "Cl"): (0.03, 2.0)}, 6.0, mixing=mixing)
    whole = {("Na", "Na"): singles["Na"], ("Cl", "Na"): (0.02, sigma), ("Cl", "Cl"): (0.03, 2.0)}
    assert_equals(
        attach(atoms, charges=NEUTRAL, short_range=term),
        plain_sum(atoms, lennard_jones, whole, 6.0),
    )


@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
@pytest.mark.parametrize("shift", [None, "energy", "force"])
def test_a_table_follows_its_function(spacing, shift):
    atoms, r = random_slab(apart=1.8), spacing(1.5, 7.0, 3000)
    term = terms.PairTable(
        {pair: (r, lennard_jones(r, *it)) for pair, it in LJ.items()}, 7.0, shift
    )
    expected = plain_sum(atoms, lennard_jones, LJ, 7.0, shift)
    assert_equals(attach(atoms, charges=NEUTRAL, short_range=[term]), expected, 2e-6)
    atoms.positions[5] = atoms.positions[2] + (0, 0, 1.4)
    with pytest.raises(SlabError, match=r"atoms \d+ and \d+ are 1.\d+ Å apart, below the start"):
        atoms.get_forces()


def test_against_ases_lennard_jones():
    atoms, theirs = random_slab("tilted", apart=2.0), LennardJones(sigma=2.0, epsilon=0.01, rc=6.0)
    term = terms.LennardJones(dict.fromkeys(("Na", "Cl"), (0.01, 2.0)), 6.0, "energy")
    theirs.calculate(atoms, ["stress"])
    virial = theirs.results["stress"][[[0, 5, 4], [5, 1, 3], [4, 3, 2]],] * atoms.get_volume()
    expected = theirs.results["energies"], theirs.results["forces"], virial
    assert_equals(attach(atoms, charges=NEUTRAL, short_range=[term]), expected)


def test_a_terms_own_scales_replace_the_calculators():
    atoms, pairs = random_slab(apart=1.8), [(0, 1), (2, 3), (4, 9)]
    term = terms.LennardJones(LJ, 8.0, exclusion_scales=[0.3, 0.0, 1.0])
    attach(atoms, charges=NEUTRAL, short_range=[term], exclusions=pairs, exclusion_scales=0.8)
    assert_equals(atoms, plain_sum(atoms, lennard_jones, LJ, 8.0, None, {(0, 1): 0.3, (2, 3): 0}))


def test_an_excluded_pair_half_a_cell_apart_loses_one_image():
    atoms = Atoms("NaCl", [(0, 0, 0), (2.5, 0, 0)], cell=[5, 7, 0], pbc=SLAB)
    attach(atoms, charges=NEUTRAL, short_range=[terms.LennardJones(LJ, 8.0)], exclusions=[(0, 1)])
    for x in (2.4, 2.5, 2.6):
        atoms.positions[1, 0] = x
        expected = plain_sum(atoms, lennard_jones, LJ, 8.0, None, {(0, 1): 0})[0].sum()
        assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("scale", [1e3, 1e8])
@pytest.mark.parametrize("cell", ["oblique", np.diag([1e6, 1e6, 10])])
def test_empty_space_costs_nothing(scale, cell):
    atoms = random_slab(apart=1.8)
    atoms.cell = CELLS[cell] if isinstance(cell, str) else cell
    atoms.positions[:6, 2] += scale * np.array([1, 1, 1, -1, 3, 3])
    expected = plain_sum(atoms, lennard_jones, LJ, 7.0)
    assert_equals(
        attach(atoms, charges=NEUTRAL, short_range=terms.LennardJones(LJ, 7.0)), expected, 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(("threads", "cutoff"), [(2, 12.0), (3, 9.0), (5, 9.0)])
def test_threads_agree_with_one(threads, cutoff):
    options = {"charges": NEUTRAL, "short_range": [terms.LennardJones(LJ, cutoff)]}
    options["exclusions"] = np.arange(10_000).reshape(-1, 2)
    alone, shared = (attach(build("cube-10k"), threads=n, **options) for n in (1, threads))
    for seed in range(2):
        for atoms in (alone, shared):
            atoms.rattle(0.02, seed=seed)
        assert shared.get_stress() == pytest.approx(alone.get_stress(), rel=1e-10)
        assert shared.get_forces() == pytest.approx(alone.get_forces(), rel=1e-9, abs=1e-11)
    assert not np.array_equal(shared.get_forces(), alone.get_forces()), "the work was not divided"


@pytest.mark.parametrize("lists_are_kept", [False, True])
def test_pairs_that_were_begun_when_coulomb_failed_leave_no_trace(lists_are_kept):
    options = {"short_range": terms.LennardJones({"Cl": LJ["Cl", "Cl"]}, 12.0), "threads": 2}
    atoms = attach(build("cube-10k"), **options)
    expected = attach(atoms.copy(), **options).get_forces()
    if lists_are_kept:
        atoms.get_forces()
    broken, (first, second) = atoms.copy(), atoms.symbols.search("Na")[:2]
    broken.positions[first] = broken.positions[second]
    with pytest.raises(SlabError, match="coincide"):
        atoms.calc.get_forces(broken)
    assert atoms.get_forces() == pytest.approx(expected, abs=1e-9)


def test_a_dense_heap_beside_empty_space_outgrows_the_first_lists():
    atoms = random_slab(np.diag([7, 7, 7]), 700, apart=0.5)
    atoms.cell, parameters = [300, 300, 300], dict.fromkeys(LJ, (0.01, 0.4))
    attach(atoms, charges=NEUTRAL, short_range=[terms.LennardJones(parameters, 13.0)])
    r = atoms.get_all_distances()[np.triu_indices(700, 1)]
    assert atoms.get_potential_energy() == pytest.approx(lennard_jones(r, 0.01, 0.4).sum())


@pytest.mark.parametrize("switch", ["charmm", "openmm"])
def test_a_switched_force_is_the_gradient(switch):
    """The tests of the importers have its energy."""
    term = terms.SwitchedLennardJones({"Na": (0.1, 2), "Cl": (0.2, 2.2)}, 7, start=4, switch=switch)
    assert_consistent(attach(random_slab(apart=2), charges={"Na": 0, "Cl": 0}, short_range=term))


def crowd(seed, count):
    """Four kinds, of which some do not meet; chains of scaled pairs; and a gap along z."""
    rng = np.random.default_rng(seed)
    atoms = random_slab([(9, 0, 0), (rng.uniform(-4, 4), 10, 0), (0, 0, 14)], count, seed, 1.5)
    atoms.positions[atoms.positions[:, 2] > 8, 2] += rng.uniform(0, 12)
    names = [f"t{n}" for n in rng.integers(0, 4, count)]
    atoms.new_array("kind", np.array(names))
    listed = sorted({tuple(sorted(map(str, rng.choice(names, 2)))) for _ in range(12)})
    parameters = {pair: (rng.uniform(0.001, 0.02), rng.uniform(1, 1.4)) for pair in listed}
    near = np.argwhere(np.triu(atoms.get_all_distances() < 2.6, 1))
    return atoms, names, parameters, {(i, j): rng.choice([0, 0.3]) for i, j in near.tolist()}


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(2, 11))
def test_a_crowd_at_any_cutoff(seed, cutoff):
    """The cutoff spans one to three rows, and the groups are full or not."""
    atoms, names, parameters, scales = crowd(seed, 120)
    options = {"exclusions": list(scales), "exclusion_scales": list(scales.values())}
    term = terms.LennardJones(parameters, cutoff)
    attach(atoms, charges=np.zeros(120), types="kind", short_range=term, **options)
    assert_equals(atoms, plain_sum(atoms, lennard_jones, parameters, cutoff, None, scales, names))


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "error"), [(1e-6, 1e-10), (1e-3, 1e-5)])
def test_lists_that_take_many_batches(tolerance, error):
    unit, names, parameters, scales = crowd(0, 120)
    expected = plain_sum(unit, lennard_jones, parameters, 10.0, None, scales, names)[1]
    pairs = np.concatenate([np.array(list(scales)) + 120 * n for n in range(100)])
    options = {"exclusions": pairs, "exclusion_scales": list(scales.values()) * 100}
    options["short_range"] = terms.LennardJones(parameters, 10.0)
    atoms = unit.repeat((10, 10, 1))
    attach(atoms, charges=np.zeros(len(atoms)), types="kind", tolerance=tolerance, **options)
    assert atoms.get_forces() == pytest.approx(np.tile(expected, (100, 1)), abs=error)


def test_a_cutoff_in_the_wrong_unit_is_refused():
    atoms = attach(build("cube-10k"), short_range=terms.LennardJones(LJ, 900.0))
    with pytest.raises(SlabError, match=r"pairs within 901.4 Å. Check the cutoff"):
        atoms.get_forces()


def test_a_crystals_shell_on_the_cutoff_is_left_out_whole():
    places = 2.7 * np.indices((5, 5, 3)).reshape(3, -1).T + 0.37
    atoms = Atoms("Na75", places, cell=[13.5, 13.5, 0], pbc=SLAB)
    energies = [
        attach(
            atoms, charges=NEUTRAL, short_range=terms.LennardJones({"Na": (0.1, 2.4)}, cutoff)
        ).get_potential_energy()
        for cutoff in (5.4, 5.39)
    ]
    assert energies[0] == pytest.approx(energies[1], abs=1e-10)
