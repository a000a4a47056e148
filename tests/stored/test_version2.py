"""Files that the second release wrote still open whole. Never write them anew."""

import json
import pickle
import shutil
from pathlib import Path

import ase.db
import ase.io
import numpy as np
import pytest

from ase_mmm2d import Electrode, MMM2DCalculator, RigidBonds, restore, terms
from ase_mmm2d._cli.main import main

DISTANCES = np.linspace(1, 7, 13)
WATER = {
    "types": "tags",
    "charges": {1: -0.8, 2: 0.4},
    "exclusions": [(0, 1), (0, 2), (1, 2), (3, 4), (3, 5), (4, 5)],
    "exclusion_scales": 0.25,
    "virtual_sites": ([(0, 1, 2), (3, 4, 5)], (0.8, 0.1, 0.1)),
    "short_range": [
        terms.LennardJones(
            {1: (0.007, 3.1), 2: (0.001, 1.0)}, {1: 7.0, 2: 5.0}, "force", 0.0, "geometric"
        )
    ],
}
SALT = {
    "charges": {"Na": 1, "Cl": -1},
    "short_range": [
        terms.Buckingham({("Na", "Cl"): (800, 0.3, 20)}, 6.0, "energy"),
        terms.BornMayerHuggins(
            {("Cl", "Cl"): (0.16, 0.317, 3.17, 72.4, 145.4)}, {("Cl", "Cl"): 6.5}
        ),
        terms.PairTable({("Na", "Na"): (DISTANCES, (5 * np.exp(-DISTANCES)))}, 6.0),
        terms.HarmonicBonds([[0, 2], [1, 3]], [1.0, 2.0], 2.5),
        terms.HarmonicAngles([[2, 0, 3]], 0.5, 100.0),
        terms.HarmonicWall(8.0, "upper", {"Na": 2.0}),
        terms.LennardJones93Wall(5.0, "lower", 0.1, {"Na": 2.0, "Cl": 2.5}, 6.0),
    ],
}
CAPACITOR = {
    "electrodes": [Electrode(range(4), potential=0.5), Electrode(range(4, 8), charge=0.1)],
    "equilibrate": [8, 9],
    "widths": {"Au": 0.55, "Mg": 1.4, "O": 0.9},
    "electronegativity": {"Mg": 3.75, "O": 7.54},
    "hardness": {"Mg": 2.0, "O": 2.0, "Au": 0.5},
}
OPTIONS = [WATER, SALT, CAPACITOR]
FLAGS = [
    *("--electrode", "type=Au,below=5,potential=0"),
    *("--electrode", "type=Au,above=5,potential=1"),
    *("--widths", "Au=0.55"),
]


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("version2"), tmp_path / "copy"))


def rounded(calculator):
    """Its options as text, with the last digits gone: a table's depend on the machine's exp."""
    text = ase.io.jsonio.encode(calculator.todict())
    return json.loads(text, parse_float=lambda word: round(float(word), 12))


def assert_reproduces(calculator, stored, number):
    assert rounded(calculator) == rounded(MMM2DCalculator(**OPTIONS[number]))
    results = stored.calc.results
    assert calculator.get_forces(stored) == pytest.approx(results["forces"], abs=1e-5)
    assert calculator.get_stress(stored) == pytest.approx(results["stress"], abs=1e-6)
    assert calculator.get_charges(stored) == pytest.approx(results["charges"], abs=1e-5)
    assert calculator.get_potential_energy(stored) == pytest.approx(results["energy"], abs=1e-5)


def assert_holds_the_water(atoms):
    assert [type(constraint) for constraint in atoms.constraints] == [RigidBonds]
    atoms.rattle(0.02)
    lengths = [atoms.get_distance(*pair, mic=True) for pair in WATER["exclusions"]]
    assert lengths == pytest.approx([1, 1, 1.633] * 2, abs=1e-10)


@pytest.mark.parametrize("number", range(3))
def test_trajectories(number):
    stored = ase.io.read(f"run{number}.traj")
    assert_reproduces(MMM2DCalculator(**stored.calc.parameters), stored, number)


@pytest.mark.parametrize("name", ["runs.db", "runs.json"])
@pytest.mark.parametrize("number", range(3))
def test_databases(name, number):
    row = ase.db.connect(name).get(number + 1)
    assert_reproduces(MMM2DCalculator(**row.calculator_parameters), row.toatoms(), number)


def unpickled(number):
    pytest.importorskip("numpy._core", reason="this NumPy cannot read the arrays of NumPy 2")
    return pickle.loads(Path("runs.pickle").read_bytes())[number]


@pytest.mark.parametrize("number", range(3))
def test_pickles_keep_their_results_and_go_on(number):
    atoms = unpickled(number)
    assert not atoms.calc.calculation_required(atoms, ["energy", "forces", "stress"])
    atoms.rattle(0.01)
    atoms.get_forces()
    assert_reproduces(atoms.calc, ase.io.read(f"run{number}.traj"), number)


def test_the_pickled_constraint():
    assert_holds_the_water(unpickled(0))


@pytest.mark.parametrize("name", ["run0.traj", "runs.db", "runs.json"])
def test_the_stored_constraint(name):
    atoms = ase.io.read(name, 0)
    atoms.calc = MMM2DCalculator()  # a database leaves the options in its row
    assert_holds_the_water(restore(atoms))


def test_the_command_lines_json(capsys):
    assert main(["energy", "input.extxyz", "--json", *FLAGS]) == 0
    now = json.loads(capsys.readouterr().out)
    then = json.loads(Path("energy.jsonl").read_text())
    assert now.keys() >= then.keys()
    for key in then.keys() - {"error", "method"}:
        assert now[key] == pytest.approx(then[key], abs=1e-5)


def test_the_command_lines_csv():
    assert main(["profile", "run2.traj", "--stored-options", "--bin-width=1", "-o", "now.csv"]) == 0
    now, then = (np.genfromtxt(f"{n}.csv", delimiter=",", names=True) for n in ("now", "profile"))
    assert now.dtype.names == then.dtype.names
    assert np.allclose(now.tolist(), then.tolist(), atol=1e-5)


@pytest.mark.parametrize("suffix", ["extxyz", "traj"])
def test_the_command_lines_frames(suffix):
    assert main(["energy", f"frames.{suffix}", "-o", f"now.{suffix}", *FLAGS]) == 0
    now, then = (ase.io.read(f"{name}.{suffix}") for name in ("now", "frames"))
    for name, value in then.calc.results.items():
        assert now.calc.results[name] == pytest.approx(value, abs=1e-5)
