"""Refit the `SECONDS` of both methods' cost models to this machine.

python -m benchmarks.cost_model
"""

from unittest import mock

import numpy as np
from scipy.optimize import nnls

from ase_mmm2d._engine import planner
from ase_mmm2d._engine.mesh import tuning as mesh
from ase_mmm2d._engine.mmm2d import tuning as mmm2d

from .systems import build
from .timing import best_times, our_step

RNG = np.random.default_rng(0)


def mesh_sample(atoms, tolerance):
    """A step with any of the settings that the tuner weighs, and its work."""
    picked = []

    def any_choice(tuner):
        choices = list(tuner.choices(RNG.choice([5.66, 8.0, 11.3])))
        picked.append(choices[RNG.integers(len(choices))])
        return picked[-1]

    with mock.patch.object(mesh.Tuner, "choose", any_choice):
        return our_step(atoms, method="mesh", tolerance=tolerance), picked[-1].work


def mmm2d_sample(atoms, tolerance):
    picked = []

    def any_slicing(problem, accuracy, _):
        picked.append(mmm2d.choose_slicing(problem, accuracy, int(RNG.integers(2, 12))))
        return picked[-1]

    with mock.patch.object(planner, "choose_slicing", any_slicing):
        return our_step(atoms, method="mmm2d", tolerance=tolerance), picked[-1].work


def refit(module, sample, names):
    cases = [sample(build(name), 10.0**-digits) for name in names for digits in range(2, 10)]
    seconds = np.array(list(best_times(dict(enumerate(s for s, _ in cases)), 25).values()))
    shares = np.array([work for _, work in cases], dtype=float) / seconds[:, None]
    scales = shares.max(axis=0)
    fitted = nnls(shares / scales, np.ones(len(seconds)))[0] / scales
    for label, costs in (("now", module.SECONDS), ("fitted", fitted)):
        ratios = shares @ costs
        listed = ", ".join(f"{cost:.2g}" for cost in costs)
        print(f"{label}: ({listed}); model over measured {ratios.min():.2f}-{ratios.max():.2f}")


if __name__ == "__main__":
    small = ["cube-8", "cube-64", "cube-216", "cube-1k", "film-1k", "cube-3k"]
    refit(mesh, mesh_sample, [*small, *small, *2 * ["cube-10k", "film-10k"], "cube-30k"])
    refit(mmm2d, mmm2d_sample, [*small, *small, "column-1k"])
