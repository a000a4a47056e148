"""Wrapped or apart: each kind of evidence decides, and the user's word above all."""

import numpy as np
import pytest

from ase_mmm2d import read_slab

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
    ("heights", "evidence", "joins", "reason"),
    [
        ((1, 29), {}, True, "seems wrapped.*28.0 Å thick.*--no-rejoin"),
        ((1, 29), {"plates": True}, False, "speak for a capacitor"),
        ((4, 26), {}, False, "22.0 Å thick.*8.0 Å thick.*--rejoin"),
        ((0.5, 29.4), {}, False, "would overlap"),
        ((0.5, 29.4), {"bonds": [(1, 17)]}, True, "bonds cross the border"),
        ((0.9, 29.2), {"molecules": (1, 1)}, True, "molecules cross the border"),
        ((0.5, 29.4), {"flags": ("0 0 0", "0 0 -1")}, True, "image flags say so"),
        ((1, 29), {"flags": ("2 0 0", "0 0 0")}, False, "no atom that has crossed"),
    ],
)
def test_evidence(tmp_path, heights, evidence, joins, reason):
    with pytest.warns(UserWarning, match=reason):
        atoms = read_slab(write(tmp_path, heights, **evidence), normal="z")
    span = heights[1] - heights[0]
    assert np.ptp(atoms.positions[:, 2]) == pytest.approx(30 - span if joins else span)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heights", "rejoin", "span"), [((1, 29), False, 28), ((4, 26), True, 8), ((10, 12), True, 2)]
)
def test_the_switch(tmp_path, heights, rejoin, span):
    atoms = read_slab(write(tmp_path, heights), normal="z", rejoin=rejoin)
    assert np.ptp(atoms.positions[:, 2]) == pytest.approx(span)
