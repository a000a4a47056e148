"""Timing that copes with noisy machines: interleave the contenders, and keep each one's best."""

import time
from collections.abc import Callable

import numpy as np
from ase import Atoms

from ase_mmm2d import MMM2DCalculator
from ase_mmm2d._runtime.machine import usable_cores

Step = Callable[[], float]


def thread_counts() -> list[int]:
    """The powers of two up to the number of cores, and that number."""
    cores = usable_cores()
    return sorted({cores, *(2**n for n in range(cores.bit_length()))})


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def our_step(atoms: Atoms, call: Callable = Atoms.get_forces, threads: int = 1, **options) -> Step:
    """Moves every atom, and gives the seconds of the whole ASE call that follows."""
    atoms = atoms.copy()
    atoms.calc = MMM2DCalculator(threads=threads, **options)
    nudge = np.random.default_rng(1).normal(0, 1e-4, (len(atoms), 3))

    def step() -> float:
        nudge[:] *= -1
        atoms.positions += nudge
        assert atoms.calc.check_state(atoms), "a cached result must never be timed"
        return timed(lambda: call(atoms))

    step()
    step.atoms = atoms
    return step


def best_times(steps: dict[str, Step], seconds: float = 3.0) -> dict[str, float]:
    """Each round runs every step twice, so that the second finds the caches warm."""
    best = dict.fromkeys(steps, np.inf)
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < 2 or time.perf_counter() < end:
        for name, step in steps.items():
            best[name] = min(best[name], step(), step())
        rounds += 1
    return best
