"""A repeated slab has the energy of its copies together, and their forces."""

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import fcc111
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLengths, FixedPlane, Hookean
from ase.io.jsonio import decode, encode
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import (
    Electrode,
    MMM2DCalculator,
    RigidBonds,
    RigidPlate,
    SlabDynamics,
    SlabError,
    Thermostat,
    intramolecular_pairs,
    read_slab,
    repeat_slab,
    restore,
    terms,
)

from ..systems import SLAB, attach, random_slab
from ..water import water


def tangle(cell, seed):
    """Every kind of list, over random atoms, so that most rows cross the cell's edge."""
    atoms, rng = random_slab(cell, seed=seed, apart=1.5), np.random.default_rng(seed)

    def rows(width, count=6):
        return np.array([rng.permutation(len(atoms))[:width] for _ in range(count)])

    atoms.new_array("kind", np.resize(["a", "b", "b"], len(atoms)))
    # Not the virtual sites: half a cell away, an atom and its site have different nearest images.
    pairs, each = rng.permutation(np.arange(3, 24))[:12].reshape(6, 2), rng.uniform(0.2, 1, 6)
    parts = [
        terms.LennardJones({"a": (0.01, 1.4), "b": (0.02, 1.2)}, 6.0, exclusion_scales=each[::-1]),
        terms.HarmonicBonds(rows(2), each, 2.0),
        terms.QuarticBonds(rows(2), 0.001, 3 * each),
        terms.HarmonicAngles(rows(3), each, 100),
        terms.CosineAngles(rows(3), 1.0, 100 * each),
        terms.Torsions(rows(4), each, [1, 2, 3] * 2, 30),
        terms.HarmonicTorsions(rows(4), each, 10),
        terms.LennardJonesPairs(rows(2), each, 1.2),
        terms.Restraints([3, 9, 4], 30 * rng.random((3, 3)), [0.01, 0.02, 0.03]),
    ]
    return attach(
        atoms,
        types="kind",
        charges=atoms.get_initial_charges(),
        exclusions=pairs,
        exclusion_scales=each,
        virtual_sites=([[0, 5, 7], [2, 8, 11]], [[0.8, 0.15, 0.05], [0.9, 0.05, 0.05]]),
        short_range=parts,
        tolerance=1e-9,
    )


def assert_repeats(atoms, repeats):
    big, count = repeat_slab(atoms, repeats), np.prod(repeats)
    assert big.get_potential_energy() == pytest.approx(count * atoms.get_potential_energy())
    assert big.get_forces() == pytest.approx(np.tile(atoms.get_forces(), (count, 1)), abs=1e-6)
    return big


@pytest.mark.parametrize("cell", ["hexagonal", "oblique", "tilted", "unreduced", "monolayer"])
@pytest.mark.parametrize(("seed", "repeats"), [(0, (1, 1)), (1, (2, 3)), (2, (3, 1))])
def test_any_lists_in_any_cell(cell, seed, repeats):
    atoms = tangle(cell, seed)
    atoms.positions[::3] += 2 * atoms.cell[0] - atoms.cell[1]
    big = assert_repeats(atoms, repeats)
    assert np.array_equal(big.positions, atoms.repeat((*repeats, 1)).positions)


@pytest.mark.parametrize("roll", [1, 2])
def test_other_open_axes_and_stored_frames(roll, tmp_path):
    atoms = tangle("oblique", 4)
    atoms.cell, atoms.pbc = np.roll(atoms.cell, roll, axis=0), np.roll(atoms.pbc, roll)
    atoms.get_forces()
    atoms.write(tmp_path / "frame.traj")
    big = repeat_slab(frame := ase.io.read(tmp_path / "frame.traj"), (2, 2))
    assert big.get_potential_energy() == pytest.approx(4 * atoms.get_potential_energy(), abs=1e-4)
    assert_repeats(restore(frame), (3, 2))


def test_electrodes_and_equilibrated_atoms():
    atoms = random_slab(apart=2.0)
    charges = np.append(np.zeros(12), np.resize([0.5, -0.5], 12))
    plates = [Electrode(range(4), 0.0), Electrode(range(4, 8), 1.0), Electrode([8, 9], charge=0.3)]
    options = {"widths": np.full(24, 0.5), "hardness": 3.0, "equilibrate": np.arange(24) > 19}
    attach(atoms, charges=charges, electrodes=plates, tolerance=1e-9, **options)
    big = assert_repeats(atoms, (2, 2))
    assert big.calc.get_electrode_charges() == pytest.approx(4 * atoms.calc.get_electrode_charges())


@pytest.mark.slow
@pytest.mark.parametrize("bonds", [RigidBonds, FixBondLengths])
def test_constraints_and_thermostats_move_each_copy_alike(bonds):
    atoms = water((2, 2, 3))
    atoms.wrap()
    pairs = intramolecular_pairs(np.arange(len(atoms)) // 3)
    pairs = pairs[pairs[:, 0] >= 9]
    plate = RigidPlate(np.arange(len(atoms)) // 3 == 1, (0.01, 0, None))
    atoms.set_constraint(
        [bonds(pairs), FixAtoms([0, 1, 2]), plate, FixedPlane([6, 7, 8], (0, 0, 1))]
    )
    every = intramolecular_pairs(np.arange(len(atoms)) // 3)
    attach(atoms, charges={"O": -0.8, "H": 0.4}, exclusions=every, tolerance=1e-9)
    atoms.info["dynamics"] = {"thermostats": [Thermostat(300, 10.0, indices=[9, 10, 11])]}
    big = repeat_slab(atoms, (2, 1))
    assert big.info["dynamics"]["thermostats"][0].indices.tolist() == [9, 10, 11, 45, 46, 47]
    start = big.positions.copy()
    for it in (atoms, big):
        SlabDynamics(it, 0.5 * units.fs).run(5)
    moves = np.tile(atoms.positions - start[: len(atoms)], (2, 1))
    assert big.positions - start == pytest.approx(moves, abs=1e-8)


def plain_lengths(atoms, pairs):
    return np.array([atoms.get_distance(*it, mic=True) for it in pairs])


def as_set(pairs):
    return {tuple(it) for it in np.sort(pairs, axis=1).tolist()}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shift=st.tuples(*[st.floats(0, 9)] * 2),
    repeats=st.tuples(*[st.integers(1, 3)] * 2),
    name=st.sampled_from(["mol-id", "mol", "residuenumbers"]),
    ids=st.sampled_from([np.arange(9), 5 - 2 * np.arange(9), np.array(list("abcdefghi"))]),
    has_bonds=st.booleans(),
)
def test_each_copy_of_a_molecule_has_its_own_id_wherever_the_edge_cuts_it(
    shift, repeats, name, ids, has_bonds
):
    atoms = water((3, 3, 1))
    atoms = Atoms(atoms.numbers, atoms.positions + np.array([*shift, 0]), cell=atoms.cell, pbc=SLAB)
    atoms.wrap()
    atoms.new_array(name, ids.repeat(3))
    if has_bonds:
        atoms.info["bonds"] = np.array([(n, n + k) for n in range(0, 27, 3) for k in (1, 2)])
    big = repeat_slab(atoms, repeats)
    pairs = intramolecular_pairs(big.arrays[name])
    assert len(pairs) == len(big) and plain_lengths(big, pairs).max() < 1.7
    assert not has_bonds or as_set(big.info["bonds"]) < as_set(pairs)


def chain(count, period):
    places = [(1.3 * n, 0.8 * (n % 2), 0) for n in range(count)]
    atoms = Atoms(f"C{count}", places, cell=[period, 9, 9], pbc=SLAB)
    atoms.new_array("mol-id", np.ones(count, dtype=int))
    return atoms


@pytest.mark.parametrize("has_bonds", [False, True])
def test_a_molecule_longer_than_half_the_cell_stays_whole(has_bonds):
    atoms = chain(6, 10.0)
    atoms.translate((7, 0, 0))
    lengths = plain_lengths(atoms * (3, 1, 1), pairs := intramolecular_pairs([1] * 6))
    atoms.wrap()
    if has_bonds:
        atoms.info["bonds"] = np.array([(n, n + 1) for n in range(5)])
    big = repeat_slab(attach(atoms, charges={"C": 0}, exclusions=pairs), (2, 1))
    exclusions = np.array(big.calc.parameters["exclusions"])
    assert plain_lengths(big, exclusions) == pytest.approx(np.tile(lengths, 2))
    assert as_set(exclusions) == as_set(intramolecular_pairs(big.arrays["mol-id"]))


def test_an_endless_chain_is_one_molecule_and_keeps_its_nearest_images():
    atoms = chain(6, 7.8)
    atoms.info["bonds"] = np.array([(n, (n + 1) % 6) for n in range(6)])
    attach(atoms, charges=[0.2, -0.2] * 3, exclusions=atoms.info["bonds"], tolerance=1e-9)
    big = assert_repeats(atoms, (3, 2))
    assert big.arrays["mol-id"].tolist() == ([1] * 6 + [2] * 6) * 3
    assert plain_lengths(big, big.info["bonds"]) == pytest.approx(np.hypot(1.3, 0.8))


@pytest.mark.parametrize("centre", range(4))
def test_an_improper_is_kept_around_its_centre(centre):
    """Its arms are further apart than half the cell."""
    places = [(0, 0, 0), (1.3, 0.7, 0), (-1.3, 0.7, 0), (0, -1.5, 0.3)]
    atoms = Atoms("CH3", places, cell=[4.5, 4.2, 9], pbc=SLAB)
    atoms.wrap()
    atoms.info["impropers"] = np.roll([[0, 1, 2, 3]], centre)
    big = repeat_slab(atoms, (3, 3))
    arms = [(row[centre], it) for row in big.info["impropers"] for it in row]
    assert len(arms) == 36 and plain_lengths(big, arms).max() < 1.6


DATA = """water across the edge, and two ions

5 atoms
2 bonds
1 angles
3 atom types
2 bond types
1 angle types
0 6 xlo xhi
0 6 ylo yhi
0 20 zlo zhi

Masses

1 15.999
2 1.008
3 22.99

Atoms # full

1 4 1 -0.8 0.2 1 5 0 0 0
2 4 2 0.4 5.3 1 5 0 0 0
3 4 2 0.4 0.5 2 5 0 0 0
7 0 3 1 3 3 5 0 0 0
8 0 3 -1 3 3 8 0 0 0

Bonds

1 1 1 2
2 2 1 3

Angles

1 1 2 1 3
"""


def test_what_a_data_file_leaves_with_the_atoms_is_extended(tmp_path):
    (tmp_path / "small.data").write_text(DATA)
    atoms = read_slab(tmp_path / "small.data", normal="z")
    atoms.info |= {"groups": {"ions": np.array([3, 4])}, "name": list("OHHNN")}
    big = repeat_slab(atoms, (2, 1))
    assert big.arrays["mol-id"].tolist() == [4, 9, 4, 0, 0, 9, 4, 9, 0, 0]
    assert big.arrays["id"].tolist() == [1, 2, 3, 7, 8, 9, 10, 11, 15, 16]
    assert big.info["bonds"].tolist() == [[0, 6], [0, 2], [5, 1], [5, 7]]
    assert as_set(big.info["angles"]) == {(0, 2, 6), (1, 5, 7)}
    assert big.info["bond_types"].tolist() == [1, 2, 1, 2] and len(big.info["angle_types"]) == 2
    assert big.arrays["bonds"][[0, 5]].tolist() == ["6(1),2(2)", "1(1),7(2)"]
    assert big.arrays["angles"][[0, 5]].tolist() == ["6-2(1)", "1-7(1)"]
    assert big.info["groups"]["ions"].tolist() == [3, 4, 8, 9]
    assert big.info["name"] == list("OHHNN") * 2 and not big.has("image_flags")


def test_ids_that_serve_as_types_stay_and_options_in_info_are_extended():
    atoms = chain(2, 6.0)
    atoms.arrays["mol-id"][1] = 2
    attach(atoms, types="mol-id", charges={1: 0.5, 2: -0.5}, exclusions=[(0, 1)], tolerance=1e-9)
    energy = assert_repeats(atoms, (2, 2)).get_potential_energy()
    atoms.info["mmm2d"], atoms.calc = encode(atoms.calc.todict()), None
    big = repeat_slab(atoms, (2, 2))
    again = MMM2DCalculator(**decode(big.info["mmm2d"]))
    assert big.calc is None and again.get_potential_energy(big) == pytest.approx(energy)


def test_refusals():
    atoms = random_slab()
    for repeats in (2, (2, 0), (2, 2, 2), (1.5, 1)):
        with pytest.raises(SlabError, match="two whole numbers"):
            repeat_slab(atoms, repeats)
    atoms.set_constraint(Hookean(0, 1, 1.0, 2.0))
    with pytest.raises(SlabError, match="constraint Hookean"):
        repeat_slab(atoms, (2, 2))


def test_a_frame_whose_run_had_another_calculator_is_repeated_without_any(tmp_path):
    attach(fcc111("Cu", (2, 2, 2)), charges={"Cu": 0}, short_range=EMT()).write(tmp_path / "a.traj")
    big = repeat_slab(read_slab(tmp_path / "a.traj"), (2, 1))
    assert len(big) == 16 and big.calc is None
