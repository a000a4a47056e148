"""Brine between graphene: what its electrodes cost, and its capacitance in two ways.

python -m benchmarks.capacitor [speed | slope [STEPS]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from ase import units

from ase_mmm2d import Capacitance, Electrode, SlabDynamics, restore

from .films import frame
from .timing import timed

_KELVIN = 300


def capacitor(**options):
    atoms = restore(frame("capacitor"))
    atoms.calc.set(**options)
    return atoms


def dynamics_of(atoms):
    return SlabDynamics(atoms, 2 * units.fs, _KELVIN, rng=0, progress=False)


def speed():
    """Beside the same step with the electrodes' charges frozen, as points."""
    for threads in (1, 2):
        frozen = capacitor(threads=threads)
        frozen.calc.set(charges=frozen.get_charges(), electrodes=(), widths=0.0)
        runs = [dynamics_of(it) for it in (capacitor(threads=threads), frozen)]
        runs.append(dynamics_of(capacitor(threads=threads)))
        runs[2].attach(Capacitance(runs[2].atoms, _KELVIN))
        rounds = [[timed(lambda it=it: it.run(50)) / 50 for it in runs] for _ in range(61)]
        live, fixed, sampled = np.transpose(rounds[1:])
        print(
            f"{threads} thread(s): {1e3 * np.median(live):.2f} ms, frozen "
            f"{1e3 * np.median(fixed):.2f} ms, ratio {np.median(live / fixed):.2f}; "
            f"with a sample at every step {np.median(sampled / live):.2f} times as long"
        )


def measure(voltage, steps):
    atoms = capacitor(threads=1, tolerance=1e-3)
    lower, upper = (it["indices"] for it in atoms.calc.parameters["electrodes"])
    atoms.calc.set(electrodes=[Electrode(lower, 0.0), Electrode(upper, voltage)])
    dynamics, capacitance = dynamics_of(atoms), Capacitance(atoms, _KELVIN)
    dynamics.run(steps // 5)
    dynamics.attach(capacitance, 5)
    dynamics.run(steps)
    print(f"At {voltage:g} V\n{capacitance.summary()}", flush=True)
    return *capacitance.charge, *capacitance.differential


def slope(steps=250_000):
    """The fluctuations at two voltages, beside the slope of the charge between them."""
    with ProcessPoolExecutor(2) as pool:
        found = list(pool.map(measure, (0.0, 2.0), [int(steps)] * 2))
    charges, charge_errors, values, errors = np.transpose(found)
    print(f"slope of Q(V): {np.diff(charges)[0] / 2:.3f} +- {np.hypot(*charge_errors) / 2:.3f} e/V")
    print(f"fluctuations: {values.mean():.3f} +- {np.hypot(*errors) / 2:.3f} e/V")


if __name__ == "__main__":
    section, *arguments = sys.argv[1:] or ["speed"]
    {"speed": speed, "slope": slope}[section](*arguments)
