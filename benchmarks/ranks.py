"""All ranks against one, with one thread each.

mpiexec -n 2 python -m benchmarks.ranks
"""

import functools
import time

import numpy as np
from mpi4py import MPI

from .systems import build
from .threads import run_of
from .timing import our_step, timed

WORLD = MPI.COMM_WORLD
_STEPS = 60


def on_rank_zero(call):
    """The others sleep meanwhile, since waiting in MPI would keep a core busy."""
    result = call() if WORLD.rank == 0 else None
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.005)
    WORLD.Barrier()
    return result


def compare(label, make):
    """`make` takes options, and gives a function that times a step."""
    alone, shared = on_rank_zero(make), make(comm=WORLD)
    rounds = [(on_rank_zero(alone), shared()) for _ in range(7)]
    if WORLD.rank == 0:
        one, many = np.transpose(rounds)
        gain = np.median(one / many)
        serial = (1 / gain - 1 / WORLD.size) / (1 - 1 / WORLD.size)  # Karp and Flatt
        print(
            f"{label}: {1e3 * np.median(one):.0f} ms, {WORLD.size} ranks {gain:.2f}×, "
            f"as if {serial:.0%} were not divided",
            flush=True,
        )


def whole_step(**options):
    run = run_of("water-16k", 1, **options)
    return lambda: timed(lambda: run(_STEPS)) / _STEPS


if __name__ == "__main__":
    compare("a whole step, water-16k", whole_step)
    for method, name in ("mesh", "cube-100k"), ("mmm2d", "cube-10k"):
        compare(f"{method}, {name}", functools.partial(our_step, build(name), method=method))
