"""Growth with size, threads, and what a changing cell or the first call costs.

    python -m benchmarks.scaling [SECTION ...]

Everything is at the default tolerance and on one thread, unless the line says otherwise.
"""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time

import numpy as np

from ase_mmm2d import MMM2DCalculator, SlabError

from .systems import SITES, build
from .timing import best_times, our_step, timed

METHODS = ("mmm2d", "mesh")


def size():
    names = ["cube-1k", "cube-3k", "cube-10k", "cube-30k"]
    times = best_times({name: our_step(build(name), method="mmm2d") for name in names}, 10)
    counts = [np.prod(SITES[name]) for name in names]
    exponent = np.polyfit(np.log(counts), np.log(list(times.values())), 1)[0]
    print(f"mmm2d, 1,000 to 30,000 atoms: exponent {exponent:.2f}")
    for shape in ("cube", "film"):
        names = [f"{shape}-{count}" for count in ("10k", "100k", "1M")]
        times = best_times({name: our_step(build(name), method="mesh") for name in names}, 15)
        each = [1e6 * seconds / np.prod(SITES[name]) for name, seconds in times.items()]
        print(f"mesh, {shape}: µs an atom {np.round(each, 2)}, growth {each[-1] / each[0]:.2f}")


def threads():
    cases = [("mmm2d", "cube-64"), ("mmm2d", "cube-10k"), ("mesh", "cube-64"), ("mesh", "cube-1k")]
    cases += [
        ("mesh", f"{shape}-{count}") for count in ("10k", "100k") for shape in ("cube", "film")
    ]
    for method, name in cases:
        times = best_times({n: our_step(build(name), method=method, threads=n) for n in (1, 2)}, 15)
        print(f"{method}, {name}: {1e3 * times[1]:.2f} ms, two threads {times[1] / times[2]:.2f}×")


def auto():
    cubes = [f"cube-{count}" for count in (8, 64, 150, 216, "1k", "10k")]
    for name in (*cubes, "film-1k", "column-1k"):
        ratios = []
        for tolerance in (1e-2, 1e-4, 1e-6, 1e-9):
            steps = {
                m: our_step(build(name), method=m, tolerance=tolerance) for m in (*METHODS, "auto")
            }
            times = best_times(steps, 1)
            chosen = steps["auto"].atoms.calc.summary().split()[1]
            ratios.append(f"{times['auto'] / min(times[m] for m in METHODS):.2f} ({chosen})")
        print(f"auto over the better method, {name}, tolerances 1e-2, -4, -6, -9:", *ratios)


def cell():
    def strained(factor):
        def call(atoms):
            factor[0] = 1 / factor[0]
            atoms.cell[:2] *= factor[0]
            atoms.get_forces()

        return call

    for method in METHODS:
        for name in ("cube-216", "cube-1k", "cube-10k"):
            calls = {strain: strained([1 + strain]) for strain in (0, 1e-4, 1e-2)}
            times = best_times(
                {s: our_step(build(name), call, method=method) for s, call in calls.items()}
            )
            creep, jump = (1e3 * (times[strain] - times[0]) for strain in (1e-4, 1e-2))
            print(f"{method}, {name}: a strain of 1e-4 adds {creep:.1f} ms, of 1e-2 {jump:.1f} ms")


def stress():
    def everything(atoms):
        return atoms.get_potential_energy(), atoms.get_forces(), atoms.get_stress()

    for method in METHODS:
        for name in ("cube-216", "cube-1k", "film-1k", "cube-10k", "film-10k"):
            atoms = build(name)
            steps = {
                0: our_step(atoms, method=method),
                1: our_step(atoms, everything, method=method),
            }
            times = best_times(steps, 8)
            print(f"{method}, {name}: energy, forces and stress cost {times[1] / times[0]:.2f}×")


def walls():
    cases = [("mmm2d", "10k"), ("mesh", "10k"), ("mesh", "100k")]
    for method, name in (
        (m, f"{shape}-{count}") for m, count in cases for shape in ("cube", "film")
    ):
        atoms = build(name)
        z = atoms.positions[:, 2]
        metals = {"lower_wall": (z.min() - 1, np.inf), "upper_wall": (z.max() + 1, np.inf)}
        steps = {0: our_step(atoms, method=method), 1: our_step(atoms, method=method, **metals)}
        times = best_times(steps)
        each = 1e6 * times[1] / len(atoms)
        print(
            f"{method}, {name}: two metals cost {times[1] / times[0]:.2f}×, {each:.2f} µs an atom"
        )


def points():
    for name in ("cube-1k", "cube-10k", "film-100k"):
        atoms = build(name)
        inside = np.random.default_rng(0).random((10**6, 3)) @ atoms.cell
        for where, height in (("inside", 1), ("over 1,000 Å", 1000 / atoms.cell[2, 2])):
            calculator, places = MMM2DCalculator(threads=1), inside * (1, 1, height)
            call = functools.partial(calculator.get_potentials, atoms, places)
            print(f"{name}: a million points {where} take {min(timed(call), timed(call)):.1f} s")


def trouble():
    for scale in (1e4, 1e8, 1e12, np.nan):
        atoms = our_step(build("cube-10k")).atoms
        atoms.positions += scale * np.random.default_rng(0).normal(size=(len(atoms), 3))
        begin = time.perf_counter()
        with contextlib.suppress(SlabError):
            atoms.get_forces()
        outcome = "an answer" if atoms.calc.results else "an error"
        print(
            f"cube-10k scattered over {scale:g} Å: {outcome} in {time.perf_counter() - begin:.2f} s"
        )
    for method, name in (("mmm2d", "cube-100k"), ("mesh", "cube-1M")):
        atoms, waits = build(name), []
        for delay in (0.1, 0.3, 0.6, 0.9, 1.2):
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            begin = time.perf_counter()
            with contextlib.suppress(KeyboardInterrupt):
                while True:
                    MMM2DCalculator(method=method, threads=1).get_forces(atoms)
            waits.append(time.perf_counter() - begin - delay)
        print(f"{method}, {name}: Ctrl-C takes at most {max(waits):.2f} s")


def in_new_process(script, **environment):
    prelude = "from benchmarks.systems import build; from ase_mmm2d import MMM2DCalculator as C; "
    command = [sys.executable, "-c", prelude + script]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def start():
    for method in METHODS:
        with tempfile.TemporaryDirectory() as cache:
            script = f"C(method={method!r}).get_potential_energy(build('cube-216'))"
            times = [
                timed(lambda s=script: in_new_process(s, NUMBA_CACHE_DIR=cache)) for _ in range(5)
            ]
        print(f"{method}: first process {times[0]:.1f} s, later ones {min(times[1:]):.2f} s")


def memory():
    for name in ("cube-1M", "film-1M"):
        script = f"C().get_forces(build({name!r})); print(open('/proc/self/status').read())"
        peak = int(in_new_process(script).stdout.decode().split("VmHWM:")[1].split()[0])
        print(f"{name}: the process peaks at {peak / 1e6:.2f} GB")


SECTIONS = [size, threads, auto, cell, stress, walls, points, trouble, start, memory]

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
