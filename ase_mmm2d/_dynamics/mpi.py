"""Which MPI ranks take a run's steps together, and how they agree."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms
from ase.parallel import MPI4PY, DummyMPI, world

from .._ase.calculator import MMM2DCalculator
from .._runtime.errors import SlabError
from .._slab.nested import contexts_within

Communicator = Any  # one of ASE's


def communicator_for(atoms: Atoms, identity: Callable[[], int]) -> Communicator:
    """Our calculator is serial without a `comm`, so each rank then has a run of its own.

    Another calculator may use all ranks. They are one run, unless they differ in their `identity`.
    """
    contexts = contexts_within(atoms.calc)
    for context in contexts:
        if context.options.comm is not None:
            return MPI4PY(context.options.comm)  # type: ignore[abstract]
    if world.size == 1 or (isinstance(atoms.calc, MMM2DCalculator) and not contexts[0].calculators):
        return DummyMPI()
    return world if len({*gathered(world, identity())}) == 1 else DummyMPI()


def gathered(comm: Communicator, number: int) -> list[int]:
    """Each rank's number. No rank goes on before all have come."""
    if comm.size == 1:
        return [number]
    numbers = np.zeros(comm.size, dtype=np.int64)
    numbers[comm.rank] = number
    comm.sum(numbers)
    return numbers.tolist()


def on_first_rank(comm: Communicator, action: Callable[[], object]) -> None:
    """Do what touches files. If that fails all ranks raise, since the others would wait forever."""
    try:
        if comm.rank == 0:
            action()
    except Exception:
        gathered(comm, 1)
        raise
    if any(gathered(comm, 0)):
        raise SlabError("The first rank cannot use the run's files. Its error says why.")
