"""A CIF gives the atoms that its operations make, whatever it calls the group."""

import ase.io
import numpy as np
import pytest
from ase.build import bulk

from ase_mmm2d import SlabError, read_slab

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Y, Z = 0.11, 0.17, 0.29
MONOCLINIC, CUBIC = (5, 6, 7, 90, 100, 90), (9, 9, 9, 90, 90, 90)
P21N = [(X, Y, Z), (0.5 - X, 0.5 + Y, 0.5 - Z), (-X, -Y, -Z), (0.5 + X, 0.5 - Y, 0.5 + Z)]
P21C = [(X, Y, Z), (-X, 0.5 + Y, 0.5 - Z), (-X, -Y, -Z), (X, 0.5 - Y, 0.5 + Z)]


def read(folder, symbol="", number=0, operations="", cell=MONOCLINIC, sites=f"Na1 {X} {Y} {Z}"):
    tags = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    lines = ["data_x", *(f"_cell_{tag} {it}" for tag, it in zip(tags, cell, strict=True))]
    lines += [f"_symmetry_space_group_name_H-M '{symbol}'"] * bool(symbol)
    lines += [f"_space_group_IT_number {number}"] * bool(number)
    if operations:
        lines += [
            "loop_",
            "_symmetry_equiv_pos_as_xyz",
            *(f"'{it}'" for it in operations.split(";")),
        ]
    lines += ["loop_", "_atom_site_label", *(f"_atom_site_fract_{it}" for it in "xyz"), sites, ""]
    (folder / "a.cif").write_text("\n".join(lines))
    charges = dict.fromkeys(("Na", "H", "O", "X"), 0)
    return read_slab(folder / "a.cif", normal="z", charges=charges, rejoin=False)


def assert_has(atoms, fractions):
    found, expected = (np.round(it, 6) % 1 for it in (atoms.get_scaled_positions(), fractions))
    assert sorted(found.round(5).tolist()) == sorted(expected.round(5).tolist())


@pytest.mark.parametrize("has_number", [True, False])
@pytest.mark.parametrize(
    ("symbol", "number", "operations", "expected"),
    [
        ("C 1", 1, "x,y,z;1/2+x,1/2+y,z", [(X, Y, Z), (0.5 + X, 0.5 + Y, Z)]),
        ("P 1 21/n 1", 14, "x,y,z;1/2-x,1/2+y,1/2-z;-x,-y,-z;x+1/2,-y+1/2,z+1/2", P21N),
        ("P -1", 2, "+X, +Y, +Z;0.5-X, -Y, -Z", [(X, Y, Z), (0.5 - X, -Y, -Z)]),  # another origin
        ("F m -3 m", 225, "x,y,z", [(X, Y, Z)]),
        ("", 0, "x,y,z;-x,y,-z", [(X, Y, Z), (-X, Y, -Z)]),
    ],
)
def test_the_listed_operations_decide(tmp_path, symbol, number, operations, expected, has_number):
    assert_has(read(tmp_path, symbol, number * has_number, operations), expected)


@pytest.mark.parametrize(
    ("symbol", "number"), [("P 21/c", 0), ("P 1 21/c 1", 0), ("P2_1/c", 14), ("", 14)]
)
def test_a_standard_group_needs_no_operations(tmp_path, symbol, number):
    assert_has(read(tmp_path, symbol, number), P21C)


@pytest.mark.parametrize(
    ("symbol", "number", "cell", "count"),
    [
        ("F 4/m -3 2/m", 225, CUBIC, 4),
        ("Fm3m", 225, CUBIC, 4),
        ("F d -3 m :1", 0, CUBIC, 8),
        ("F d -3 m :2", 227, CUBIC, 16),
        ("R -3 m :H", 166, (4, 4, 12, 90, 90, 120), 3),
        ("R -3 m", 0, (5, 5, 5, 50, 50, 50), 1),
    ],
)
def test_the_setting_follows_the_symbol_and_the_cell(tmp_path, symbol, number, cell, count):
    assert len(read(tmp_path, symbol, number, cell=cell, sites="Na1 0 0 0")) == count


@pytest.mark.parametrize(
    ("symbol", "number", "cell"),
    [
        ("P 1 21/a 1", 14, MONOCLINIC),
        ("C 1", 0, MONOCLINIC),
        ("P b n m", 62, (5, 6, 7, 90, 90, 90)),
        ("F d -3 m", 227, CUBIC),
        ("F m -3 m", 225, MONOCLINIC),
    ],
)
def test_a_setting_is_not_guessed(tmp_path, symbol, number, cell):
    with pytest.raises(SlabError, match="lists no symmetry operations"):
        read(tmp_path, symbol, number, cell=cell)


@pytest.mark.parametrize("number", [0, 14])
def test_the_symbol_tells_more_than_the_number(tmp_path, number):
    assert_has(read(tmp_path, "P 1 21/n 1", number), P21N)


def test_special_positions_and_repeated_sites_give_one_atom(tmp_path):
    threefold = {"operations": "x,y,z;-y,x-y,z;-x+y,-x,z", "cell": (5, 5, 9, 90, 90, 120)}
    assert len(read(tmp_path, sites="Na1 0.333 0.667 0.2(1)", **threefold)) == 1
    assert len(read(tmp_path, sites="Na1 0.2 0 0\nNa2 0 0.2 0", **threefold)) == 3
    with pytest.raises(SlabError, match="Na1 and O1 are in one place"):
        read(tmp_path, sites="Na1 0.2 0 0\nO1 0 0.2 0", **threefold)


def test_deuterium_has_its_mass_and_an_unknown_atom_none(tmp_path):
    atoms = read(tmp_path, sites="O1 0 0 0\nD1 0.19 0 0\nAT1 0.5 0.5 0.5")
    assert atoms.get_masses() == pytest.approx([15.999, 2.0141, np.nan], nan_ok=True)


def test_what_ase_writes(tmp_path):
    bulk("NaCl", "rocksalt", a=5.64, cubic=True).write(path := tmp_path / "a.cif")
    atoms, theirs = read_slab(path, normal="z", charges={"Na": 1, "Cl": -1}), ase.io.read(path)
    assert atoms.positions == pytest.approx(theirs.positions)
    assert list(atoms.symbols) == list(theirs.symbols)


def test_a_hall_symbol_is_not_taken_for_the_standard_setting_of_its_number(tmp_path):
    with pytest.raises(SlabError, match=r"'-P 2yn'.*Save it with its operations"):
        read(tmp_path, number="14\n_space_group_name_Hall '-P 2yn'")
