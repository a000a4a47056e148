"""A force field's name gives the right element or X, and never another."""

import numpy as np
import pytest
from ase.build import graphene, molecule

from ase_mmm2d import read_slab

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CORNERS = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)


def symbols(folder, names, positions, residues="MOL", box="3 3 3"):
    """`residues` is one name for all atoms, or a residue of its own for each."""
    residues = [(1, residues)] * len(names) if isinstance(residues, str) else enumerate(residues)
    rows = [
        f"{number:5}{residue:5}{name:>5}{1:5}" + "".join(f"{it / 10:8.3f}" for it in place)
        for (number, residue), name, place in zip(residues, names, positions, strict=True)
    ]
    (folder / "a.gro").write_text("\n".join(["x", str(len(rows)), *rows, box]))
    return read_slab(folder / "a.gro", normal="z", charges=[0] * len(rows)).get_chemical_symbols()


@pytest.mark.parametrize("case", [str.upper, str.capitalize])
@pytest.mark.parametrize(
    ("names", "bond", "count", "symbol"),
    [
        ("AT AT1 AO AC", 1.75, 4, "X"),
        ("ST SZ SY1", 1.62, 4, "X"),
        ("MGO CAO FEO LIO", 2.05, 4, "X"),
        ("OB OH OS OBOS", 1.62, 2, "O"),
        ("HO HG HE HF HS HA HG1", 1.0, 1, "H"),
        ("NE ND NP NB NA NO NH1", 1.35, 3, "N"),
        ("CE CD CM CF CS CO CA CN CR CU", 1.09, 4, "C"),
        ("SG SH", 1.81, 2, "S"),
        ("PA", 1.5, 4, "P"),
        ("CH2 CH3 CT C12", 1.53, 2, "X"),  # united atoms
        ("BB C1A PO4 NC3 P4 GL1", 4.3, 2, "X"),  # coarse beads
        ("MW LP1 MN1 1", 0.8, 1, "X"),
        ("AU", 2.88, 4, "Au"),
        ("PT", 1.85, 4, "Pt"),
        ("SI", 1.62, 4, "Si"),
        ("CL", 1.44, 4, "Cl"),
        ("NA", 2.3, 4, "Na"),
    ],
)
def test_a_name_among_its_neighbours(tmp_path, names, bond, count, symbol, case):
    positions = [(0, 0, 0), *bond * CORNERS[:count]]
    for name in names.split():
        others = [f"OW{n}" for n in range(count)]
        assert symbols(tmp_path, [case(name), *others], positions)[0] == symbol, name


@pytest.mark.parametrize(
    ("name", "residue", "symbol"),
    [
        ("NA", "NA", "Na"), ("CA", "CA", "Ca"), ("CS", "CS", "Cs"), ("SOD", "SOD", "Na"),
        ("HE", "HE", "He"), ("PB", "PB", "Pb"), ("W", "W", "X"), ("AT", "AT", "X"),
        ("HO", "HO", "X"), ("CH4", "MET", "X"), ("CA", "ALA", "X"), ("MW", "SOL", "X"),
    ],
)  # fmt: skip
def test_an_atom_alone_in_its_residue(tmp_path, name, residue, symbol):
    assert symbols(tmp_path, [name], [(0, 0, 0)], [residue]) == [symbol]


@pytest.mark.parametrize("residue", ["LIG", "MET"])
@pytest.mark.parametrize(
    ("formula", "names"),
    [("CH3CH2SH", "CE CD SG HS HE1 HE2 HG HF HO"), ("C4H4NH", "HO NE CA CO CS CM HA HG HE HF")],
)
def test_molecules(tmp_path, formula, names, residue):
    atoms = molecule(formula)
    assert symbols(tmp_path, names.split(), atoms.positions, residue) == list(atoms.symbols)


def test_bonds_across_the_border_count(tmp_path):
    atoms = graphene()
    box = " ".join(f"{it / 10:.4f}" for it in (*atoms.cell.array.diagonal()[:2], 30, 0, 0, -1.23))
    assert symbols(tmp_path, ["CG1", "CG2"], atoms.positions, box=box + " 0 0 0") == ["C", "C"]


def test_a_file_of_symbols_may_have_rare_elements(tmp_path):
    (tmp_path / "a.xyz").write_text("4\n\nPu 0 0 0\nO 2.3 0 0\nHo 4.6 0 0\nOs 7 0 0\n")
    atoms = read_slab(tmp_path / "a.xyz", cell=(10, 5), charges=[0] * 4)
    assert str(atoms.symbols) == "PuOHoOs"


@pytest.mark.parametrize(("name", "bond", "symbol"), [("Cr", 1.57, "Cr"), ("Ho", 1.0, "X")])
def test_a_symbol_holds_unless_its_bond_is_impossible(tmp_path, name, bond, symbol):
    assert symbols(tmp_path, [name, "O"], [(0, 0, 0), (bond, 0, 0)]) == [symbol, "O"]


def test_a_site_that_is_named_after_its_atom_is_no_second_atom(tmp_path):
    places = [(0, 0, 0), (0.76, 0.59, 0), (-0.76, 0.59, 0), (0, 0.24, 0)]
    assert symbols(tmp_path, ["OH2", "H1", "H2", "OM"], np.array(places)) == ["O", "H", "H", "X"]
