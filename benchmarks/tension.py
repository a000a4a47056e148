"""The surface tension and potential of 1,000 SPC/E molecules at 300 K, and what measuring costs.

python -m benchmarks.tension [costs | NANOSECONDS]
"""

import sys

import numpy as np
from ase import units
from ase.md.bussi import Bussi

from ase_mmm2d import Profiles, terms
from examples import salt

from .dynamics import ours, step_times
from .films import CUTOFF, EPSILON, NAMES, SIGMA, frame, is_water, with_model

MN_M = 1e-3 * units.J / units.m**2


def with_tail(atoms):
    if is_water(atoms):
        return terms.LennardJones({"O": (EPSILON, SIGMA)}, CUTOFF, tail=True)
    return terms.BornMayerHuggins(salt.short_range(CUTOFF).parameters, CUTOFF, tail=True)


def water(nanoseconds):
    atoms = with_model(frame("water-1k"), tolerance=1e-3, threads=1)
    atoms.calc.set(short_range=with_tail(atoms))
    dynamics = Bussi(atoms, 2 * units.fs, 300, 500 * units.fs, rng=np.random.default_rng(0))
    dynamics.run(25_000)
    dynamics.attach(profiles := Profiles(atoms, follow=True), interval=25)
    for tenth in range(1, round(10 * nanoseconds) + 1):
        dynamics.run(50_000)
        mean, error = np.array(profiles.tension) / 2 / MN_M
        middle = np.abs(profiles.heights) < 7
        step = profiles.potential[middle].mean() - profiles.potential[[0, -1]].mean()
        density = profiles.density["O"][middle].mean() * 18.015 / units.mol * 1e24
        print(
            f"{tenth / 10} ns: {mean:.1f} ± {error:.1f} mN/m, {step:.3f} V, {density:.3f} g/cm³",
            flush=True,
        )
    return profiles


def costs():
    for name in NAMES:
        plain, tailed, stressed = (ours(frame(name), 1e-3) for _ in range(3))
        tailed.__self__.atoms.calc.set(short_range=with_tail(frame(name)))
        atoms = stressed.__self__.atoms
        atoms.cell[2] = 0, 0, 100
        stressed.__self__.attach(atoms.get_stresses)
        advances = {1: plain, 2: tailed, 3: stressed}
        # A tail adds less than the machine's noise, so the median of many rounds counts.
        rounds = np.array([list(step_times(advances, 20, 1).values()) for _ in range(60)])
        _, tail, stress = np.median(rounds / rounds[:, :1], axis=0) - 1
        print(f"{name}: a tail adds {tail:.1%}, stresses {stress:.1f} steps")


if __name__ == "__main__":
    [word] = sys.argv[1:] or ["costs"]
    if word == "costs":
        costs()
    else:
        water(float(word)).write("tension.png")
