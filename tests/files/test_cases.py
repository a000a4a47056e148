"""Small files that each show a way to be misread. Energies are from a 2D Ewald sum."""

import gzip
import json
import warnings
from pathlib import Path

import pytest
from ase import units
from ase.build import fcc111, molecule

from ase_mmm2d import read_slab
from ase_mmm2d._cli.main import main

CASES = Path(__file__).with_name("cases")
PAIR = -4.11736
PLAIN = "image-flag.data core-shell.data type-labels.data free-comment.data no-type.dump"
PLAIN += " atom-names.dump mixed-columns.dump HISTORY site-charge.cif oxidation.cif real.data"


@pytest.fixture
def run(capsys):
    def run(name, flags="", code=0):
        assert (
            main(["energy", str(CASES / name), "--normal", "z", "--json", *flags.split()]) == code
        )
        out, err = capsys.readouterr()
        return [json.loads(line)["energy"] for line in out.splitlines()], err

    return run


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize(
    ("name", "flags", "energy", "note"),
    [
        *((name, "", PAIR, "") for name in PLAIN.split()),
        ("scaled.dump", "--lower-wall=-10,inf --upper-wall=15,inf", -1.27515, ""),
        ("free-ions.data", "--exclude-molecules", -5.71283, ""),
        ("chains.pdb", "--charges H=0.5,F=-0.5 --exclude-molecules", -0.30471, ""),
        ("capacitor.data", "--no-rejoin", 32.56279, ""),
        ("capacitor.data", "", 32.56279, ""),
        ("wrapped-whole.data", "", -8.02015, "put it together"),
        ("ions.gro", "--charges Na=1,Cl=-1", PAIR, ""),
        ("ions.gro", "--charges NA=1,CL=-1", PAIR, ""),
        ("two-frames.gro", "--charges Na=1,Cl=-1", PAIR, ""),
        ("types.dump", "--charges 1=1,2=-1", PAIR, ""),
        ("types.dump", "--charges H=1,He=-1", PAIR, "its types are no elements"),
        ("types.dump", f"--topology {CASES / 'real.data'}", PAIR, ""),
        ("type-labels.data", "--charges A1=2,2=-2", 4 * PAIR, ""),
        ("nano.data", "", -0.41174, ""),
        ("molecules.dump", "--exclude-molecules", -0.01616, ""),
        ("named-column.xyz", "--charges REF_charges", PAIR, ""),
        ("all-zero.data", "", 0, "all its charges are zero"),
        (
            "one-residue-number.gro",
            "--charges NA=1,CL=-1,OW=-0.8476,HW1=0.4238,HW2=0.4238 --exclude-molecules",
            -9.20617,
            "count as molecules",
        ),
        ("two-plates.data", "", 1.47273, ""),
        ("chain.data", "--special-bonds 0,0,0.5", 0.17978, ""),
    ],
)
def test_energy(run, name, flags, energy, note):
    energies, notes = run(name, flags)
    assert energies == pytest.approx(
        [energy] * (1 + (name in ("HISTORY", "two-frames.gro"))), abs=3e-5
    )
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("extra-rows.data", "", "the header says 2 atoms, but the Atoms section has 4 rows"),
        ("ions.gro", "--charges N=1,C=-1", "no value for CL, NA. The file has the names CL, NA"),
        ("ions.gro", "--charges Na=1,Cll=-1", "'Cll', which no atom is"),
        ("types.dump", "", "no charges. The file has the types 1, 2."),
        ("types.dump", "--charges H=0.4,O=-0.8", "no value for 1, 2"),
        ("half-occupied.cif", "--charges Na=1,Cl=-1", "occupancies below 1 (Na1 0.5, Cl1 0.5)"),
        ("named-column.xyz", "", "the columns REF_charges"),
        ("real.data", "--special-bonds 0,0,0.5", "needs bonds"),
        ("types.dump", f"--topology {CASES / 'chains.pdb'}", "2 atoms, and the topology 4"),
    ],
)
def test_refusal(run, name, flags, message):
    assert message in run(name, flags, 1)[1]


def test_velocities_follow_the_units():
    atoms = read_slab(CASES / "real.data", normal="z")
    assert atoms.get_velocities()[0, 0] * units.fs == pytest.approx(0.005)
    assert atoms.get_chemical_symbols() == ["Na", "Cl"]


def test_a_history_that_is_compressed_and_ends_in_a_blank_line(tmp_path):
    (tmp_path / "HISTORY.gz").write_bytes(gzip.compress((CASES / "HISTORY").read_bytes() + b"\n"))
    assert read_slab(tmp_path / "HISTORY.gz", normal="z") == read_slab(
        CASES / "HISTORY", normal="z"
    )


def read(name, note=None, **options):
    with pytest.warns(UserWarning, match=note) if note else warnings.catch_warnings():
        if not note:
            warnings.simplefilter("error", UserWarning)
        return read_slab(CASES / name, normal="z", **options)


@pytest.mark.parametrize("name", ["NA", "CA", "CD", "HG", "CL", "Ca", "Cd"])
def test_a_bonded_atom_is_no_metal(name, tmp_path):
    text = (CASES / "nitrogen-NA.gro").read_text().replace("IM      NA", f"IM      {name}")
    (tmp_path / "a.gro").write_text(text)
    atoms = read(tmp_path / "a.gro", charges=[0] * 5)
    assert atoms.get_chemical_symbols() == [name[0], "C", "C", "H", "Cl"]


def test_the_topologys_masses_decide(tmp_path):
    (tmp_path / "a.psf").write_text(
        (CASES / "nitrogen-NA.psf").read_text().replace("14.007", "22.990")
    )
    for topology, first in ((CASES / "nitrogen-NA.psf", "N"), (tmp_path / "a.psf", "Na")):
        atoms = read("nitrogen-NA.gro", topology=topology)
        assert atoms.get_chemical_symbols() == [first, "C", "C", "H", "Cl"]


def test_no_mass_is_invented():
    atoms = read("no-masses.data")
    assert not atoms.numbers.any() and not atoms.has("masses")
    assert str(read("CONFIG", charges={"CA": 0.2, "F": -0.1}).symbols) == "XF2"
    assert str(read("CONFIG", charges={"CA": 2, "F": -1}).symbols) == "CaF2"


@pytest.mark.parametrize("atoms", [molecule("C6H6")[[0, 6, 1, 7, 2, 8]], fcc111("Au", (2, 2, 2))])
def test_bonded_copies_stay_one_residue(atoms, tmp_path):
    atoms.set_cell([20, 20, 20])
    atoms.write(tmp_path / "a.pdb")
    again = read_slab(tmp_path / "a.pdb", normal="z", charges=[0] * len(atoms), cell=[20, 20])
    assert set(again.arrays["mol-id"]) == {1}


def test_a_molecule_on_the_border_is_made_whole_and_keeps_its_improper():
    atoms = read("sheet-on-border.data", "1 atom moved")
    assert atoms.positions[:, 2] == pytest.approx([0.1, -0.1, 0.1, 0.1, 4, 8, 12])
    assert atoms.info["impropers"].tolist() == [[0, 1, 2, 3]]


def test_atoms_that_span_more_than_the_cell_are_left_alone():
    atoms = read("negative-thickness.pdb", charges={"Na": 1, "Cl": -1})
    assert atoms.positions[:, 2].tolist() == [0, 50]


def test_an_amber_trajectory():
    pytest.importorskip("chemfiles")
    atoms = read("amber.nc", topology=CASES / "no-masses.data", format="amber-netcdf")
    assert atoms == read("amber.nc", topology=CASES / "no-masses.data")
    assert atoms.get_initial_charges().tolist() == [1, -1]
    assert atoms.cell.lengths() == pytest.approx([6, 6, 30])
