"""Capacitors with atomistic plates: beside the peers, in real dynamics, and at a large size.

python -m benchmarks.electrodes [peers-3k | peers-15k | voltage | dynamics | size | drift] ...
"""

import os
import re
import sys

import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms
from ase.md.langevin import Langevin

from ase_mmm2d import Electrode, MMM2DCalculator, terms
from examples import salt
from tests.ewald import rms

from . import long_run
from .peer_electrodes import PEERS, VOLTAGE, WIDTH
from .timing import timed

os.environ["OPENMM_CPU_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
SIZES = {"3k": (13, 10, 20), "15k": (29, 22, 20)}
WARM_UP, STEPS = 12, 60


def capacitor(side, ions_a_side, layers, steps=WARM_UP + STEPS, plate_speed=0.0):
    """Two plates of three fcc(100) layers around jittered rock salt, and a smooth motion.

    Each coordinate swings with a period of 50 to 200 steps, at a top speed of about 0.01 Å a step
    for the ions, which is thermal for 2 fs.
    """
    rng, d = np.random.default_rng(0), 4.08 / np.sqrt(2)
    i, j, k = np.mgrid[:side, :side, :3].reshape(3, -1)
    lower = np.column_stack(((i + k % 2 / 2 + 0.25) * d, (j + k % 2 / 2 + 0.25) * d, -2.04 * k))
    upper = lower * (1, 1, -1) + (0, 0, 7 + 3.75 * (layers - 1))
    sites, spacing = (
        np.mgrid[:ions_a_side, :ions_a_side, :layers].reshape(3, -1).T,
        side * d / ions_a_side,
    )
    ions = (sites + np.array([0.5, 0.5, 0])) * (spacing, spacing, 3.75) + (0, 0, 3.5)
    ions += rng.uniform(-0.9, 0.9, ions.shape)
    rates, speeds = 2 * np.pi / rng.uniform(50, 200, ions.shape), rng.normal(0, 0.01, ions.shape)
    of_plates = 2 * len(lower), 3
    rates = np.vstack((2 * np.pi / rng.uniform(50, 200, of_plates), rates))
    speeds = np.vstack((rng.normal(0, plate_speed, of_plates), speeds))
    charges = np.append(np.zeros(2 * len(lower)), (-1.0) ** sites.sum(axis=1))
    atoms = Atoms(
        numbers=np.choose(charges.astype(int) + 1, (17, 79, 11)),
        positions=np.vstack((lower, upper, ions)),
        charges=charges,
        tags=np.repeat([1, 2, 0], [len(lower), len(upper), len(ions)]),
        cell=[side * d, side * d, 0],
        pbc=(True, True, False),
    )
    return atoms, [atoms.positions + speeds / rates * np.sin(rates * t) for t in range(steps)]


def calculator(atoms, **options):
    plates = [Electrode(atoms.get_tags() == tag, (tag - 1.5) * VOLTAGE) for tag in (1, 2)]
    return MMM2DCalculator(electrodes=plates, widths={"Au": WIDTH}, threads=1, **options)


def ours(atoms, tolerance):
    atoms = atoms.copy()
    atoms.calc = calculator(atoms, tolerance=tolerance)

    def evaluate(positions):
        atoms.positions = positions
        return timed(atoms.get_forces), atoms.get_forces()

    return evaluate


def follow(codes, frames):
    """Each code's set-up, mean step and last forces. They take turns of six steps."""
    results = {name: [] for name in codes}
    for first in range(0, len(frames), 6):
        for name, evaluate in codes.items():
            results[name] += [evaluate(positions) for positions in frames[first : first + 6]]
    return {
        name: (it[0][0], np.mean([seconds for seconds, _ in it[WARM_UP:]]), it[-1][1])
        for name, it in results.items()
    }


def loosest(atoms, frames):
    """The tolerance for a relative error of 1e-4 in each of some frames, and that error."""
    exact = ours(atoms, 1e-8)
    exact = {n: exact(frames[n])[1] for n in range(WARM_UP, 2 * WARM_UP)}
    for tolerance in 5e-3 * 0.8 ** np.arange(30):
        evaluate = ours(atoms, tolerance)
        forces = [evaluate(positions)[1] for positions in frames[: 2 * WARM_UP]]
        if (error := max(rms(forces[n] - it) / rms(it) for n, it in exact.items())) <= 1e-4:
            return tolerance, error
    raise AssertionError("1e-4 was never reached")


def voltage():
    """A step with a new, random voltage, its `set` included, over a plain one."""
    atoms, frames = capacitor(*SIZES["3k"])
    rng = np.random.default_rng(0)
    sides = [np.flatnonzero(atoms.get_tags() == tag) for tag in (1, 2)]
    for tolerance in (1e-3, 1e-4, 1e-6):
        swept = atoms.copy()
        swept.calc = calculator(atoms, tolerance=tolerance)

        def step(swept=swept):
            swept.calc.set(electrodes=[Electrode(it, rng.uniform(-1, 1)) for it in sides])
            swept.get_forces()

        def evaluate(positions, swept=swept, step=step):
            swept.positions = positions
            return timed(step), None

        plain, new = follow({"plain": ours(atoms, tolerance), "new": evaluate}, frames).values()
        print(f"tolerance {tolerance:g}: set-up {plain[0]:.2f} s, step {1e3 * plain[1]:.2f} ms,")
        print(f"  with a new voltage {new[1] / plain[1]:.2f}×")


def peers(size):
    atoms, frames = capacitor(*SIZES[size])
    tolerance, exact = loosest(atoms, frames)[0], ours(atoms, 1e-8)(frames[-1])[1]
    codes = {"ours": ours(atoms, tolerance)} | {
        name: make(atoms) for name, make in PEERS[size].items()
    }
    print(f"{size}, tolerance {tolerance:.1e}")
    for name, (set_up, step, forces) in follow(codes, frames).items():
        error = rms(forces - exact) / rms(exact)
        print(
            f"  {name}: set-up {set_up:.2f} s, step {1e3 * step:.2f} ms, error {error:.1e}",
            flush=True,
        )


def melt(atoms, steps, **options):
    """Langevin dynamics of the molten salt between frozen plates."""
    atoms, metal = atoms.copy(), dict.fromkeys((("Au", "Na"), ("Au", "Cl")), (0.05, 2.9))
    short_range = salt.short_range(9.0), terms.LennardJones(metal, 7.0, "force")
    atoms.calc = calculator(atoms, short_range=short_range, **options)
    atoms.set_constraint(FixAtoms(mask=atoms.get_tags() > 0))
    thermostat = {"temperature_K": 1200, "fixcm": False, "rng": np.random.default_rng(0)}
    Langevin(atoms, 2 * units.fs, friction=0.02 / units.fs, **thermostat).run(steps)
    return atoms, Langevin(atoms, 2 * units.fs, friction=0.001 / units.fs, **thermostat)


def dynamics():
    for size, shape in SIZES.items():
        atoms, smooth = capacitor(*shape)
        tolerance, (molten, langevin) = loosest(atoms, smooth)[0], melt(atoms, 200, tolerance=1e-2)
        motions = {
            "smooth": smooth,
            "Langevin": [molten.get_positions() for _ in langevin.irun(len(smooth) - 1)],
            "moving plates": capacitor(*shape, plate_speed=0.004)[1],
        }
        codes = {
            name: lambda n, it=it, run=ours(atoms, tolerance): run(it[n])  # noqa: B008
            for name, it in motions.items()
        }
        steps = follow(codes, range(len(smooth)))
        print(size, *(f"{name} {1e3 * it[1]:.2f} ms" for name, it in steps.items()), sep="; ")


def size():
    for side in (29, 58, 130):
        atoms, frames = capacitor(side, side // 4 * 2, 4, 2 * WARM_UP)
        set_up, step, _ = follow({0: ours(atoms, 1e-3)}, frames)[0]
        with open("/proc/self/status") as status:
            peak = int(re.search(r"VmHWM:\s*(\d+)", status.read())[1]) / 1e6
        print(
            f"{6 * side**2} electrode atoms of {len(atoms)}: set-up {set_up:.1f} s, "
            f"{1e6 * step / len(atoms):.2f} µs an atom, {peak:.2f} GB"
        )


def drift():
    atoms = melt(capacitor(6, 4, 8)[0], 3000)[0]
    long_run.run(atoms, 100_000, f"{len(atoms)} atoms at {VOLTAGE} V")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (voltage, size, dynamics, drift)}
    sections |= {f"peers-{name}": lambda name=name: peers(name) for name in SIZES}
    for word in sys.argv[1:] or sections:
        sections[word]()
