"""The far formula alone, from sources to targets that are all well apart from them."""

import math

import numpy as np

from ..._runtime.simd import Scratch
from ..._runtime.team import Arrays, Team, Workers
from ..contract import Problem
from ..walls import Walls
from . import far
from .bounds import far_cutoff
from .slices import Slices
from .tuning import SECONDS


def remote_field(
    problem: Problem,
    distance: float,
    error: float,
    ladders_of: Walls | None,
    virial: bool,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the field (targets, 4) and the virial of a problem that is not mutual.

    Each source is at least `distance` above or below each target, and `error` is of the RMS force.
    With `ladders_of`, a source stands for a whole ladder of images, less its term k = 0.
    """
    lattice = problem.lattice
    # A little under half the distance, so that no target's slice is next to a source's.
    slices = Slices(problem, problem.heights[0], 0.49 * distance, Scratch())
    least = far_cutoff(lattice, distance, error)
    slices.distance = distance
    weight = max(1.0, slices.error_weights(least)[1])
    if ladders_of is not None:
        weight /= 1 - abs(ladders_of.round_trip) * math.exp(
            -max(least, math.pi / lattice.ly) * ladders_of.period
        )
    waves = far.Waves.within(lattice, max(least, far_cutoff(lattice, distance, error / weight)))
    if ladders_of is not None:
        k = waves.table[:, far.WAVE_K]
        factor = ladders_of.ladder_sum(k)
        waves.table[:, far.WAVE_AMPLITUDE] *= factor
        waves.slopes[:] -= ladders_of.period * (factor - 1)
    team = Team(
        workers, SECONDS.waves_by_sites * len(waves.table) * len(problem.sites), in_python=True
    )

    def add_waves(part: int) -> Arrays:
        field = np.zeros_like(slices.sites)
        strain = np.zeros(3)
        own = waves.part(*team.share(part, len(waves.table)))
        layered = far.LayeredSites(lattice, slices.sites, slices.blocks)
        far.add_waves(layered, own, field, strain if virial else None, Scratch(), team.stop)
        return field, strain

    field, strain = (sum(parts[1:], parts[0]) for parts in zip(*team.map(add_waves), strict=True))
    if ladders_of is None:
        far.add_sheets(lattice, slices.sites, slices.blocks, field, strain)
    return slices.unsorted(field, 0.0), strain
