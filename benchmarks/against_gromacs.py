"""Whole steps with a thermostat beside GROMACS, at equal error, on one thread and on two.

GMX=PROGRAM python -m benchmarks.against_gromacs [--cores] [SYSTEM ...]

With --cores it goes up to all cores instead, in fewer turns and with one thermostat.
"""

import copy
import sys
import tempfile

import numpy as np
from ase import units
from ase.md.bussi import Bussi
from ase.md.langevin import Langevin

from ase_mmm2d import SlabDynamics, Thermostat
from tests.ewald import rms

from . import peer_gromacs
from .dynamics import coulomb_error, loosest
from .films import frame, with_model
from .models import imported
from .timing import thread_counts, timed

ON_ALL_CORES = sys.argv[1:2] == ["--cores"]
_ROUNDS, _SECONDS = (5, 0.7) if ON_ALL_CORES else (15, 1.0)
_STEP, _COUPLING = 2 * units.fs, 500 * units.fs


def ours(atoms, thermostat):
    if thermostat == "ASE's Langevin":
        return Langevin(atoms, _STEP, temperature_K=300, friction=1 / _COUPLING, fixcm=False)
    if thermostat == "ASE's Bussi":
        return Bussi(atoms, _STEP, temperature_K=300, taut=_COUPLING)
    thermostats = [Thermostat(300, _COUPLING, thermostat)]
    return SlabDynamics(atoms, _STEP, thermostats=thermostats, progress=False)


def compare(label, folder, make_atoms, thermostats):
    """The codes take turns. A time is the median of the rounds, and so is a ratio."""
    thermostats = thermostats[:1] if ON_ALL_CORES else thermostats
    for threads in thread_counts() if ON_ALL_CORES else (1, 2):
        runs = [ours(make_atoms(threads), it).run for it in thermostats]
        for run in runs:
            run(20)
        steps = 50 * max(2, round(_SECONDS / timed(lambda: runs[0](50))))  # noqa: B023
        rounds = []
        for _ in range(_ROUNDS):
            own = [timed(lambda run=run, n=steps // 2: run(n)) / (steps // 2) for run in runs]
            rounds.append([peer_gromacs.mdrun(folder, steps, threads), *own])
        theirs, *own = np.transpose(rounds)
        for thermostat, times in zip(thermostats, own, strict=True):
            low, ratio, high = np.percentile(times / theirs, (25, 50, 75))
            print(
                f"{label}, {thermostat}, {threads} thread(s): {1e3 * np.median(times):.2f} ms, "
                f"GROMACS {1e3 * np.median(theirs):.2f} ms, ratio {ratio:.2f} "
                f"(quartiles {low:.2f} and {high:.2f})",
                flush=True,
            )


def water(name, folder):
    atoms = frame(name)
    tolerance, error = loosest(atoms)
    peer_gromacs.prepare_water(folder, name, atoms, short=False)
    theirs = coulomb_error(atoms)(peer_gromacs.first_forces(folder, len(atoms)))
    print(f"{name}: error {error:.1e} at tolerance {tolerance:.1e}; GROMACS's {theirs:.1e}")

    def make_atoms(threads):
        return with_model(atoms, tolerance=tolerance, threads=threads)

    for thermostats in (["bussi"], ["langevin", "ASE's Langevin"])[: 2 - ON_ALL_CORES]:
        peer_gromacs.prepare_water(folder, name, atoms, thermostats[0])
        compare(name, folder, make_atoms, thermostats)


def all_atom(name, folder):
    """OPLS-AA with rigid bonds to hydrogen. The mesh of its input has an error of 1e-4."""
    model = imported(name, folder)

    def with_options(**options):
        atoms = copy.deepcopy(model)
        atoms.calc.set(**options)
        return atoms

    def coulomb(tolerance):
        return with_options(tolerance=tolerance, short_range=()).get_forces(apply_constraint=False)

    exact = coulomb(1e-8)
    errors = ((it, rms(coulomb(it) - exact) / rms(exact)) for it in 1e-2 * 0.85 ** np.arange(40))
    tolerance, error = next(it for it in errors if it[1] <= 1e-4)
    print(f"{name}, {len(model)} atoms: error {error:.1e} at tolerance {tolerance:.1e}")

    def make_atoms(threads):
        return with_options(tolerance=tolerance, threads=threads)

    compare(name, folder, make_atoms, ["bussi", "ASE's Bussi"])


SYSTEMS = {"water-1k": water, "water-4k": water, "ethanol": all_atom, "slit": all_atom}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print("GROMACS has", peer_gromacs.instructions(folder))
        for name in sys.argv[1 + ON_ALL_CORES :] or SYSTEMS:
            SYSTEMS[name](name, folder)
