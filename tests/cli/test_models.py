"""The command line on molecules, electrodes, and the files of our own runs."""

import json
import math

import ase.io
import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import Electrode, MMM2DCalculator, Profiles, read_slab, terms
from ase_mmm2d._cli.main import main

from ..constraints.test_bonds import spce
from ..engine.charge_solver.test_response import plates
from ..files.test_cases import CASES
from ..slab.test_molecules import tip4p_water
from ..systems import attach, random_slab

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(line.split()) == code
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line and not code else out, err

    return run


def test_tip4p(cli):
    atoms = tip4p_water()
    atoms.calc.set(short_range=())
    energy = atoms.get_potential_energy()
    atoms.new_array("mol-id", np.arange(24) // 3)
    atoms.wrap()
    atoms.copy().write("a.extxyz")
    flags = "energy a.extxyz --json --exclude-molecules --tip4p 0.15 --charges"
    assert cli(f"{flags} O=-1.04,H=0.52")[0]["energy"] == pytest.approx(energy, abs=1e-6)
    assert "finds no water" in cli(f"{flags} O=0,H=0", 1)[1]


def capacitor():
    atoms, sides = plates(3, 14, 2)
    atoms.append("Na")
    atoms.positions[-1] = 1, 2, 4
    atoms.new_array("mol-id", np.repeat([1, 2, 3], [18, 18, 1]))
    electrodes = [Electrode(sides[0], 0.0), Electrode(sides[1], charge=0.3)]
    return attach(atoms, charges={"Na": 1}, widths={"Au": 0.55}, electrodes=electrodes)


@pytest.mark.parametrize(
    "plates", [("molecule=1", "molecule=2"), ("type=Au,below=7", "type=Au,above=7")]
)
def test_electrodes_by_molecule_or_type(cli, plates):
    (atoms := capacitor()).copy().write("a.extxyz")
    flags = "--charges Na=1 --widths Au=0.55"
    flags += f" --electrode {plates[0]},potential=0 --electrode {plates[1]},charge=0.3"
    record, _ = cli(f"energy a.extxyz --json -o out.traj {flags}")
    assert record["energy"] == pytest.approx(atoms.get_potential_energy(), abs=1e-6)
    assert record["electrode_charges"] == pytest.approx([-1.3, 0.3])
    assert record["electrode_potentials"] == pytest.approx(
        atoms.calc.get_electrode_potentials(), abs=1e-5
    )
    assert read_slab("out.traj").get_initial_charges() == pytest.approx(
        atoms.get_charges(), abs=1e-6
    )
    assert "electrode 2     0.300000 e" in cli(f"energy a.extxyz {flags}")[0]


@pytest.mark.parametrize("name", ["a.traj", "a.db"])
def test_a_run_with_electrodes_gives_its_solved_charges(cli, name):
    atoms = capacitor()
    atoms.set_initial_charges(np.arange(37.0))
    charges = atoms.get_charges()
    atoms.write(name)
    assert np.array_equal(read_slab(name).get_initial_charges(), charges)
    assert "its run had electrodes, widths" in cli(f"profile {name}")[1]
    heights, _, potential = np.loadtxt(
        cli(f"profile {name} --stored-options")[0].splitlines()[1:], delimiter=","
    ).T
    assert potential == pytest.approx(atoms.calc.get_potential_profile(atoms, heights), abs=1e-5)


def test_stored_options_are_used_or_mentioned(cli):
    walls = {"lower_wall": (-1, math.inf), "upper_wall": (10, math.inf), "voltage": 2.0}
    atoms = attach(
        random_slab(), exclusions=[(0, 1)], short_range=terms.HarmonicWall(5, "upper", 1), **walls
    )
    energy = atoms.get_potential_energy()
    atoms.write("a.traj")
    record, note = cli("energy a.traj --json")
    assert record["energy"] == MMM2DCalculator().get_potential_energy(atoms)
    assert "exclusions, lower_wall, short_range, upper_wall, voltage, which are not used" in note
    record, note = cli("energy a.traj --json --stored-options")
    assert (record["energy"], note) == (energy, "")
    atoms.calc.set(voltage=1.0)
    assert cli("energy a.traj --json --stored-options --voltage 1")[0]["energy"] == pytest.approx(
        atoms.get_potential_energy()
    )
    assert "finds none" in cli(f"energy {CASES / 'no-type.dump'} --stored-options", 1)[1]


@pytest.mark.parametrize("name", ["out.extxyz", "out.traj"])
@pytest.mark.parametrize(
    ("case", "flags"),
    [("free-ions", "--exclude-molecules --charges 1=1,2=-1"), ("chain", "--special-bonds 0,0,0.5")],
)
def test_output_keeps_types_molecules_and_bonds(cli, name, case, flags):
    flags += " --json"
    before, _ = cli(f"energy {CASES / case}.data --normal z {flags} -o {name}")
    assert cli(f"energy {name} {flags}")[0] == before


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--lower-wall 0,inf --upper-wall 30,inf", "would not fit between the walls"),
        (
            "--electrode type=1,potential=0 --electrode type=2,potential=1 --widths 0.5",
            "there are electrodes",
        ),
    ],
)
def test_walls_and_electrodes_keep_a_capacitor_apart(cli, flags, reason):
    line = f"energy {CASES / 'capacitor.data'} --normal z --json {flags}"
    record, note = cli(line)
    assert reason in note
    assert record == cli(f"{line} --no-rejoin")[0]


def test_a_molecule_wider_than_half_the_cell_is_mentioned(cli):
    ase.io.write("a.extxyz", capacitor().copy())
    line = "energy a.extxyz --charges Au=0,Na=1 --allow-net-charge --exclude-molecules"
    assert "molecule 1 is wider than half the cell (2 in all)" in cli(line)[1]


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_the_pressure_of_a_stored_run(cli, tmp_path):
    atoms = spce()[0]
    with VelocityVerlet(atoms, units.fs, trajectory=str(tmp_path / "water.traj")) as dynamics:
        dynamics.attach(live := Profiles(atoms, 0.5, follow=True))
        dynamics.run(4)
    out, err = cli("profile water.traj --pressure --follow --bin-width 0.5")
    table = np.genfromtxt(out.splitlines(), delimiter=",", names=True)
    assert table["potential_volt"] == pytest.approx(live.potential, abs=1e-8)
    assert table["density_O_per_angstrom3"] == pytest.approx(live.density["O"])
    assert table["tangential_pressure_bar"] == pytest.approx(
        live.tangential_pressure / units.bar, abs=1
    )
    assert live.summary() in err
