"""Going on from a frame, and the warnings for atoms that were not restored."""

import ase.io
import numpy as np
import pytest
from ase import units
from ase.build import molecule
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import RigidBonds, RigidPlate, SlabError, intramolecular_pairs, restore, terms
from examples.common import heat

from ..constraints.test_bonds import degrees_of_freedom
from ..systems import SLAB, attach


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


@pytest.mark.parametrize(("number", "fault"), [(0, "temperature is wrong"), (1, "RigidPlate")])
def test_dynamics_warns_of_what_was_not_restored(run, number, fault, recwarn):
    frame = run[1]
    frame.set_constraint(frame.constraints[number])
    attach(frame, **frame.calc.parameters).get_forces()
    assert not [it for it in recwarn if it.category is UserWarning]
    frame.set_momenta(np.zeros((9, 3)))
    frame.constraints[0].tolerance = 1e-3  # ASE's own solver is slow on a rigid body
    with pytest.warns(UserWarning, match=rf"{fault}.*restore\(atoms\)"):
        VelocityVerlet(frame, 0.1 * units.fs).run(1)


def test_atoms_without_options_are_refused_and_left_alone(run):
    frame = run[1]
    frame.calc, constraints = None, list(frame.constraints)
    with pytest.raises(SlabError, match="hold no options"):
        restore(frame)
    assert frame.constraints == constraints
    with pytest.raises(SlabError, match="one Atoms"):
        restore([frame])
