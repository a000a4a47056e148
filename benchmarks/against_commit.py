"""Our time over that of an earlier commit, with the two taking turns in one run.

python -m benchmarks.against_commit [COMMIT] [CASE ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

import ase_mmm2d

from .changes import new_slab
from .dynamics import ours
from .films import frame, with_model
from .systems import build
from .timing import our_step, timed

ROOT = Path(__file__).parents[1]


def energy_and_forces(atoms):
    return atoms.get_potential_energy(), atoms.get_forces()


STEPS = {
    f"{method}, {name}": (name, Atoms.get_forces, method)
    for method in ("mesh", "mmm2d")
    for name in ("cube-1k", "film-1k", "cube-10k", "film-10k")
} | {
    "moved atoms, cube-64": ("cube-64", Atoms.get_forces, "auto"),
    "energy and forces, cube-64": ("cube-64", energy_and_forces, "auto"),
    "a new slab, cube-64": ("cube-64", new_slab(), "auto"),
}


def whole_step():
    advance = ours(frame("water-1k"), 1e-3)
    return lambda: timed(lambda: advance(20)) / 20


def thermostatted(name, kind="bussi", is_observed=False, count=None, tension=None):
    atoms = with_model(frame(name)[:count], tolerance=1e-3, threads=1)
    thermostats = [ase_mmm2d.Thermostat(300, 100 * units.fs, kind)]
    dynamics = ase_mmm2d.SlabDynamics(atoms, 2 * units.fs, thermostats=thermostats, rng=0)
    if tension is not None:
        ase_mmm2d.HoldTension(dynamics, tension, 300, 20, np.random.default_rng(0))
    if is_observed:
        dynamics.attach(lambda: None)
    return lambda: timed(lambda: dynamics.run(20)) / 20


def under_ase(count, has_plate=False):
    atoms = with_model(frame("water-1k")[:count], tolerance=1e-3, threads=1)
    if has_plate:
        bonds = atoms.constraints[0]
        atoms.constraints = [
            ase_mmm2d.RigidBonds(bonds.pairs[(bonds.pairs > 2).all(axis=1)]),
            ase_mmm2d.RigidPlate([0, 1, 2], (0.01, 0, None)),
        ]
    dynamics = VelocityVerlet(atoms, units.fs)
    return lambda: timed(lambda: dynamics.run(20)) / 20


WHOLE_STEPS = {
    "a whole step, water-1k": whole_step,
    "a whole step with Bussi, water-1k": lambda: thermostatted("water-1k"),
    "a whole step with Langevin, water-1k": lambda: thermostatted("water-1k", "langevin"),
    "a whole step with an observer, water-1k": lambda: thermostatted("water-1k", is_observed=True),
    "a whole step with HoldTension, water-1k": lambda: thermostatted("water-1k", tension=0.0075),
    "a whole step with Bussi, salt-1k": lambda: thermostatted("salt-1k"),
    "a whole step with Bussi, 21 molecules": lambda: thermostatted("water-1k", count=63),
    "a whole step with an observer, 21 molecules": lambda: thermostatted(
        "water-1k", "bussi", True, 63
    ),
    "a whole step of ASE's, 21 molecules": lambda: under_ase(63),
    "a whole step of ASE's with a plate, 21 molecules": lambda: under_ase(63, has_plate=True),
}


def serve():
    """Time one step of each case that is named on the standard input."""
    steps = {}
    for case in map(str.strip, sys.stdin):
        if case in WHOLE_STEPS and case not in steps:
            steps[case] = WHOLE_STEPS[case]()
        elif case not in steps:
            name, call, method = STEPS[case]
            steps[case] = our_step(build(name), call, method=method)
        # New slabs differ, so the best of them would flatter.
        times = [steps[case]() for _ in range(20 if "cube-64" in case else 2)]
        print(sum(times) / len(times) if "new" in case else min(times), flush=True)


def command(folder, script):
    """The package comes from the folder, and the benchmarks from here."""
    imports = f"import sys; sys.path[0] = {str(folder)!r}; import ase_mmm2d; sys.path[0] = ''"
    return [sys.executable, "-c", f"{imports}; {script}"]


def compare_steps(folders, cases):
    script = "from benchmarks.against_commit import serve; serve()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    servers = [subprocess.Popen(command(folder, script), **pipes) for folder in folders]

    def ask(server, case):
        print(case, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    for case in cases:
        rounds, end = [], time.perf_counter() + 4
        while len(rounds) < 4 or time.perf_counter() < end:
            rounds.append([ask(server, case) for server in servers])
        then, now = np.transpose(rounds[1:])
        ratio, then, now = np.median(now / then), then.min(), now.min()
        print(f"{case}: {1e3 * then:.3f} ms then, {1e3 * now:.3f} now, {ratio:.2f}×", flush=True)
    for server in servers:
        server.communicate()


def compare_compiling(folders):
    def first_process(folder, script):
        with tempfile.TemporaryDirectory() as cache:
            options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
            return timed(
                lambda: subprocess.run(command(folder, script), cwd=ROOT, check=True, **options)
            )

    scripts = {
        method: "from benchmarks.systems import build; "
        f"ase_mmm2d.MMM2DCalculator(method={method!r}).get_forces(build('cube-216'))"
        for method in ("mesh", "mmm2d")
    }
    scripts["rigid water"] = "from benchmarks.against_commit import whole_step; whole_step()"
    for name, script in scripts.items():
        rounds = [[first_process(folder, script) for folder in folders] for _ in range(2)]
        then, now = map(min, zip(*rounds, strict=True))
        print(f"compiling {name}: {then:.1f} s then, {now:.1f} now, {now / then:.2f}×")


def main(commit="870af5a", *words):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # cores differ in their noise
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "ase_mmm2d"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        cases = [*STEPS, *WHOLE_STEPS]
        cases = [case for case in cases if not words or any(word in case for word in words)]
        compare_steps((folder, ROOT), cases)
        if not words or "compiling" in words:
            compare_compiling((folder, ROOT))


if __name__ == "__main__":
    main(*sys.argv[1:])
