"""Keeps BLAS to one thread while one of ASE's integrators runs on our threads.

ASE's kinetic energy is a BLAS call. Its threads then stay awake until the next, and take our cores.
"""

import functools
import threading
import weakref
from typing import TYPE_CHECKING

from ase import Atoms

from .._constraints.ase_integrators import modules_of_ase, run_under_way

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

FEWEST_ATOMS = 2000  # for which BLAS may start threads

_lifts: list[weakref.finalize] = []  # one while the limit holds
_lock = threading.Lock()  # a second limit would take the first for the user's own number


@functools.cache
def _libraries() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController  # most programs never need it

    return ThreadpoolController()


def limit_blas(atoms: Atoms) -> None:
    """Hold the limit if a run of these atoms has more steps to come, and else lift it.

    If a run breaks off between evaluations, it ends at the next one, or with the dynamics.
    """
    run = run_under_way(atoms)
    if run is None or not modules_of_ase(run) or run.nsteps + 1 >= run.max_steps:
        return lift_blas_limit()
    with _lock:
        if not (_lifts and _lifts[0].alive):
            limit = _libraries().limit(limits=1, user_api="blas")
            _lifts[:] = [weakref.finalize(run, limit.restore_original_limits)]


def lift_blas_limit() -> None:
    with _lock:
        if _lifts:
            _lifts.pop()()
