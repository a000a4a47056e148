"""The command line on molecules, electrodes, and the files of our own runs."""

import json
import math

import ase.io
import numpy as np
import pytest
from ase import units
from ase.calculators.lj import LennardJones
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import Electrode, MMM2DCalculator, Profiles, read_slab, terms
from ase_mmm2d._cli.main import main

from ..constraints.test_bonds import spce
from ..engine.charge_solver.test_response import plates
from ..files.test_cases import CASES
from ..files.test_velocities import dump
from ..slab.test_molecules import tip4p_water
from ..systems import attach, random_slab, rock_salt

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
    heights, _, potential = np.loadtxt(cli(f"profile {name}")[0].splitlines()[1:], delimiter=",").T
    assert potential == pytest.approx(atoms.calc.get_potential_profile(atoms, heights), abs=1e-5)


def test_stored_options_are_used_unless_turned_off(cli):
    walls = {"lower_wall": (-1, math.inf), "upper_wall": (10, math.inf), "voltage": 2.0}
    atoms = attach(
        random_slab(), exclusions=[(0, 1)], short_range=terms.HarmonicWall(5, "upper", 1), **walls
    )
    energy = atoms.get_potential_energy()
    atoms.write("a.traj")
    record, note = cli("energy a.traj --json --no-stored-options")
    assert (record["energy"], note) == (MMM2DCalculator().get_potential_energy(atoms), "")
    for flag in ("", "--stored-options"):
        record, note = cli(f"energy a.traj --json {flag}")
        assert (record["energy"], note) == (energy, "")
    assert "--no-stored-options" in cli("energy a.traj --external-field 1", 1)[1]
    atoms.calc.set(voltage=1.0)
    assert cli("energy a.traj --json --voltage 1")[0]["energy"] == pytest.approx(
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
    "flags",
    [
        "--lower-wall 0,inf --upper-wall 30,inf",
        "--electrode type=1,potential=0 --electrode type=2,potential=1 --widths 0.5",
    ],
)
def test_walls_and_electrodes_keep_a_capacitor_apart(cli, flags):
    line = f"energy {CASES / 'capacitor.data'} --normal z --json --charges 1=0.1,2=0.1"
    assert "--no-rejoin" in cli(line, 1)[1]
    line += f" {flags}"
    assert cli(line) == cli(f"{line} --no-rejoin")


@pytest.mark.parametrize("name", ["a.traj", "a.db"])
@pytest.mark.parametrize("is_evaluated", [True, False])
def test_each_frame_has_its_own_options(cli, capsys, name, is_evaluated):
    models = [
        {"permittivity": 4.0},
        {"charges": {"Na": 2, "Cl": -2}, "exclusions": [(0, 1)]},
        {"lower_wall": (-1, math.inf)},
    ]
    frames = [attach(rock_salt(1, 1), **it) for it in models]
    energies = [
        MMM2DCalculator(**it).get_potential_energy(atoms)
        for it, atoms in zip(models, frames, strict=True)
    ]
    for atoms in frames * is_evaluated:
        atoms.get_potential_energy()
    ase.io.write(name, frames)
    for index, expected in ((":", energies), ("::-1", energies[::-1]), ("1", energies[1:2])):
        assert main(["energy", name, "--json", "--index", index]) == 0
        found = [json.loads(it)["energy"] for it in capsys.readouterr().out.splitlines()]
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["out.extxyz", "out.traj"])
def test_the_output_keeps_the_options(cli, name):
    atoms = attach(
        random_slab(), exclusions=[(0, 1)], short_range=terms.HarmonicWall(5, "upper", 1)
    )
    atoms.write("a.traj")
    before, _ = cli(f"energy a.traj --json --lower-wall -1,inf -o {name}")
    assert cli(f"energy {name} --json")[0]["energy"] == pytest.approx(before["energy"], abs=1e-5)


def test_a_later_run_has_its_own_options(cli):
    random_slab().write("a.traj")
    cli("energy a.traj --permittivity 4 -o out.traj")
    (atoms := attach(read_slab("out.traj"))).write("later.traj")
    energy = cli("energy later.traj --json")[0]["energy"]
    assert energy == pytest.approx(atoms.get_potential_energy())


def test_a_flag_frees_the_method_of_the_run(cli):
    (atoms := attach(random_slab(), pairwise_error=1e-8, n_slices=4)).write("a.traj")
    record, _ = cli("energy a.traj --json --method mesh")
    assert record["method"] == "mesh"
    assert record["energy"] == pytest.approx(atoms.get_potential_energy(), abs=1e-4)


def test_a_terms_shares_are_not_given_to_other_pairs(cli):
    term = terms.LennardJones({"Na": (0.01, 2), "Cl": (0.01, 2)}, 5, exclusion_scales=[0, 0.5])
    atoms = attach(random_slab(), exclusions=[(4, 5), (6, 7)], short_range=term)
    atoms.info["mol-id"] = [0, 0, 1, 1, *range(2, 22)]
    atoms.write("a.traj")
    assert "own excluded pairs" in cli("energy a.traj --exclude-molecules", 1)[1]


def test_a_run_with_another_calculator(cli):
    attach(random_slab(), short_range=LennardJones()).write("a.traj")
    error = cli("energy a.traj", 1)[1]
    assert "LennardJones" in error and "--no-stored-options" in error
    assert cli("profile a.traj") == cli("profile a.traj --no-stored-options")


def test_what_needs_masses_or_momenta_asks_for_them(cli):
    line = f"profile {CASES / 'no-masses.data'} --normal z"
    assert cli(line)[1] == ""
    assert "the types 1, 2 are unknown. Give them with --masses" in cli(f"{line} --follow", 1)[1]
    assert "the types 2 are unknown" in cli(f"{line} --follow --masses 1=23", 1)[1]
    line += " --masses 1=23,2=35.5"
    cli(f"{line} --follow")
    assert "needs the run's options" in cli(f"{line} --pressure", 1)[1]
    assert "--temperature" in cli(f"{line} --pressure --no-stored-options", 1)[1]
    cli(f"{line} --pressure --no-stored-options --temperature 0")


def test_doubtful_velocities_matter_only_where_they_are_used(cli, tmp_path):
    (tmp_path / "a.dump").write_text(dump([np.full((8, 3), 1e-3)]))
    line = "energy a.dump --masses 40"
    cli(line)
    assert "--units real" in cli(f"{line} -o out.traj", 1)[1]
    cli(f"{line} -o out.traj --units real")
    assert ase.io.read("out.traj").get_velocities() * units.fs == pytest.approx(1e-3)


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
