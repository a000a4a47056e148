"""Every format gives the same system, and a damaged file the right atoms or its line."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
from ase import units
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import SlabError, read_slab
from ase_mmm2d._files.formats import elements

from .samples import CHARGES, POSITIONS, PSF, SAMPLES, options_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(folder, name, text, index=-1, **options):
    (folder / name).write_text(text)
    return read_slab(folder / name, index, **options_for(name) | options)


def assert_is_the_sample(atoms):
    assert atoms.positions == pytest.approx(np.array(POSITIONS), abs=1e-5)
    assert atoms.cell.array == pytest.approx(np.diag([8, 9, 20]), abs=1e-5)
    assert atoms.get_initial_charges().tolist() == CHARGES
    assert str(atoms.symbols) == "OH2Na"


@pytest.mark.parametrize("name", SAMPLES)
def test_the_same_system(tmp_path, name):
    atoms = read(tmp_path, name, SAMPLES[name])
    assert_is_the_sample(atoms)
    if name in ("a.data", "a.pdb", "a.mol2"):
        assert atoms.info["bonds"].tolist() == [[0, 1], [0, 2]]
    if name not in ("HISTORY", "CONFIG", "a.xyz", "a.extxyz"):
        assert (atoms.arrays["mol-id"] == atoms.arrays["mol-id"][0]).tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("name", [name for name in SAMPLES if name not in ("a.data", "CONFIG")])
def test_many_frames(tmp_path, name):
    text = SAMPLES[name] + "END\n" * (name == "a.pqr")
    text += 2 * (text[text.index("timestep") :] if name == "HISTORY" else text)
    for index, count in ((":", 3), ("::-1", 3), ("-2:", 2)):
        frames = read(tmp_path, name, text, index)
        assert len(frames) == count
        assert_is_the_sample(frames[-1])


JUNK = st.sampled_from(
    ["", "x", "nan", "-1", "0", "1.5", "1e999", "1000000000", "1,5", "é", "#", "3 3"]
)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SAMPLES, "a.psf"])
@settings(max_examples=150)
@given(st.sampled_from(["drop", "repeat", "cut", "word"]), st.integers(0, 999), JUNK)
def test_damage_gives_atoms_or_a_clear_error(tmp_path, name, damage, place, junk):
    text = SAMPLES.get(name, PSF)
    pieces = re.findall(r"\s*\S+|\s+", text) if damage == "word" else text.splitlines(True)
    n = place % len(pieces)
    pieces[n] = {"drop": "", "repeat": 2 * pieces[n], "word": re.sub(r"\S+", junk, pieces[n])}.get(
        damage, pieces[n]
    )
    (path := tmp_path / name).write_text(
        text[: place % len(text)] if damage == "cut" else "".join(pieces), "utf-8"
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if name == "a.psf":
                atoms = read(tmp_path, "a.xyz", SAMPLES["a.xyz"], topology=path, charges=None)
            else:
                atoms = read_slab(path, **options_for(name))
    except SlabError as error:
        assert str(error).startswith(str(tmp_path))
        assert error.__cause__ is None, "a parser let a raw error through"
    else:
        # Only formats that count nothing can lose or gain an atom unnoticed.
        if damage in ("drop", "repeat") and name not in ("a.pdb", "a.pqr"):
            assert atoms.positions == pytest.approx(np.array(POSITIONS))
        assert np.isfinite(atoms.positions).all()


@pytest.mark.parametrize("name", SAMPLES)
def test_an_error_names_its_line(tmp_path, name):
    lines = SAMPLES[name].splitlines(True)
    n = max(n for n, line in enumerate(lines) if re.search(r" 7(\.000)?\b|0\.700", line))
    lines[n] = re.sub(r"7(?!.*7)", "z", lines[n])
    with pytest.raises(SlabError, match=f"{name}: line {1 if name == 'a.extxyz' else n + 1}: "):
        read(tmp_path, name, "".join(lines))


@pytest.mark.parametrize(
    "name", ["a.data", "a.dump", "a.gro", "HISTORY", "a.mol2", "a.xyz", "a.extxyz", "POSCAR"]
)
def test_a_billion_atoms_are_refused_and_not_allocated(tmp_path, name):
    text = SAMPLES.get(name, "salt\n1\n8 0 0\n0 8 0\n0 0 9\nNa Cl\n4 1\nCartesian\n0 0 0\n")
    text = re.sub(r"(?m)(^|timestep 1 )4\b", r"\g<1>1000000000", text, count=1)
    tracemalloc.start()
    with pytest.raises(SlabError, match="100000000"):
        read(tmp_path, name, text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


HEAD = "x\n\n2 atoms\n2 atom types\n0 8 xlo xhi\n0 9 ylo yhi\n0 20 zlo zhi\n\nAtoms {}\n\n"
STYLES = {
    "charge": "{id} {id} {q} {r}",
    "full": "{id} 7 {id} {q} {r}",
    "dipole": "{id} {id} {q} {r} 0.0 0.0 0.0",
    "electron": "{id} {id} {q} 1 0.5 {r}",
    "wavepacket": "{id} {id} {q} 1 0.5 1 1.0 0.0 {r}",
    "dielectric": "{id} 7 {id} {q} {r} 0 0 0 0.5 1 1 1 0",
    "hybrid sphere full": "{id} {id} {r} 1.5 2.0 7 {q}",
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("comment", ["# {}", ""])
@pytest.mark.parametrize("flags", ["", " 1 0 0"])
def test_every_atom_style_with_a_charge(tmp_path, style, comment, flags):
    rows = (
        STYLES[style].format(id=n, q=q, r=r) + flags
        for n, q, r in ((1, 1, "1.5 1 5"), (2, -1, "4 4 6"))
    )
    text = HEAD.format(comment.format(style)) + "\n".join(rows)
    if "hybrid" in style and not comment:
        with pytest.raises(SlabError, match="Name the style"):
            read(tmp_path, "a.data", text)
        return
    atoms = read(tmp_path, "a.data", text)
    assert atoms.get_initial_charges().tolist() == [1, -1]
    assert (atoms.positions - (8 * bool(flags), 0, 0)).tolist() == [[1.5, 1, 5], [4, 4, 6]]


@pytest.mark.parametrize(
    ("style", "length", "charge", "speed"),
    [
        ("si", 1e-10, 1.602177e-19, 1e5),
        ("cgs", 1e-8, 4.803205e-10, 1e7),
        ("micro", 1e-4, 1.602177e-7, 1e5),
        ("nano", 0.1, 1, 1e5),
        ("metal", 1, 1, 1e3),
    ],
)
def test_units_from_the_title(tmp_path, style, length, charge, speed):
    text = f"units = {style}\n\n1 atoms\n1 atom types\n" + "".join(
        f"0 {8 * length} {a}lo {a}hi\n" for a in "xyz"
    )
    text += f"\nAtoms # charge\n\n1 1 {charge} {length} 0 0\n\nVelocities\n\n1 {speed} 0 0\n"
    atoms = read(tmp_path, "a.data", text, masses=23)
    found = (
        atoms.positions[0, 0],
        atoms.get_initial_charges()[0],
        atoms.get_velocities()[0, 0] * units.fs,
    )
    assert found == pytest.approx((1, 1, 1), rel=1e-6)


@pytest.mark.parametrize("columns", ["x y z", "xs ys zs", "xsu y zs", "xu ysu z"])
@pytest.mark.parametrize("general", [False, True])
def test_tilted_boxes_with_every_mixture_of_columns(tmp_path, columns, general):
    cell, origin, fractions = (
        np.array([(8, 0, 0), (-2, 9, 0), (1, -3, 20)]),
        (-4, 1, 3),
        np.array([0.2, 0.3, 0.4]),
    )
    box = "xy xz yz pp pp ff\n-6 5 -2\n-2 10 1\n3 23 -3"
    if general:
        box = "abc origin pp pp ff\n8 0 0 -4\n-2 9 0 1\n1 -3 20 3"
    position = fractions @ cell + origin
    row = np.where(["s" in it for it in columns.split()], fractions, position)
    text = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS {box}\n"
    text += f"ITEM: ATOMS q {columns}\n"
    atoms = read(tmp_path, "a.dump", text + "1 {} {} {}\n".format(*row))
    assert atoms.cell.array == pytest.approx(cell)
    assert atoms.positions[0] == pytest.approx(position)


def test_a_dump_of_a_group_takes_its_part_of_the_topology(tmp_path):
    (topology := tmp_path / "a.data").write_text(SAMPLES["a.data"])
    head = SAMPLES["a.dump"].split("ITEM: ATOMS")[0].replace("\n4\n", "\n3\n")
    rows = "ITEM: ATOMS id x y z vx vy vz\n3 1 2 5 0 0 0\n4 4 4 7 0.01 0 0\n1 1 1 5 0 0 0\n"
    atoms = read(tmp_path, "a.dump", head + rows, topology=topology)
    assert (str(atoms.symbols), atoms.info["bonds"].tolist()) == ("OHNa", [[0, 1]])
    assert atoms.get_initial_charges().tolist() == [-0.8, 0.4, 0.25]
    assert atoms.get_velocities()[2, 0] * units.fs == pytest.approx(0.01)


@pytest.mark.parametrize("name", ["a.dcd", "a.xtc", "a.trr"])
@pytest.mark.parametrize("topology", ["a.psf", "a.data"])
def test_binary_trajectories(tmp_path, name, topology):
    chemfiles = pytest.importorskip("chemfiles")
    frame = chemfiles.Frame()
    frame.resize(4)
    frame.positions[:], frame.cell = POSITIONS, chemfiles.UnitCell([8, 9, 20])
    with chemfiles.Trajectory(str(path := tmp_path / name), "w") as trajectory:
        for _ in range(3):
            trajectory.write(frame)
    (tmp_path / topology).write_text(SAMPLES.get(topology, PSF))
    *_, atoms = frames = read_slab(path, "::-1", normal="z", topology=tmp_path / topology)
    assert (len(frames), atoms.info["angles"].tolist()) == (3, [[1, 0, 2]])
    assert_is_the_sample(atoms)
    with pytest.raises(SlabError, match="add a topology"):
        read_slab(path, normal="z")


def test_no_format_is_advised_for_what_nothing_reads(tmp_path):
    for name in ("a.tpr", "a.top", "a.bin"):
        (tmp_path / name).write_bytes(b"[ atoms ]" if name == "a.top" else bytes(range(256)))
        with pytest.raises(SlabError, match="Convert it") as caught:
            read_slab(tmp_path / name)
        assert "--format" not in str(caught.value)


def test_elements_from_masses():
    masses = np.array([15.9994, 16.0, 1.008, 14.027, 15.035, 35.5, 40.0, 72.0, 196.97, 0.4])
    assert elements.from_masses(masses).tolist() == [8, 8, 1, 0, 0, 17, 0, 0, 79, 0]
    assert elements.from_masses(np.ones(3)).tolist() == [0, 0, 0]


def test_residue_numbers_may_wrap(tmp_path):
    rows = [
        f"{n:5}LIG     {name}    1   0.{n}00   0.100   0.500"
        for n in (1, 2, 1)
        for name in ("CT", "OA")
    ]
    text = "\n".join(["x", "6", *rows, "1 1 2"])
    atoms = read(tmp_path, "b.gro", text, charges={"CT": 1, "OA": -1})
    assert atoms.arrays["mol-id"].tolist() == [1, 1, 2, 2, 3, 3]


def test_copies_that_long_bonds_link_stay_one_residue(tmp_path):
    rows = [
        f"    1SIL  {name:>5}{n + 1:5}{0.163 * n:8.3f}   0.100   0.500"
        for n, name in enumerate(["SI", "O"] * 4)
    ]
    atoms = read(tmp_path, "b.gro", "\n".join(["x", "8", *rows, "2 1 2"]), charges=[0] * 8)
    assert set(atoms.arrays["mol-id"]) == {1}


def test_point_dipoles_are_not_left_out_unasked(tmp_path):
    text = HEAD.format("# dipole") + "1 1 1 1 1 5 0 0 0.4\n2 2 -1 4 4 6 0 0 0\n"
    with pytest.raises(SlabError, match=r"point dipoles.*charges='initial_charges'"):
        read(tmp_path, "a.data", text)
    atoms = read(tmp_path, "a.data", text, charges="initial_charges")
    assert atoms.get_initial_charges().tolist() == [1, -1]


def test_the_normals_of_a_dielectric_are_no_dipoles(tmp_path):
    rows = [f"{n} 7 {n} {3 - 2 * n} {n} 1 5 0 0 1 0.5 1 1 1 0" for n in (1, 2)]
    assert len(read(tmp_path, "a.data", HEAD.format("# dielectric") + "\n".join(rows))) == 2


def test_an_atom_in_two_locations_is_refused(tmp_path):
    lines = SAMPLES["a.pdb"].replace(" OW  HOH", " OW BHOH").splitlines(True)
    assert_is_the_sample(read(tmp_path, "a.pdb", "".join(lines)))
    lines.insert(2, lines[1].replace("BHOH", "CHOH").replace("5.000", "5.400"))
    with pytest.raises(SlabError, match="line 3: OW has alternative locations"):
        read(tmp_path, "a.pdb", "".join(lines))


def test_dihedrals_are_kept(tmp_path):
    text = SAMPLES["a.data"].replace("4 atoms", "4 atoms\n1 dihedrals")
    atoms = read(tmp_path, "a.data", text + "\nDihedrals\n\n1 1 2 1 3 4\n")
    assert atoms.info["dihedrals"].tolist() == [[1, 0, 2, 3]]


def test_velocities_of_some_atoms_only_are_left_out(tmp_path):
    rows = ["    1NA      NA    1   0.100   0.100   0.500" + it for it in (3 * "   0.100", "")]
    with pytest.warns(UserWarning, match="some atoms have no velocities"):
        atoms = read(tmp_path, "b.gro", "\n".join(["x", "2", *rows, "1 1 2"]), charges=[1, -1])
    assert not atoms.get_velocities().any()


def test_macromolecular_cif_is_named(tmp_path):
    with pytest.raises(SlabError, match="mmCIF"):
        read(tmp_path, "a.cif", "data_x\nloop_\n_atom_site.id\n_atom_site.Cartn_x\n1 1.0\n")


@pytest.mark.parametrize("name", ["a.pdb", "a.pqr"])
def test_an_indented_atom_is_not_dropped(tmp_path, name):
    with pytest.raises(SlabError, match="must begin with ATOM"):
        read(tmp_path, name, re.sub("ATOM|HETATM", r" \g<0>", SAMPLES[name], count=1))
