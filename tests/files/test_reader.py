import bz2
import gzip
import lzma
import warnings

import ase.io
import numpy as np
import pytest
from ase.calculators.singlepoint import SinglePointCalculator

from ase_mmm2d import SlabError, read_slab

from ..systems import evaluate, rock_salt

SALT = {"Na": 1, "Cl": -1}
XYZ = """\
2
Lattice="6 0 0 0 6 0 0 0 20" Properties=species:S:1:pos:R:3:{}:R:1 note="{}" pbc="T T F"
Na 0 0 {} 0.75
Cl 1 2 11 -0.75
"""
DATA = """\
a pair {}

2 atoms
2 atom types

0 6 xlo xhi
0 6 ylo yhi
0 20 zlo zhi

Masses

1 22.99
2 35.45

Atoms{}

1 {}1 0.75 0 0 9
2 {}2 -0.75 1 2 11
"""
DUMP = """\
ITEM: TIMESTEP
0
ITEM: NUMBER OF ATOMS
2
ITEM: BOX BOUNDS pp pp ff
0 6
0 6
0 20
ITEM: ATOMS id type q x y z
2 2 -0.75 1 2 11
1 1 0.75 0 0 {}
"""
POSCAR = "a pair {}\n1.0\n6 0 0\n0 6 0\n0 0 20\nNa Cl\n1 1\nCartesian\n0 0 9\n1 2 11\n"
SAMPLES = {
    "two frames.extxyz": lambda note: XYZ.format("q", note, 8) + XYZ.format("q", note, 9),
    "pair.data": lambda note: DATA.format(note, " # full", "1 ", "1 "),
    "in.lmp": lambda note: DATA.format(note, "", "", ""),
    "run@300K.lammpstrj": lambda note: DUMP.format(8) + DUMP.format(9),
    "POSCAR": POSCAR.format,
}
SAVED = {
    "clean": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank end": lambda text: (text + "\n \n\n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    ".gz": lambda text: gzip.compress(text.encode("utf-8-sig")),
    ".bz2": lambda text: bz2.compress(text.encode()),
    ".xz": lambda text: lzma.compress(text.encode()),
}


def assert_is_the_pair(atoms):
    assert atoms.positions.tolist() == [[0, 0, 9], [1, 2, 11]]
    assert atoms.get_initial_charges().tolist() == [0.75, -0.75]
    assert atoms.pbc.tolist() == [True, True, False]
    assert atoms.cell.lengths().tolist() == [6, 6, 20]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("saved", SAVED)
def test_files_as_people_save_them(tmp_path, name, saved):
    path = tmp_path / "my données" / (name + saved * saved.startswith("."))
    path.parent.mkdir()
    path.write_bytes(SAVED[saved](SAMPLES[name]("clean" if saved == "clean" else "été, Å")))
    charges = {"Na": 0.75, "Cl": -0.75} if name == "POSCAR" else None
    assert_is_the_pair(read_slab(path, normal="z", charges=charges))


def test_labels_that_differ_in_a_latin_accent_stay_distinct(tmp_path):
    (path := tmp_path / "a.xyz").write_text("2\n\nAé 0 0 0\nAè 2 2 0\n", "latin-1")
    assert len(set(read_slab(path, cell=(4, 4), charges=[1, -1]).arrays["name"])) == 2


@pytest.mark.parametrize("column", ["initial_charges", "charge", "charges", "q"])
def test_charges_in_any_column(tmp_path, column):
    (path := tmp_path / "a.xyz").write_text(XYZ.format(column, "x", 9))
    assert_is_the_pair(read_slab(str(path)))
    assert read_slab(path, charges=[2, -2]).get_initial_charges().tolist() == [2, -2]


@pytest.mark.parametrize("name", ["a.traj", "a.db", "a.json", "a.traj.gz"])
def test_charges_in_the_results_of_ases_own_formats(tmp_path, name):
    atoms = rock_salt()
    charges = atoms.arrays.pop("initial_charges")
    atoms.calc = SinglePointCalculator(atoms, energy=1.0, charges=charges)
    ase.io.write(plain := tmp_path / name.removesuffix(".gz"), atoms)
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(plain.read_bytes()))
    assert np.array_equal(read_slab(tmp_path / name).get_initial_charges(), charges)


def test_columns_that_disagree(tmp_path):
    atoms = rock_salt()
    atoms.new_array("q", atoms.get_initial_charges() + 1e-8)
    atoms.write(path := tmp_path / "a.extxyz")
    assert len(read_slab(path)) == 64
    atoms.arrays["q"][5] = 0.25
    atoms.write(path)
    with pytest.raises(SlabError, match=r"a\.extxyz.*'initial_charges' and 'q' disagree: atom 5"):
        read_slab(path)
    assert evaluate(read_slab(path, charges=SALT))[0] == pytest.approx(evaluate(atoms)[0])


@pytest.mark.parametrize("name", ["a.extxyz", "a.dump"])
def test_indices_and_blank_lines_between_frames(tmp_path, name):
    frames = [XYZ.format("q", "x", z) if "xyz" in name else DUMP.format(z) for z in range(5)]
    (path := tmp_path / name).write_text("\n" + "\n".join(frames))
    assert read_slab(path).positions[0, 2] == 4
    assert read_slab(path, 1).positions[0, 2] == read_slab(path, "-4").positions[0, 2] == 1
    assert [atoms.positions[0, 2] for atoms in read_slab(path, "::2")] == [0, 2, 4]
    assert [atoms.positions[0, 2] for atoms in read_slab(path, slice(-2, None))] == [3, 4]
    for index in (5, -6):
        with pytest.raises(SlabError, match=f"no frame for the index {index}"):
            read_slab(path, index)


@pytest.mark.parametrize("name", ["a.db", "a.traj", "a.xyz", "XDATCAR"])
def test_every_kind_of_slice_in_any_format(tmp_path, name):
    frames = [rock_salt(1, 1) for _ in range(5)]
    for n, atoms in enumerate(frames):
        atoms.positions += (0, 0, n - atoms.positions[:, 2].min() + 3)
    ase.io.write(path := tmp_path / name, frames)
    for index in np.s_[1::2, :-1, -2:, ::-2, 3:99, 4:0:-3]:
        found = read_slab(path, index, normal="z", charges=SALT)
        assert [round(atoms.positions[:, 2].min()) - 3 for atoms in found] == list(range(5))[index]
    for index in ("7:", "-2:1"):
        with pytest.raises(SlabError, match=f"no frame for the index {index}"):
            read_slab(path, index, normal="z", charges=SALT)


@pytest.mark.parametrize("before", ["", "ITEM: UNITS\nmetal\nITEM: TIME\n0.5\n"])
def test_a_dump_with_trailing_spaces_or_further_items(tmp_path, before):
    text = "".join(before + DUMP.format(height) for height in (9, 8)).replace("\n", " \n")
    (tmp_path / "a.dump").write_text(text)
    assert [atoms.positions[0, 2] for atoms in read_slab(tmp_path / "a.dump", ":")] == [9, 8]


def wrapped(shift, order=(0, 1, 2)):
    """A polar slab, moved along a slanted open axis and wrapped."""
    atoms = rock_salt(2, 1)
    atoms.positions[atoms.numbers == 11, 2] += 0.2
    atoms.cell[2] += (1, 2, 0)
    energy = evaluate(atoms)[0]
    atoms.pbc, atoms.cell = True, atoms.cell[list(order)]
    atoms.positions[:, 2] += shift
    atoms.wrap()
    return atoms, energy


@pytest.mark.parametrize(("normal", "order"), [("z", (0, 1, 2)), ("x", (2, 0, 1))])
@pytest.mark.parametrize("shift", [-6, -9, 7])
def test_a_wrapped_slab_is_put_together(tmp_path, normal, order, shift):
    atoms, energy = wrapped(shift, order)
    atoms.write(path := tmp_path / "POSCAR")
    with pytest.raises(SlabError, match=f"widest vacuum.*normal='{normal}'"):
        read_slab(path, charges=SALT)
    with pytest.warns(UserWarning, match="put it together"):
        slab = read_slab(path, normal=normal, charges=SALT)
    assert evaluate(slab)[0] == pytest.approx(energy, abs=1e-5)
    assert 0 < slab.info["rejoined_atoms"] <= len(slab) / 2


@pytest.mark.parametrize(("normal", "order"), [("z", (0, 1, 2)), ("x", (2, 0, 1))])
def test_the_suggested_axis_does_not_depend_on_wrapping(tmp_path, normal, order):
    atoms, _ = wrapped(-6, order)
    rng, messages = np.random.default_rng(0), set()
    for reach in (0, 1, 50):
        atoms.positions += rng.integers(-reach, reach + 1, (len(atoms), 3)) @ atoms.cell
        atoms.write(path := tmp_path / "unwrapped.traj")
        with pytest.raises(SlabError, match=f"widest vacuum.*normal='{normal}'") as error:
            read_slab(path, charges=SALT)
        messages.add(str(error.value))
    assert len(messages) == 1


def test_a_normal_without_vacuum_is_refused(tmp_path):
    wrapped(0)[0].write(path := tmp_path / "POSCAR")
    with pytest.raises(SlabError, match=r"normal='x' opens an axis without.*Use normal='z'"):
        read_slab(path, normal="x", charges=SALT)
    atoms = read_slab(path, normal="x", charges=SALT, rejoin=False)
    assert atoms.pbc.tolist() == [False, True, True]


def test_wrapped_frames_stay_at_one_height(tmp_path):
    ase.io.write(path := tmp_path / "a.traj", [wrapped(shift)[0] for shift in (-4, -7, -9, -12)])
    with pytest.warns(UserWarning) as caught:
        heights = [atoms.positions[:, 2].mean() for atoms in read_slab(path, ":", normal="z")]
    assert np.diff(heights) == pytest.approx([-3, -2, -3])
    assert len(caught) == 1


def test_slabs_that_stay_as_they_are(tmp_path):
    whole, filled, two_sheets = wrapped(0)[0], rock_salt(), rock_salt(1, 1)
    filled.center(vacuum=1.41, axis=2)
    filled.pbc = True
    two_sheets.positions[two_sheets.positions[:, 2] > 6, 2] += 5  # open in the file already
    two_sheets.positions[:, 2] -= 4.9
    for atoms in (whole, filled, two_sheets):
        atoms.write(path := tmp_path / "a.traj")
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            assert np.array_equal(read_slab(path, normal="z").positions, atoms.positions)


def test_the_ionic_liquid_fills_its_box(reference_folder):
    atoms = read_slab(reference_folder / "ionic_liquid.data", normal="z")
    assert "rejoined_atoms" not in atoms.info
    assert evaluate(atoms, tolerance=1e-9)[0] == pytest.approx(-583.20267676, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xyz", "", "is empty"),
        ("a.xyz", "\n\n", "is empty"),
        ("a.xyz", XYZ.format("q", "x", 9)[:-16], "cannot be read"),
        ("a.xyz", XYZ.format("q", "x", "nine"), "nine"),
        ("a.xyz", XYZ.format("q", "x", "nan"), "position of atom 0"),
        ("a.xyz", XYZ.format("other", "x", 9), "no charges"),
        ("a.xyz", "1\n\nNa 0 0 0\n", "no cell"),
        ("a.xyz", XYZ.format("q", "x", 9).replace("T T F", "F T T"), "open along x"),
        ("a.data", DATA.format("", " # charge", "", "")[:-18], "ends too early"),
        ("a.dump", DUMP.format(9)[:-15], "ends after 1 of 2 atoms"),
        ("a.traj", "no trajectory", "cannot be read"),
        ("a.xyz.gz", gzip.compress(b"2\n" * 999, mtime=0)[:-9], "cannot be read"),
        ("a.xyz.gz", XYZ.format("q", "x", 9), "take .gz off its name"),
        ("a.xyz.bz2", XYZ.format("q", "x", 9), "take .bz2 off its name"),
        ("a.xyz.xz", XYZ.format("q", "x", 9), "take .xz off its name"),
        ("a.xyz", gzip.compress(XYZ.format("q", "x", 9).encode(), mtime=0), "with .gz"),
        ("POSCAR", gzip.compress(POSCAR.encode(), mtime=0), "with .gz"),
        ("notes.txt", "hello", "format is not recognised"),
        ("gone.xyz", None, "no such file"),
    ],
)
def test_a_broken_file_gets_its_name_and_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(SlabError) as caught:
        read_slab(tmp_path / name, normal="z")
    assert str(caught.value).startswith(f"{tmp_path / name}: ")
    assert cause in str(caught.value)


@pytest.mark.parametrize("bad", [{"normal": 2}, {"index": "last"}, {"format": "poscar"}])
def test_bad_arguments(bad):
    with pytest.raises(SlabError, match=next(iter(bad))):
        read_slab("anything.xyz", **bad)


@pytest.mark.parametrize("gaps", [(0, 0, 0), (2, 0, 1), (20, 0, 6), (0, 8, 7), (3, 0, 30)])
def test_the_reader_and_the_calculator_suggest_the_same_axis(gaps, tmp_path):
    atoms = rock_salt(2, 2)
    atoms.set_cell(np.diag(11.28 + np.array(gaps)))
    atoms.pbc = True
    atoms.write(tmp_path / "a.extxyz")
    expected = "xyz"[np.argmax(gaps) if max(gaps) > 2.2 else 2]
    with pytest.raises(SlabError, match=f"normal='{expected}'"):
        read_slab(tmp_path / "a.extxyz")
    with pytest.raises(SlabError, match=f"open along cell axis {expected}"):
        evaluate(atoms)
