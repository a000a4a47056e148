"""Whole steps of ASE's dynamics beside LAMMPS and OpenMM, and with threads and size.

python -m benchmarks.dynamics [FILM ... | threads | variants | size | start]
"""

import functools
import os
import subprocess
import sys
import tempfile

import numpy as np
from ase import units
from ase.md.langevin import Langevin
from ase.md.verlet import VelocityVerlet

from tests.ewald import rms

from .films import NAMES, frame, with_model
from .peer_dynamics import PEERS, SETTINGS
from .scaling import in_new_process
from .timing import timed

os.environ["OPENMM_CPU_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


def coulomb_error(atoms):
    """A function that gives the relative error of Coulomb forces. The tests judge the reference."""
    exact = with_model(atoms, False, tolerance=1e-8).get_forces(apply_constraint=False)
    return lambda forces: rms(forces - exact) / rms(exact)


def loosest(atoms):
    error_of = coulomb_error(atoms)
    for tolerance in 1e-2 * 0.85 ** np.arange(40):
        forces = with_model(atoms, False, tolerance=tolerance).get_forces(apply_constraint=False)
        if error_of(forces) <= 1e-4:
            return tolerance, error_of(forces)
    raise AssertionError("1e-4 was never reached")


def ours(atoms, tolerance, threads=1):
    dynamics = VelocityVerlet(with_model(atoms, tolerance=tolerance, threads=threads), 2 * units.fs)
    dynamics.run(1)
    return dynamics.run


def step_times(advances, steps=40, rounds=5):
    """The codes take turns, and each one's best mean over a run of steps counts."""
    times = [[timed(lambda it=it: it(steps)) for it in advances.values()] for _ in range(rounds)]
    return dict(zip(advances, np.min(times, axis=0) / steps, strict=True))


def compare(name):
    atoms, (tolerance, error) = frame(name), loosest(frame(name))
    advances, errors, error_of = (
        {"ours": ours(atoms, tolerance)},
        {"ours": error},
        coulomb_error(atoms),
    )
    for peer, make in PEERS.items():
        errors[peer] = error_of(make(atoms, *SETTINGS[name][peer], short=False)[0])
        advances[peer] = make(atoms, *SETTINGS[name][peer])[1]
    times = step_times(advances)
    listed = (f"{code} {1e3 * times[code]:.2f} ms (error {errors[code]:.1e})" for code in times)
    ratio = times["ours"] / min(times[peer] for peer in PEERS)
    print(f"{name}, tolerance {tolerance:.1e}: {', '.join(listed)}; ratio {ratio:.3f}", flush=True)


def serve(name, tolerance):
    """Time some steps for each line of the standard input."""
    advance = ours(frame(name), tolerance)
    for _ in sys.stdin:
        print(timed(lambda: advance(40)) / 40, flush=True)


def threads():
    """Beside the gain of two independent processes, which is all that the machine has to give.

    Two cores are seldom undisturbed at once, so the median of many rounds counts.
    """
    for name in ("water-4k", "salt-10k"):
        atoms = frame(name)
        tolerance = float(loosest(atoms)[0])
        script = f"from benchmarks.dynamics import serve; serve({name!r}, {tolerance})"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        servers = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(2)]

        def both(steps, servers=servers):
            for server in servers:
                print(file=server.stdin, flush=True)
            for server in servers:
                server.stdout.readline()

        advances = {n: ours(atoms, tolerance, n) for n in (1, 2)} | {"processes": both}
        rounds = [list(step_times(advances, rounds=1).values()) for _ in range(30)]
        one, two, processes = np.transpose(rounds)
        line = (
            f"{name}: two threads {np.median(one / two):.2f}×, "
            f"two processes {np.median(2 * one / processes):.2f}×, "
            f"a share of {np.median(processes / two / 2):.2f}"
        )
        print(line, flush=True)
        for server in servers:
            server.communicate()


def variants():
    """Under Langevin, and at other tolerances, over the benchmark's step."""
    for name in NAMES:
        atoms = frame(name)
        tolerance = loosest(atoms)[0]
        warm = with_model(atoms, tolerance=tolerance, threads=1)
        options = {"temperature_K": atoms.get_temperature(), "friction": 0.001 / units.fs}
        advances = {
            "plain": ours(atoms, tolerance),
            "Langevin": Langevin(
                warm, 2 * units.fs, fixcm=False, rng=np.random.default_rng(0), **options
            ).run,
            "1e-4": ours(atoms, 1e-4),
            "the default": ours(atoms, 1e-6),
        }
        times = step_times(advances)
        print(
            name,
            *(f"{label} {it / times['plain']:.2f}×" for label, it in times.items()),
            flush=True,
        )


def size():
    atoms, (tolerance, _) = frame("salt-10k"), loosest(frame("salt-10k"))
    times = step_times({n: ours(atoms.repeat((n, n, 1)), tolerance) for n in (1, 3, 10)}, 12, 3)
    print(
        "salt-10k repeated 1, 9 and 100 times: µs an atom",
        *(f"{1e6 * t / n**2 / len(atoms):.2f}" for n, t in times.items()),
    )


def start():
    script = "from benchmarks.dynamics import frame, ours; ours(frame('water-1k'), 1e-4)"
    with tempfile.TemporaryDirectory() as cache:
        times = [timed(lambda: in_new_process(script, NUMBA_CACHE_DIR=cache)) for _ in range(2)]
    print(f"rigid water: first process {times[0]:.1f} s, the next {times[1]:.1f} s")


if __name__ == "__main__":
    sections = {name: functools.partial(compare, name) for name in NAMES}
    sections |= {section.__name__: section for section in (threads, variants, size, start)}
    for word in sys.argv[1:] or sections:
        sections[word]()
