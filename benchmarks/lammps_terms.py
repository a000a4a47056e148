"""Remakes LAMMPS's energy, forces and virial of each short-range term, which the tests read.

python -m benchmarks.lammps_terms
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from tests.terms.test_lammps import BONDS, STORED, TABLE_R, TRIPLES, morse, system

from .peers import new_lammps

BAR = 1.6021765e6  # LAMMPS's factor from eV/Å³
LJ = "pair_coeff 1 1 0.01 1.8\npair_coeff 2 2 0.02 2.4"
NO_PAIRS = "pair_style zero 8\npair_coeff * *\n"
SCRIPTS = {
    "arithmetic": f"pair_style lj/cut 8\npair_modify mix arithmetic shift yes\n{LJ}",
    "geometric": "pair_style lj/cut 8\npair_coeff 1 1 0.01 1.8 5\npair_coeff 2 2 0.02 2.4 7.5",
    "force shift": "pair_style lj/smooth/linear 6\npair_coeff * * 0.01 2.2",
    "special bonds": f"special_bonds lj 0 0.25 0.5\npair_style lj/cut 8\n{LJ}",
    "buckingham": "pair_style buck 8\npair_coeff * * 0 1 0\npair_coeff 1 2 800 0.3 20",
    "born": "pair_style born 8\npair_coeff * * 0 1 0 0 0\npair_coeff 1 2 0.2 0.317 2.7 7 -8.6",
    "table": "pair_style table spline 20000\npair_coeff * * {table} T 7",
    "bonds": NO_PAIRS + "bond_style harmonic\nbond_coeff 1 1.5 2.0",
    "angles": NO_PAIRS + "angle_style harmonic\nangle_coeff 1 0.5 104",
    "harmonic wall": NO_PAIRS + "fix w all wall/harmonic zlo -5 1.0 1 8\nfix_modify w energy yes",
    "9-3 wall": NO_PAIRS + "fix w all wall/lj93 zhi 11 0.1 2.5 6\nfix_modify w energy yes",
}


def evaluate(script):
    atoms, code = system(), new_lammps()
    (lx, _, _), (xy, ly, _), _ = atoms.cell
    code.commands_string(f"""units metal
        atom_style molecular
        atom_modify map array
        boundary p p f
        region box prism 0 {lx} 0 {ly} -5 15 {xy} 0 0
        create_box 2 box bond/types 1 angle/types 1 extra/bond/per/atom 4 &
            extra/angle/per/atom 4 extra/special/per/atom 20
        mass * 1""")
    types = [1 + int(number == 17) for number in atoms.numbers]
    code.create_atoms(len(atoms), None, types, atoms.positions.ravel().tolist())
    code.commands_string(f"""special_bonds lj 1 1 1
        bond_style zero
        bond_coeff 1
        angle_style zero
        angle_coeff 1
        {script}""")
    code.commands_list([f"create_bonds single/bond 1 {i + 1} {j + 1}" for i, j in BONDS])
    code.commands_list(
        [f"create_bonds single/angle 1 {i + 1} {j + 1} {k + 1}" for i, j, k in TRIPLES]
    )
    components = ["pxx", "pyy", "pzz", "pyz", "pxz", "pxy"]
    code.commands_list([f"thermo_style custom pe vol {' '.join(components)}", "run 0 post no"])
    return {
        "energy": code.get_thermo("pe"),
        "forces": np.reshape(code.gather_atoms("f", 1, 3), (-1, 3)).round(13).tolist(),
        "virial": [-code.get_thermo(it) * code.get_thermo("vol") / BAR for it in components],
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        values, table = morse(TABLE_R + 1e-30j), Path(folder, "table")
        rows = np.column_stack(
            (1 + np.arange(len(TABLE_R)), TABLE_R, values.real, -values.imag / 1e-30)
        )
        np.savetxt(table, rows, "%d %.17g %.17g %.17g", header=f"T\nN {len(rows)}\n", comments="")
        results = {name: evaluate(script.format(table=table)) for name, script in SCRIPTS.items()}
    results["version"] = new_lammps().version()
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in results.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
