"""RigidBonds beside FixBondLengths, and in ASE's dynamics and files."""

import pickle

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.constraints import FixAtoms, FixBondLengths
from ase.md.langevin import Langevin
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS, FIRE
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import RigidBonds, SlabError, intramolecular_pairs, restore, terms
from examples.common import heat

from ..systems import SLAB, attach
from ..water import water

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def spce(shape=(2, 2, 2)):
    atoms = water(shape)
    pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
    atoms.set_constraint(RigidBonds(pairs))
    repulsion = terms.LennardJones({"O": (0.00674, 3.166)}, 9.0, "force")
    attach(atoms, charges={"O": -0.8476, "H": 0.4238}, exclusions=pairs, short_range=repulsion)
    return atoms, pairs


def lengths(atoms, pairs):
    return np.array([atoms.get_distance(*pair, mic=True) for pair in pairs])


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from([3, 4]))
def test_any_triangle_and_any_chain_move_as_with_fix_bond_lengths(seed, size):
    rng = np.random.default_rng(seed)
    ours = molecule("NH3", cell=[(6, 0, 1), (9, 7, 0), (0, 0, 0)], pbc=SLAB)
    ours.rattle(0.1, seed=seed)
    ours.set_masses(rng.uniform(1, 30, 4))
    ours.wrap()
    pairs = rng.permutation(4)[[[0, 1], [2, 0], [1, 2 if size == 3 else 3]],]
    theirs, step, push = ours.copy(), rng.normal(0, 0.04, (4, 3)), rng.normal(size=(4, 3))
    for atoms, kind in ((ours, RigidBonds), (theirs, FixBondLengths)):
        atoms.set_constraint(kind(pairs))
        atoms.set_positions(atoms.positions + step)
        atoms.set_momenta(push)
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-10)
    assert ours.get_momenta() == pytest.approx(theirs.get_momenta(), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_stars_of_any_size_move_as_with_fix_bond_lengths(seed):
    rng, pairs, places = np.random.default_rng(seed), [], []
    for rays in rng.integers(1, 5, 13):
        pairs += [(len(places), len(places) + 1 + n)[:: rng.choice([1, -1])] for n in range(rays)]
        corners = np.array([(0, 0, 0), (1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])[
            : rays + 1
        ]
        places += list(9 * rng.random(3) + 0.6 * corners + rng.normal(0, 0.05, (rays + 1, 3)))
    atoms = Atoms(positions=places, masses=rng.uniform(1, 16, len(places)), cell=[9, 9, 20])
    atoms.pbc = True, True, False
    atoms.wrap()
    moves, momenta = rng.normal(0, 0.04, (2, len(atoms), 3))
    ours, theirs = atoms.copy(), atoms.copy()
    for it, constraint in ((ours, RigidBonds(pairs)), (theirs, FixBondLengths(pairs))):
        it.set_constraint(constraint)
        it.set_positions(atoms.positions + moves)
        it.set_momenta(momenta.copy())
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-10)
    assert ours.get_momenta() == pytest.approx(theirs.get_momenta(), abs=1e-10)


@pytest.mark.slow
def test_many_unlike_triangles_of_which_some_stay():
    ours, rng = water((3, 3, 5)), np.random.default_rng(0)
    ours.rattle(0.05, seed=0)
    ours.set_masses(rng.uniform(1, 30, len(ours)))
    pairs = intramolecular_pairs(np.arange(len(ours)) // 3)
    step = rng.normal(0, 0.03, (len(ours), 3)) * np.repeat(rng.random(45) < 0.8, 3)[:, None]
    theirs = ours.copy()
    for atoms, kind in ((ours, RigidBonds), (theirs, FixBondLengths)):
        atoms.set_constraint(kind(pairs))
        atoms.set_positions(atoms.positions + step)
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-10)


@pytest.mark.parametrize("molecule", [0, 7, 8, 44])
def test_the_one_triangle_without_a_solution_is_named(molecule):
    atoms = water((3, 3, 5))
    atoms.set_constraint(RigidBonds(intramolecular_pairs(np.arange(len(atoms)) // 3)))
    start, first = atoms.get_positions(), 3 * molecule
    torn = start.copy()
    torn[first + 1] += 4 * np.cross(*(start[first + 1 : first + 3] - start[first]))
    with pytest.raises(SlabError, match=f"atoms {first}, {first + 1}.* {first + 2} do not"):
        atoms.set_positions(torn)
    assert np.array_equal(atoms.positions, start)


def test_dynamics_conserve_energy_and_lengths_as_molecules_are_wrapped():
    atoms, pairs = spce()
    BFGS(atoms, logfile=None).run(0.1, 60)
    heat(atoms, 300)
    before, energies = lengths(atoms, pairs), []
    for _ in VelocityVerlet(atoms, 0.5 * units.fs).irun(400):
        energies.append(atoms.get_total_energy())
        atoms.wrap()
    assert np.ptp(energies) < 2e-3
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-11)


def test_langevin_reaches_its_temperature():
    atoms, _ = spce((3, 3, 2))
    options = {"friction": 0.05 / units.fs, "fixcm": False, "rng": np.random.default_rng(0)}
    steps = Langevin(atoms, 1 * units.fs, temperature_K=300, **options).irun(1500)
    assert np.mean([atoms.get_temperature() for _ in steps][500:]) == pytest.approx(300, rel=0.07)


def degrees_of_freedom(atoms):
    """As ASE counts them for the temperature; 3.23 has no method for it."""
    return 3 * len(atoms) - sum(it.get_removed_dof(atoms) for it in atoms.constraints)


@pytest.mark.parametrize("optimiser", [BFGS, FIRE])
@pytest.mark.parametrize("order", [1, -1])
def test_optimisers_with_fixed_atoms(optimiser, order):
    atoms, pairs = spce((2, 2, 1))
    fixed, before, start = [0, 1, 2, 3, 7, 8], lengths(atoms, pairs), atoms.positions.copy()
    atoms.set_constraint([RigidBonds(pairs), FixAtoms(fixed)][::order])
    assert degrees_of_freedom(atoms) == 0 + 3 + 1 + 6
    energy = atoms.get_potential_energy()
    optimiser(atoms, logfile=None, maxstep=0.1).run(0.02, 150)
    assert atoms.get_potential_energy() < energy - 0.1
    assert np.array_equal(atoms.positions[fixed], start[fixed])
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-11)


def test_redundant_bonds_take_no_freedom():
    atoms = molecule("CH4")
    atoms.set_constraint(RigidBonds([*intramolecular_pairs([0] * 5), (1, 0)]))
    before = atoms.get_all_distances()
    atoms.rattle(0.05)
    assert degrees_of_freedom(atoms) == 6
    assert atoms.get_all_distances() == pytest.approx(before, abs=1e-11)


def test_given_lengths_are_taken_and_a_whole_turn_is_left_alone():
    atoms = molecule("H2O")
    atoms.set_constraint(RigidBonds([(0, 1), (0, 2), (1, 2)], [1.0, 1.0, 1.6]))
    atoms.set_positions(atoms.positions)
    assert lengths(atoms, [(0, 1), (0, 2), (1, 2)]) == pytest.approx([1.0, 1.0, 1.6], abs=1e-12)
    atoms.set_positions(turned := -atoms.positions)
    assert np.array_equal(atoms.positions, turned)


def test_a_trajectory_opens_in_plain_ase_and_goes_on(tmp_path):
    atoms, _ = spce()
    heat(atoms, 300)
    with VelocityVerlet(atoms, units.fs, trajectory=str(tmp_path / "a.traj")) as dynamics:
        dynamics.run(3)
    again = ase.io.read(tmp_path / "a.traj")
    assert type(again.constraints[0]) is FixBondLengths
    restore(again)
    for each in (atoms, again):
        VelocityVerlet(each, units.fs).run(3)
    assert type(again.constraints[0]) is RigidBonds
    assert again.positions == pytest.approx(atoms.positions, abs=1e-7)


def test_slices_copies_and_pickles():
    atoms, _ = spce()
    atoms.rattle(0.01)
    assert b"ase_mmm2d._" not in pickle.dumps(atoms)
    for twin in (atoms[[5, 4, 3, 9]], atoms.copy(), pickle.loads(pickle.dumps(atoms))):
        before = twin[:3].get_all_distances()
        twin.rattle(0.02)
        assert twin[:3].get_all_distances() == pytest.approx(before, abs=1e-11)


@pytest.mark.parametrize("pairs", [[(3, 4), (3, 5), (4, 5)], [(3, 4), (3, 5)]])
@pytest.mark.parametrize("jump", [2.5, np.nan])
def test_failure_names_the_atoms_and_moves_nothing(pairs, jump):
    atoms = water(spacing=20)
    atoms.set_constraint(RigidBonds(pairs))
    start, normal = atoms.get_positions(), np.cross(*(atoms.positions[4:6] - atoms.positions[3]))
    with pytest.raises(SlabError, match="atoms 3, 4, 5 do not converge"):
        atoms.set_positions(start + np.outer(np.arange(24) == 4, jump * normal))
    assert np.array_equal(atoms.positions, start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(0, 99)],), "out of range for 24 atoms"),
        (([(0, 0)],), "with itself"),
        (([(0, 1)], [1, 2]), "one number, or 1"),
        (([(0, 1)], -1), "at least"),
        (([(0, 1), (1, 0)], [1, 2]), "two lengths"),
        (([(0, 1), (0, 2), (1, 2)], [1, 1, 2.1]), "make no triangle"),
        (([(0, 1)], 5), "half the cell"),
    ],
)
def test_bad_bonds(arguments, message):
    atoms = water()
    with pytest.raises(SlabError, match=message):
        atoms.set_constraint(RigidBonds(*arguments))
        atoms.rattle()


@given(
    st.integers(0, 10**6), st.sampled_from(["H2O", "CH4", "C2H6", "C6H6", "CO2"]), st.integers(2, 8)
)
def test_positions_that_nearly_fit_stay_however_far_from_the_old_ones(seed, name, decimals):
    rng = np.random.default_rng(seed)
    atoms = molecule(name, cell=[12, 12, 0], pbc=SLAB)
    pairs = intramolecular_pairs([0] * len(atoms))
    if name == "C2H6":  # its bonds alone
        pairs = pairs[lengths(atoms, pairs) < 1.6]
    atoms.set_constraint(RigidBonds(pairs, before := lengths(atoms, pairs)))
    for degrees in (170, 90, 40, 20, rng.uniform(0, 180)):
        frame = molecule(name, cell=atoms.cell, pbc=SLAB)
        frame.rotate(degrees, rng.normal(size=3))
        frame.translate(rng.normal(0, 9, 3))
        frame.wrap()
        atoms.set_positions(frame.positions.round(decimals))
        assert atoms.positions == pytest.approx(frame.positions, abs=3 * 10.0**-decimals)
        assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-11)


def test_a_refused_cell_leaves_no_trace():
    atoms = molecule("H2O", cell=[6, 6, 0], pbc=SLAB)
    atoms.wrap()
    atoms.set_constraint(RigidBonds(pairs := [(0, 1), (0, 2), (1, 2)]))
    atoms.rattle(0.01)
    before, twin = lengths(atoms, pairs), atoms.copy()
    twin.cell = [2.9, 2.9, 0]
    with pytest.raises(SlabError, match="half the cell"):
        twin.rattle(0.01)
    atoms.rattle(0.02)
    assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-11)


def test_whole_number_momenta_are_not_truncated():
    atoms, _ = spce((2, 2, 1))
    momenta = np.random.default_rng(0).integers(-3, 4, (12, 3))
    atoms.set_momenta([(0, 0, 0)] * 12)
    assert not atoms.get_momenta().any()
    for whole in momenta.tolist(), momenta.astype(np.int32):
        with pytest.raises(SlabError, match="Give floats"):
            atoms.set_momenta(whole)


@pytest.mark.slow
@pytest.mark.usefixtures("small_parts")
@pytest.mark.parametrize("bonds", [[(0, 1), (0, 2)], [(0, 1), (0, 2), (1, 2)]])
def test_threads_change_no_bit_and_hide_no_failure(bonds):
    results = []
    for threads in (1, 3):
        atoms, rng = water((4, 3, 3)), np.random.default_rng(0)
        pairs = (np.arange(0, len(atoms), 3)[:, None, None] + bonds).reshape(-1, 2)
        atoms.set_constraint(RigidBonds(pairs))
        attach(atoms, charges={"O": -0.8, "H": 0.4}, threads=threads).get_forces()
        before = lengths(atoms, pairs)
        atoms.set_positions(atoms.positions + rng.normal(0, 0.03, (len(atoms), 3)))
        atoms.set_momenta(rng.normal(size=(len(atoms), 3)))
        assert lengths(atoms, pairs) == pytest.approx(before, abs=1e-9)
        results.append((atoms.positions, atoms.get_momenta()))
    assert np.array_equal(*results)
    torn = atoms.get_positions()
    torn[-1] += 3 * np.cross(torn[-1] - torn[-3], torn[-2] - torn[-3])
    with pytest.raises(SlabError, match=f"{len(atoms) - 1} do not converge"):
        atoms.set_positions(torn)
