"""Wrapped or apart: each kind of evidence decides, and the user's word above all."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc111, graphene, molecule, mx2, surface

from ase_mmm2d import SlabError, read_slab

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*put it together")

GRID = [(x, y) for x in (0, 2, 4, 6) for y in (0, 2, 4, 6)]


def write(path, heights, flags=None, molecules=None, bonds=(), plates=False):
    """Two square sheets in a box 30 Å high, each neutral unless they are plates."""
    rows = [
        f"{16 * side + n + 1} {molecules[side] + n if molecules else 0} 1 "
        f"{(-1) ** (side if plates else side + n)} "
        f"{x} {y} {heights[side]} {flags[side] if flags else ''}"
        for side in (0, 1)
        for n, (x, y) in enumerate(GRID)
    ]
    text = f"x\n\n32 atoms\n1 atom types\n{len(bonds)} bonds\n"
    text += "0 8 xlo xhi\n0 8 ylo yhi\n0 30 zlo zhi\n\nMasses\n\n1 23\n\nAtoms # full\n\n"
    text += (
        "\n".join(rows)
        + "\n\nBonds\n\n" * bool(bonds)
        + "".join(f"1 1 {i} {j}\n" for i, j in bonds)
    )
    (path := path / "a.data").write_text(text)
    return path


@pytest.mark.parametrize(
    ("heights", "evidence", "joins"),
    [
        ((1, 29), {}, True),
        ((4, 26), {}, False),
        ((0.5, 29.4), {}, False),
        ((2.9, 27.1), {"plates": True}, False),
        ((0.5, 29.4), {"bonds": [(1, 17)]}, True),
        ((0.9, 29.2), {"molecules": (1, 1)}, True),
        ((0.5, 29.4), {"flags": ("0 0 0", "0 0 -1")}, True),
        ((4, 26), {"flags": ("0 0 1", "0 0 0")}, True),
        ((2.9, 27.1), {"flags": ("2 0 0", "0 0 0")}, False),
    ],
)
def test_evidence(tmp_path, heights, evidence, joins):
    atoms = read_slab(write(tmp_path, heights, **evidence), normal="z")
    span = heights[1] - heights[0]
    assert np.ptp(atoms.positions[:, 2]) == pytest.approx(30 - span if joins else span)


@pytest.mark.parametrize(
    ("heights", "evidence"),
    [((2.9, 27.1), {}), ((1, 29), {"plates": True}), ((1, 29), {"flags": ("2 0 0", "0 0 0")})],
)
def test_no_evidence_or_evidence_for_both_asks(tmp_path, heights, evidence):
    span = heights[1] - heights[0]
    both = f"{span:.1f} Å thick.*rejoin=False.*{30 - span:.1f} Å thick.*rejoin=True"
    with pytest.raises(SlabError, match=both):
        read_slab(write(tmp_path, heights, **evidence), normal="z")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heights", "rejoin", "span"), [((1, 29), False, 28), ((4, 26), True, 8), ((10, 12), True, 2)]
)
def test_the_switch(tmp_path, heights, rejoin, span):
    atoms = read_slab(write(tmp_path, heights), normal="z", rejoin=rejoin)
    assert np.ptp(atoms.positions[:, 2]) == pytest.approx(span)


def stacked(sheet, spacing, shift=(0, 0)):
    atoms = sheet.copy()
    for n in (1, 2):
        atoms += sheet
        atoms.positions[-len(sheet) :] += (*(n % 2 * np.array(shift)), n * spacing)
    return atoms


def water(layers=4):
    rng, atoms = np.random.default_rng(1), Atoms(cell=[9.3, 9.3, 0])
    for site in 3.1 * np.indices((3, 3, layers)).reshape(3, -1).T:
        one = molecule("H2O")
        one.euler_rotate(*rng.uniform(0, 360, 3))
        one.translate(site)
        atoms += one
    return atoms


def covered(name, height):
    atoms = fcc111("Pt", (3, 3, 3))
    add_adsorbate(atoms, molecule(name), height, mol_index=int(name == "CO"))
    atoms.info = {}
    return atoms


def hydroxylated():
    atoms = surface(bulk("MgO", "rocksalt", a=4.21, cubic=True), (1, 0, 0), 2)
    top = atoms[(atoms.numbers == 8) & (atoms.positions[:, 2] > atoms.positions[:, 2].max() - 1)]
    return atoms + Atoms(["H"] * len(top), top.positions + np.array([0, 0, 0.97]))


SLABS = {
    "gold": lambda: fcc111("Au", (2, 2, 4)),
    "one column of aluminium": lambda: fcc111("Al", (1, 1, 5)),
    "caesium": lambda: surface(bulk("Cs", cubic=True), (1, 1, 0), 3),
    "argon": lambda: fcc111("Ar", (2, 2, 3), a=5.3),
    "silicon": lambda: surface(bulk("Si", cubic=True), (1, 1, 1), 3),
    "zinc oxide": lambda: bulk("ZnO", "wurtzite", a=3.25, c=5.2).repeat((2, 2, 3)),
    "hydroxylated magnesia": hydroxylated,
    "graphite": lambda: stacked(graphene(size=(2, 2, 1)), 3.35, (0, 1.42)),
    "molybdenite": lambda: stacked(mx2(size=(2, 2, 1)), 6.15, (1.59, 0.92)),
    "water": water,
    "CO on platinum": lambda: covered("CO", 1.85),
    "benzene on platinum": lambda: covered("C6H6", 3.1),
}


def saved(folder, frames, period):
    """In a periodic box, and wrapped into it."""
    frames = [Atoms(it.numbers, it.positions, cell=it.cell, pbc=True) for it in frames]
    for atoms in frames:
        atoms.cell[2] = 0, 0, period
        atoms.wrap(eps=0)
    ase.io.write(folder / "a.traj", frames)
    return read_slab(folder / "a.traj", ":", normal="z", charges=[0] * len(frames[0]))


def lowered(atoms, by):
    atoms = atoms.copy()
    atoms.positions[:, 2] -= by
    return atoms


@pytest.mark.slow
@pytest.mark.parametrize("name", SLABS)
def test_a_slab_is_joined_wherever_the_border_cuts_it(tmp_path, name):
    atoms = SLABS[name]()
    atoms.rattle(0.02)
    heights = np.sort(atoms.positions[:, 2])
    for cut in np.arange(heights[0] + 0.01, heights[-1], 0.45):
        [found] = saved(tmp_path, [lowered(atoms, cut)], np.ptp(heights) + 12)
        assert np.ptp(found.positions[:, 2] - atoms.positions[:, 2]) < 1e-9, cut


def capacitor(plate, gap, filling=None):
    atoms = lowered(plate, plate.positions[:, 2].min())
    thickness = atoms.positions[:, 2].max()
    atoms += lowered(atoms, -thickness - gap)
    if filling:
        atoms += lowered(filling, filling.positions[:, 2].min() - thickness - 2.5)
    return atoms


GOLD = fcc111("Au", (3, 4, 2), orthogonal=True)


@pytest.mark.parametrize("filling", [None, water(2)], ids=["empty", "wetted"])
@pytest.mark.parametrize(
    ("plate", "border", "asks"),
    [
        *((GOLD, it, False) for it in (0.01, 1, 6.5, 15)),
        *((GOLD, it, True) for it in (3.5, 4.6, 5.9)),
        *((graphene(size=(4, 4, 1)), it, it in (4, 5)) for it in (0.01, 4, 5, 8)),
    ],
)
def test_a_capacitor_is_never_joined(tmp_path, plate, border, asks, filling):
    atoms = lowered(capacitor(plate, 25, filling), -border / 2)
    period = np.ptp(atoms.positions[:, 2]) + border
    if asks:
        with pytest.raises(SlabError, match=r"capacitor.*rejoin=False"):
            saved(tmp_path, [atoms], period)
    else:
        [found] = saved(tmp_path, [atoms], period)
        assert found.positions[:, 2] == pytest.approx(atoms.positions[:, 2])


def test_a_filled_capacitor_that_drifts_across_the_border(tmp_path):
    atoms = capacitor(GOLD, 16, water())
    for found in saved(tmp_path, [lowered(atoms, it) for it in range(-3, 22, 2)], 45):
        assert np.ptp(found.positions[:, 2] - atoms.positions[:, 2]) < 1e-9


def test_later_frames_follow_the_first_when_a_gap_reaches_the_border(tmp_path):
    atoms = capacitor(GOLD, 10)
    frames = saved(tmp_path, [lowered(atoms, it) for it in (-3, 1, 5, 9, 13)], 45)
    assert [it.positions[0, 2] for it in frames] == pytest.approx([3, -1, -5, -9, -13])
    assert all(np.ptp(it.positions[:, 2] - atoms.positions[:, 2]) < 1e-9 for it in frames)


def test_plates_that_are_pulled_apart_stay_apart(tmp_path):
    frames = [lowered(capacitor(GOLD, gap), -1) for gap in range(8, 31, 2)]
    for found, atoms in zip(saved(tmp_path, frames, 43), frames, strict=True):
        assert found.positions[:, 2] == pytest.approx(atoms.positions[:, 2])


def test_a_solid_that_is_bonded_through_the_cell_is_refused(tmp_path):
    text = "x\n\n6 atoms\n1 atom types\n6 bonds\n0 3 xlo xhi\n0 3 ylo yhi\n0 9 zlo zhi\n\n"
    text += "Atoms # full\n\n" + "".join(f"{n + 1} 1 1 1 0 0 {1.5 * n}\n" for n in range(6))
    text += "\nBonds\n\n" + "".join(f"{n + 1} 1 {n + 1} {(n + 1) % 6 + 1}\n" for n in range(6))
    (path := tmp_path / "a.data").write_text(text)
    with pytest.raises(SlabError, match="Bonds run all through the cell"):
        read_slab(path, normal="z")
    assert len(read_slab(path, normal="z", rejoin=False)) == 6


def test_a_wrapped_slab_with_little_vacuum_is_asked_about(tmp_path):
    atoms = surface(bulk("NaCl", "rocksalt", a=5.64, cubic=True), (1, 0, 0), 3, vacuum=2.2)
    options = {"normal": "z", "charges": {"Na": 1, "Cl": -1}}
    atoms.pbc = True
    atoms.write(tmp_path / "whole.vasp")
    assert read_slab(tmp_path / "whole.vasp", **options).positions == pytest.approx(atoms.positions)
    atoms.translate((0, 0, 8))
    atoms.wrap()
    atoms.write(tmp_path / "wrapped.vasp")
    with pytest.raises(SlabError, match=r"4\.4 Å apart inside.*rejoin=True"):
        read_slab(tmp_path / "wrapped.vasp", **options)
