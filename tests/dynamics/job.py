"""A script as a user would give it to a queue. Its arguments are a signal and its step."""

import os
import sys

import numpy as np

from ase_mmm2d import Profiles, SlabDynamics, Thermostat

from .systems import FS, slit, warmed

LAST_STEP = 130


def job(trajectory="run.traj", stop=None):
    """`stop` is a step, and what to call then."""
    atoms, fluid = slit(0.01, 1.0, tolerance=1e-9)
    thermostats = [
        Thermostat(300, 30 * FS, kind, members, (False, True, True), ramp=(350, 200 * FS))
        for kind, members in zip(
            ("bussi", "langevin", "nose-hoover"), fluid.reshape(3, -1), strict=True
        )
    ]
    files = {"trajectory": trajectory, "logfile": "run.log", "restart": "run.restart"}
    dynamics = SlabDynamics(atoms, FS, thermostats=thermostats, rng=0, loginterval=4, **files)
    if stop and dynamics.nsteps < stop[0]:
        dynamics.attach(stop[1], -stop[0])
    dynamics.run_until(10)
    warmed(atoms, 400)
    profiles = Profiles(atoms, pressure=False)
    dynamics.attach(profiles, 2)
    dynamics.attach(setattr, -20, atoms.constraints[-1], "velocity", (0.03, 0, None))
    dynamics.attach(atoms.calc.set, -22, external_field=0.05)
    dynamics.run_until(LAST_STEP)
    return dynamics, np.append(profiles.samples, profiles.density["O"])


if __name__ == "__main__":
    number, step = map(int, sys.argv[2:])
    job(sys.argv[1], (step, lambda: os.kill(os.getpid(), number)))
