"""A small film for LAMMPS: two branched chains, two waters, four ions, and two plates."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from ase import units

from ..water import water

KCAL = units.kcal / units.mol
CHAIN = np.array([(0, 0, 0), (1.5, 0, 0), (2.1, 1.4, 0), (3.5, 1.5, 0.7), (2.0, -0.7, 1.2)])
HEAD = """units {units}
atom_style full
boundary p p {boundary}
pair_style {pair}
bond_style {bond}
angle_style {angle}
dihedral_style {dihedral}
improper_style {improper}
read_data film.data
group chains type 1 2
group water type 3 4
group plates type 7
group ions type 5 6
group lower molecule 9
group upper molecule 10
group fluid subtract all plates
"""
LJ = "\n".join(f"pair_coeff {n} {n} {{0}} {0.011 * n:.4f} {1.8 + 0.1 * n:.2f}" for n in range(1, 8))
DEFAULTS = {
    "units": "real",
    "boundary": "f",
    "pair": ("lj/cut/coul/long 7.0", LJ.format("")),
    "bond": ("harmonic", "bond_coeff 1 300.123456789 1.45\nbond_coeff 2 450 0.9572"),
    "angle": ("harmonic", "angle_coeff 1 50 112\nangle_coeff 2 55 104.52"),
    "dihedral": ("opls", "dihedral_coeff 1 1.3 -0.05 0.2 0.1"),
    "improper": ("cvff", "improper_coeff 1 2.5 -1 2"),
    "kspace": "kspace_style ewald 1e-10\nkspace_modify slab 8\npair_modify table 0",
}


def data_file(sections=""):
    """One chain crosses the cell's edge."""
    rng, rows = np.random.default_rng(0), []
    for molecule, origin in ((1, (2, 2, 4)), (2, (12.5, 8, 8))):
        for kind, q, place in zip(
            (1, 2, 2, 1, 1), (0.2, -0.3, 0.1, 0.15, -0.15), CHAIN, strict=True
        ):
            rows.append((molecule, kind, q, place + origin))
    for n, place in enumerate(water((2, 1, 1), 0.9572, 104.52).positions + np.array([6, 9, 4])):
        rows.append((3 + n // 3, *((3, -1.04) if n % 3 == 0 else (4, 0.52)), place))
    for n, place in enumerate([(8, 3, 8), (11, 3, 7), (4, 12, 9), (7, 12, 8)]):
        rows.append((5 + n, 5 + n % 2, (-1) ** n, np.array(place)))
    for n, (x, y) in enumerate(np.indices((2, 2)).reshape(2, -1).T.tolist() * 2):
        rows.append((9 + n // 4, 7, 0, np.array([7 * x + 1, 7 * y + 1, 12 * (n // 4)])))
    atoms = [f"{n} {m} {t} {q} {' '.join(map(str, r))}" for n, (m, t, q, r) in enumerate(rows, 1)]
    speeds = [f"{n} {' '.join(map(str, rng.normal(0, 0.002, 3)))}" for n in range(1, 29)]
    lists = {
        "Bonds": ([(1, 2), (2, 3), (3, 4), (2, 5)], [(11, 12), (11, 13), (14, 15), (14, 16)]),
        "Angles": ([(1, 2, 3), (2, 3, 4), (1, 2, 5)], [(12, 11, 13), (15, 14, 16)]),
        "Dihedrals": ([(1, 2, 3, 4), (5, 2, 3, 4)], []),
        "Impropers": ([(2, 1, 3, 5)], []),
    }
    head, tail = "28 atoms\n7 atom types\n", ""
    for name, (of_chain, of_water) in lists.items():
        own = [(1, *np.add(it, shift)) for shift in (0, 5) for it in of_chain] + [
            (2, *it) for it in of_water
        ]
        head += f"{len(own)} {name.lower()}\n{1 + bool(of_water)} {name.lower()[:-1]} types\n"
        tail += f"\n{name}\n\n" + "".join(
            f"{n} {' '.join(map(str, it))}\n" for n, it in enumerate(own, 1)
        )
    masses = "".join(
        f"{n} {m}\n" for n, m in enumerate((12.011, 14.007, 15.999, 1.008, 22.99, 35.45, 196.97), 1)
    )
    box = "0 14 xlo xhi\n0 14.5 ylo yhi\n-3 24 zlo zhi\n"
    body = "\n".join(["Atoms # full\n", *atoms, "\nVelocities\n", *speeds])
    return f"film\n\n{head}{box}\nMasses\n\n{masses}\n{sections}\n{body}\n{tail}"


def write(folder, lines="fix move all nve", sections="", **changes):
    """A change of a style is its arguments, and the lines with its coefficients."""
    parts = DEFAULTS | changes
    styles = {name: it for name, it in parts.items() if isinstance(it, tuple)}
    text = HEAD.format(**parts | {name: it[0] for name, it in styles.items()})
    text += "\n".join([*(it[1] for it in styles.values()), parts["kspace"], lines, "run 0\n"])
    (folder / "film.data").write_text(data_file(sections))
    (folder / "in.film").write_text(text)
    return folder / "in.film"


RUN = """
import contextlib, ctypes, sys, numpy as np
with contextlib.suppress(OSError):  # the wheel does not find its own MPI
    ctypes.CDLL(sys.prefix + "/lib/libmpi.so.12", ctypes.RTLD_GLOBAL)
from lammps import lammps
code = lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])
code.command("shell cd " + sys.argv[1])
code.file("in.film")
code.commands_string("thermo_style custom pe\\nrun " + sys.argv[2])
each = {name: code.gather_atoms(name, 1, width) for name, width in (("x", 3), ("f", 3), ("q", 1))}
np.savez("result.npz", energy=code.get_thermo("pe"), **{n: np.array(it) for n, it in each.items()})
"""


def run_lammps(script, steps=0):
    """The script as it stands, with none of the importer in between."""
    command = [sys.executable, "-c", RUN, str(script.parent), str(steps)]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    result = np.load(script.with_name("result.npz"))
    return result["energy"], result["f"].reshape(-1, 3), result["x"].reshape(-1, 3), result["q"]
