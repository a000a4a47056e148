"""Files that the third release wrote still open whole. Never write them anew."""

import json
import pickle
import shutil
from pathlib import Path

import ase.db
import ase.io
import numpy as np
import pytest

from ase_mmm2d import FixVelocity, MMM2DCalculator, RigidBonds, RigidPlate, restore, terms
from ase_mmm2d._cli.main import main

from .test_version2 import rounded

OPTIONS = {
    "types": "kind",
    "charges": "q",
    "exclusions": [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)],
    "short_range": [
        terms.LennardJones({"a": (0.005, 3.0)}, 6.0, tail=True),
        terms.SwitchedLennardJones({"b": (0.01, 2.0)}, 6.0, start=4.0, switch="openmm"),
        terms.Torsions([[0, 1, 2, 4]], 0.1, 2, 180.0),
        terms.HarmonicTorsions([[1, 2, 3, 4]], 0.2, 30.0),
        terms.LennardJonesPairs([[0, 4]], 0.01, 2.5),
        terms.Restraints([4], [[3.0, 3.0, 3.0]], [1.0, 0.0, 2.0]),
        terms.ConstantForce([5, 6], [0.0, 0.0, -0.1]),
        terms.LennardJones126Wall(-4.0, "lower", 0.1, 2.0, 6.0),
        terms.LennardJones1043Wall(12.0, "upper", {"b": 0.1}, 2.0, 8.0),
    ],
}


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("version3"), tmp_path / "copy"))


def assert_reproduces(atoms, results):
    assert atoms.calc.get_forces(atoms) == pytest.approx(results["forces"], abs=1e-4)
    options = rounded(atoms.calc)
    assert options.pop("stored_arrays").keys() == {"kind", "q"}
    assert ("stored_plates" in options) == any(
        isinstance(it, FixVelocity) for it in atoms.constraints
    )
    options.pop("stored_plates", None)
    assert options == rounded(MMM2DCalculator(**OPTIONS))
    assert atoms.calc.get_potential_energy(atoms) == pytest.approx(results["energy"], abs=1e-4)


def assert_has_the_constraints(atoms):
    body, plate, driven = atoms.constraints
    assert [type(it) for it in atoms.constraints] == [RigidBonds, RigidPlate, FixVelocity]
    assert body.get_removed_dof(atoms) == 6
    assert (plate.index.tolist(), plate.velocity) == ([5, 6], (0.01, 0, None))
    assert (driven.index.tolist(), driven.velocity) == ([7], (None, 0.02, None))


def test_the_trajectory():
    atoms = ase.io.read("run.traj")
    results = dict(atoms.calc.results)
    assert_reproduces(restore(atoms), results)
    assert_has_the_constraints(atoms)


@pytest.mark.parametrize("name", ["runs.db", "runs.json"])
def test_databases(name):
    row = ase.db.connect(name).get(1)
    atoms = row.toatoms()
    atoms.calc = MMM2DCalculator(**row.calculator_parameters)
    assert_reproduces(atoms, row)


def test_the_pickle_keeps_its_results_and_goes_on():
    pytest.importorskip("numpy._core", reason="this NumPy cannot read the arrays of NumPy 2")
    atoms = pickle.loads(Path("run.pickle").read_bytes())
    assert not atoms.calc.calculation_required(atoms, ["energy", "forces"])
    assert_has_the_constraints(atoms)
    atoms.calc.reset()
    assert_reproduces(atoms, ase.io.read("run.traj").calc.results)
    atoms.set_momenta(np.ones((8, 3)))
    assert atoms.get_velocities()[5:7, 0] == pytest.approx(0.01)


def test_the_command_lines_json(capsys):
    assert main(["energy", "run.traj", "--stored-options", "--index=-1", "--json"]) == 0
    now = json.loads(capsys.readouterr().out)
    then = json.loads(Path("energy.jsonl").read_text())
    for key in then.keys() - {"error", "method"}:
        assert now[key] == pytest.approx(then[key], abs=1e-4)


def test_the_command_lines_csv():
    assert main(["profile", "run.traj", "--pressure", "--bin-width=1", "-o", "now.csv"]) == 0
    now, then = (np.genfromtxt(f"{n}.csv", delimiter=",", names=True) for n in ("now", "profile"))
    assert now.dtype.names == then.dtype.names
    assert np.allclose(now.tolist(), then.tolist(), rtol=1e-3, atol=0.5)
