"""Keeps BLAS to one thread while one of ASE's integrators runs on our threads.

ASE's kinetic energy is a BLAS call. Its threads then stay awake until the next, and take our cores.
"""

import functools
import threading
import weakref
from typing import TYPE_CHECKING

from .._constraints.integrators import steps_under_way

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

FEWEST_ATOMS = 2000  # for which BLAS may start threads
_NAME = "_ase_mmm2d_blas_limit"


@functools.cache
def _libraries() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController  # most programs never need it

    return ThreadpoolController()


class _Limit:
    """It holds for as long as this object lives."""

    def __init__(self) -> None:
        limit = _libraries().limit(limits=1, user_api="blas")
        weakref.finalize(self, limit.restore_original_limits)


_in_force: weakref.WeakSet[_Limit] = weakref.WeakSet()
_lock = threading.Lock()  # a second limit would take the first for the user's own number


def limit_blas_for_the_run(calculator: object) -> None:
    """If the calculator is the only one of a run. The run's frame keeps the limit until it ends."""
    if _in_force:
        return
    for dynamics, frame in steps_under_way():
        run = frame.f_back
        if run and run.f_code.co_name == "irun" and dynamics.atoms.calc is calculator:
            with _lock:
                if not _in_force:
                    limit = run.f_locals[_NAME] = _Limit()
                    _in_force.add(limit)
            return
