"""A repeated slab has the energy of its copies together, and their forces."""

import ase.io
import numpy as np
import pytest
from ase import units
from ase.constraints import FixAtoms, FixBondLengths, FixedPlane, Hookean

from ase_mmm2d import (
    Electrode,
    RigidBonds,
    RigidPlate,
    SlabDynamics,
    SlabError,
    Thermostat,
    intramolecular_pairs,
    repeat_slab,
    restore,
    terms,
)

from ..systems import attach, random_slab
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
    with pytest.raises(SlabError, match="restore"):
        repeat_slab(frame := ase.io.read(tmp_path / "frame.traj"), (2, 2))
    assert_repeats(restore(frame), (3, 2))


def test_electrodes_and_equilibrated_atoms():
    atoms = random_slab(apart=2.0)
    charges = np.append(np.zeros(12), np.resize([0.5, -0.5], 12))
    plates = [Electrode(range(4), 0.0), Electrode(range(4, 8), 1.0), Electrode([8, 9], charge=0.3)]
    options = {"widths": np.full(24, 0.5), "hardness": 3.0, "equilibrate": np.arange(24) > 19}
    attach(atoms, charges=charges, electrodes=plates, tolerance=1e-9, **options)
    big = assert_repeats(atoms, (2, 2))
    assert big.calc.get_electrode_charges() == pytest.approx(4 * atoms.calc.get_electrode_charges())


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


def test_refusals():
    atoms = random_slab()
    for repeats in (2, (2, 0), (2, 2, 2), (1.5, 1)):
        with pytest.raises(SlabError, match="two whole numbers"):
            repeat_slab(atoms, repeats)
    atoms.set_constraint(Hookean(0, 1, 1.0, 2.0))
    with pytest.raises(SlabError, match="constraint Hookean"):
        repeat_slab(atoms, (2, 2))
