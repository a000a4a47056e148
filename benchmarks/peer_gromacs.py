"""Dynamics of the water films in GROMACS: PME with its slab correction, and SETTLE, at 2 fs.

It counts as a peer only if it was compiled for the machine's vector instructions.
"""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import units
from scipy.special import erfc

from .films import CHARGES, CUTOFF, EPSILON, SIGMA
from .peer_dynamics import KJ, box_and_mesh

# The fastest found with AVX-512 whose Coulomb forces have a relative error of at most 1e-4.
GAPS = {"water-1k": 29.5, "water-4k": 48}
COULOMB_CUTOFF, SPACING, SPLIT, ORDER, LIST_STEPS = 10, 0.37, 3.15, 5, 25
_NAMES = "OW", "HW1", "HW2"


class Run(NamedTuple):
    seconds: float  # a step, by its own clock, over the second half of the run
    forces: np.ndarray  # of the first frame
    instructions: str


def _topology(molecules, epsilon):
    sections = {
        "defaults": ["1 2 no"],
        "atomtypes": [f"OW 8 15.999 0 A {SIGMA / 10} {epsilon / KJ}", "HW 1 1.008 0 A 0 0"],
        "moleculetype": ["SOL 2"],
        "atoms": [f"{n} {it[0]}W 1 SOL {it} 1 {CHARGES[it[0]]}" for n, it in enumerate(_NAMES, 1)],
        "settles": [f"1 1 0.1 {0.1 * (8 / 3) ** 0.5}"],
        "exclusions": ["1 2 3", "2 1 3", "3 1 2"],
        "system": ["film"],
        "molecules": [f"SOL {molecules}"],
    }
    return "".join(f"[ {name} ]\n" + "\n".join(rows) + "\n" for name, rows in sections.items())


def _frame(atoms, box):
    """In the .g96 format, which has nine decimals."""
    positions = atoms.positions + np.array([0, 0, box[2] / 2 - atoms.positions[:, 2].mean()])
    blocks = {"POSITION": positions / 10, "VELOCITY": atoms.get_velocities() * 100 * units.fs}
    text = "TITLE\nfilm\nEND\n"
    for block, rows in blocks.items():
        text += f"{block}\n"
        for n, row in enumerate(rows):
            text += f"{n // 3 + 1:5d} SOL   {_NAMES[n % 3]:5s}{n + 1:7d}"
            text += "".join(f"{value:15.9f}" for value in row) + "\n"
        text += "END\n"
    return text + "BOX\n" + "".join(f"{side / 10:15.9f}" for side in box) + "\nEND\n"


def _parameters(mesh, steps):
    values = {"dt": 0.002, "nsteps": steps, "continuation": "yes", "comm-mode": "none"}
    values |= {"nstfout": 10**6, "nstcalcenergy": 1000, "nstlist": LIST_STEPS, "rvdw": CUTOFF / 10}
    values |= {"coulombtype": "pme", "ewald-geometry": "3dc", "rcoulomb": COULOMB_CUTOFF / 10}
    values |= {"ewald-rtol": erfc(SPLIT), "pme-order": ORDER}
    values |= {f"fourier-n{axis}": count for axis, count in zip("xyz", mesh, strict=True)}
    return "".join(f"{name} = {value}\n" for name, value in values.items())


def gromacs(program, name, atoms, steps=400, threads=1, short=True):
    """With short=False the forces are Coulomb's alone."""
    box, mesh = box_and_mesh(atoms, GAPS[name], SPACING * COULOMB_CUTOFF / SPLIT)
    with tempfile.TemporaryDirectory() as folder:

        def call(words):
            command = ["env", "-u", "OMP_NUM_THREADS", program, "-quiet", *words.split()]
            return subprocess.run(
                command, cwd=folder, capture_output=True, text=True, check=True
            ).stdout

        Path(folder, "conf.g96").write_text(_frame(atoms, box))
        Path(folder, "topol.top").write_text(
            _topology(len(atoms) // 3, EPSILON if short else 1e-20)
        )
        Path(folder, "grompp.mdp").write_text(_parameters(mesh, steps))
        call("grompp -c conf.g96 -maxwarn 2")
        call(
            f"mdrun -ntmpi 1 -ntomp {threads} -pin off -notunepme -noconfout -nstlist {LIST_STEPS} "
            f"-resetstep {steps // 2}"
        )
        rows = re.findall(r" f\[ *\d+\]=\{(.*)\}", call("dump -f traj.trr"))[: len(atoms)]
        log = Path(folder, "md.log").read_text()
    days_a_nanosecond = 1 / float(re.search(r"Performance:\s+(\S+)", log)[1])
    forces = np.array([row.split(",") for row in rows], dtype=float) * KJ / 10
    instructions = re.search(r"SIMD instructions:\s+(\S+)", log)[1]
    return Run(86400 * 2e-6 * days_a_nanosecond, forces, instructions)
