"""Going on from a frame, with `restore` and without it."""

import ase.db
import ase.io
import numpy as np
import pytest
from ase import units
from ase.build import molecule
from ase.calculators.lj import LennardJones
from ase.constraints import FixCartesian
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import (
    FixVelocity,
    RigidBonds,
    RigidPlate,
    SlabDynamics,
    SlabError,
    intramolecular_pairs,
    repeat_slab,
    restore,
    terms,
)
from examples.common import heat

from ..constraints.test_bonds import degrees_of_freedom
from ..dynamics.systems import FS, gas
from ..systems import SLAB, attach, random_slab


@pytest.fixture
def run(tmp_path):
    """A rigid methane and a driven plate of four atoms, and the last frame of their run."""
    atoms = molecule("CH4", cell=[9, 9, 0], pbc=SLAB) + molecule("NH3")
    atoms.positions[5:, 2] += 4
    atoms.new_array("kind", np.array(list("abbbbcddd")))
    pairs = intramolecular_pairs([0] * 5)
    atoms.set_constraint([RigidBonds(pairs), RigidPlate(range(5, 9), (1e-3 / units.fs, 0, None))])
    charges = {"a": -0.4, "b": 0.1, "c": -0.9, "d": 0.3}
    repulsion = terms.LennardJones({"a": (0.01, 3.0), "c": (0.01, 3.0)}, 4.0)
    attach(atoms, types="kind", charges=charges, exclusions=pairs, short_range=repulsion)
    heat(atoms, 300)
    with VelocityVerlet(atoms, units.fs, trajectory=str(tmp_path / "a.traj")) as dynamics:
        dynamics.run(3)
    return atoms, ase.io.read(tmp_path / "a.traj")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_restored_frame_goes_on_as_the_run_does(run):
    atoms, frame = run
    assert restore(frame) is frame is restore(frame)
    assert degrees_of_freedom(frame) == 6 + 1
    assert frame.arrays["kind"].tolist() == list("abbbbcddd")
    for each in run:
        VelocityVerlet(each, units.fs).run(10)
    assert frame.positions == pytest.approx(atoms.positions, abs=1e-8)


def test_ases_integrators_refuse_bonds_that_were_not_restored_and_ours_counts_them_rightly(run):
    atoms, frame = run
    attach(frame, **frame.calc.parameters).get_forces()
    with pytest.raises(SlabError, match=r"temperature is wrong.*restore\(atoms\)"):
        VelocityVerlet(frame, FS).run(1)
    found, expected = (SlabDynamics(it, FS).get_temperature() for it in (frame, atoms))
    assert found == pytest.approx(expected)


SPEED, GAIN = 1e-3 / FS, 1e-5 / FS**2


def sheared(steps=2):
    """A plate of atoms that are not in a row, and a single atom that is pulled ever faster."""
    atoms = gas()
    pulled = FixVelocity([6], (None, SPEED, None), acceleration=(0, GAIN, 0))
    atoms.set_constraint([RigidPlate([0, 1, 4], (SPEED, 0, None)), pulled])
    if steps:
        SlabDynamics(atoms, FS).run(steps)
    return atoms


def stored(atoms, name):
    if name.suffix == ".traj":
        atoms.write(name)
        frame = ase.io.read(name)
        return frame, frame.calc.parameters
    ase.db.connect(name).write(atoms)
    row = ase.db.connect(name).get(1)
    return row.toatoms(), row.calculator_parameters


@pytest.mark.parametrize("steps", [0, 2])
@pytest.mark.parametrize("integrator", [SlabDynamics, VelocityVerlet])
@pytest.mark.parametrize("name", ["a.traj", "a.db", "a.json"])
def test_a_stored_plate_goes_on_without_being_restored(name, integrator, steps, tmp_path):
    frame, options = stored(sheared(steps), tmp_path / name)
    start = frame.get_positions()
    integrator(attach(frame, **options), FS).run(20)
    moves, time = frame.positions - start, 20 * FS
    assert moves[[0, 1, 4]] == pytest.approx(np.tile([SPEED * time, 0, moves[0, 2]], (3, 1)))
    assert moves[6, 1] == pytest.approx((SPEED + GAIN * (steps * FS + time / 2)) * time)


def test_it_does_so_with_any_calculator_in_a_supercell_and_from_extxyz(tmp_path):
    frame, _ = stored(atoms := sheared(), tmp_path / "a.traj")
    frame.calc = None
    big, frame.calc = repeat_slab(frame, (2, 1)), LennardJones(epsilon=0.0)
    SlabDynamics(frame, FS)
    atoms.write(tmp_path / "a.extxyz")
    text = ase.io.read(tmp_path / "a.extxyz")
    text.calc = other = LennardJones()
    assert restore(text).calc is other
    for each in frame, big, text:
        assert [it.velocity for it in each.constraints] == [it.velocity for it in atoms.constraints]
    assert text.constraints[0].index.tolist() == [0, 1, 4]


@pytest.mark.parametrize("integrator", [SlabDynamics, VelocityVerlet])
def test_a_plate_whose_record_is_lost_is_refused(integrator, tmp_path):
    frame, options = stored(sheared(), tmp_path / "a.db")
    del options["stored_plates"]  # as in the rows of release 0.4
    with pytest.raises(SlabError, match="atoms 0, 1, 4, and they move as one"):
        integrator(attach(frame, **options), FS).run(1)


@pytest.mark.parametrize("name", ["a.traj", "a.db"])
def test_a_wall_that_vibrates_is_not_lost_in_silence_either(name, tmp_path):
    atoms = gas()
    atoms.set_constraint(FixVelocity([0, 1, 2], (SPEED, 0, None)))
    SlabDynamics(atoms, FS).run(2)
    frame = stored(atoms, tmp_path / name)[0][::-1]
    with pytest.raises(SlabError, match="that its file has lost"):
        SlabDynamics(attach(frame, charges={"Ar": 0}), FS)


def test_a_databases_atoms_are_not_taken_to_have_the_default_options(tmp_path):
    atoms = attach(random_slab())
    energy = atoms.get_potential_energy()
    assert restore(stored(atoms, tmp_path / "a.traj")[0]).get_potential_energy() == energy
    attach(atoms, permittivity=2.0).get_potential_energy()
    with pytest.raises(SlabError, match=r"row\.calculator_parameters"):
        restore(stored(atoms, tmp_path / "a.db")[0])


@pytest.mark.parametrize("name", ["a.traj", "a.db"])
def test_a_users_own_constraint_in_place_of_a_plate_stays(name, tmp_path):
    atoms = sheared()
    atoms.set_constraint(FixCartesian([0, 1, 4], (True, True, False)))
    start = atoms.positions[0, :2].copy()
    SlabDynamics(atoms, FS).run(5)
    frame, options = stored(atoms, tmp_path / name)
    SlabDynamics(restore(attach(frame, **options)), FS).run(5)
    assert frame.positions[0, :2] == pytest.approx(start)


def test_atoms_without_options_are_refused_and_left_alone(run):
    frame = run[1]
    frame.calc, constraints = None, list(frame.constraints)
    with pytest.raises(SlabError, match="hold no options"):
        restore(frame)
    assert frame.constraints == constraints
    with pytest.raises(SlabError, match="one Atoms"):
        restore([frame])
