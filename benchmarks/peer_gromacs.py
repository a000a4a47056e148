"""Dynamics of the water films in GROMACS: PME with its slab correction, and SETTLE, at 2 fs.

It counts as a peer only if it was compiled for the machine's vector instructions.
"""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
from ase import units
from scipy.special import erfc

from .films import CHARGES, CUTOFF, EPSILON, SIGMA
from .peer_dynamics import KJ, box_and_mesh

# The fastest found with AVX-512 whose Coulomb forces have a relative error of at most 1e-4.
GAPS = {"water-1k": 29.5, "water-4k": 48}
COULOMB_CUTOFF, SPACING, SPLIT, ORDER, LIST_STEPS = 10, 0.37, 3.15, 5, 25
_NAMES = "OW", "HW1", "HW2"
_COUPLING = {"tc-grps": "System", "tau-t": 0.5, "ref-t": 300}
THERMOSTATS = {
    None: {},
    "bussi": _COUPLING | {"tcoupl": "v-rescale"},
    "langevin": _COUPLING | {"integrator": "sd"},
}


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


def _parameters(mesh, thermostat):
    values = {"dt": 0.002, "continuation": "yes", "comm-mode": "none"}
    values |= {"nstfout": 10**6, "nstcalcenergy": 1000, "nstlist": LIST_STEPS, "rvdw": CUTOFF / 10}
    values |= {"coulombtype": "pme", "ewald-geometry": "3dc", "rcoulomb": COULOMB_CUTOFF / 10}
    values |= {"ewald-rtol": erfc(SPLIT), "pme-order": ORDER}
    values |= {f"fourier-n{axis}": count for axis, count in zip("xyz", mesh, strict=True)}
    return mdp_text(values | THERMOSTATS[thermostat])


def mdp_text(values):
    return "".join(f"{name} = {value}\n" for name, value in values.items())


def gmx(folder, words):
    """The program is the one that GMX names."""
    program = os.environ.get("GMX", "gmx")
    command = ["env", "-u", "OMP_NUM_THREADS", program, "-quiet", "-nobackup", *words.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def prepare_water(folder, name, atoms, thermostat=None, short=True):
    """Leaves topol.tpr in the folder. With short=False the forces are Coulomb's alone."""
    box, mesh = box_and_mesh(atoms, GAPS[name], SPACING * COULOMB_CUTOFF / SPLIT)
    Path(folder, "conf.g96").write_text(_frame(atoms, box))
    Path(folder, "topol.top").write_text(_topology(len(atoms) // 3, EPSILON if short else 1e-20))
    Path(folder, "grompp.mdp").write_text(_parameters(mesh, thermostat))
    gmx(folder, "grompp -c conf.g96 -maxwarn 2")


def mdrun(folder, steps, threads=1):
    """Seconds for a step, by the wall clock over the second half of the run."""
    gmx(
        folder,
        f"mdrun -ntmpi 1 -ntomp {threads} -pin off -notunepme -noconfout -nstlist {LIST_STEPS} "
        f"-nsteps {steps} -resetstep {steps // 2}",
    )
    nanoseconds_a_day = re.search(r"Performance:\s+(\S+)", Path(folder, "md.log").read_text())[1]
    return 86400 * 2e-6 / float(nanoseconds_a_day)


def instructions(folder):
    return re.search(r"SIMD instructions:\s+(\S+)", gmx(folder, "--version"))[1]


def first_forces(folder, count):
    mdrun(folder, 2)
    rows = re.findall(r" f\[ *\d+\]=\{(.*)\}", gmx(folder, "dump -f traj.trr"))[:count]
    return np.array([row.split(",") for row in rows], dtype=float) * KJ / 10
