"""Deals a file's frames out to the ranks of MPI; rank 0 reports them in order."""

import argparse
import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import ase.parallel
from ase import Atoms

from .._files.frames import parse_index
from .._files.reader import SlabFile
from .._runtime.errors import SlabError
from .._runtime.machine import default_threads
from .._runtime.ranks import Ranks
from . import common


def _world() -> Any:
    # Once ASE has settled on running serially, it no longer turns its readers into broadcasts.
    _ = ase.parallel.world.size
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SlabError(
            "--mpi needs mpi4py and an MPI library: pip install mpi4py mpich"
        ) from error
    return MPI.COMM_WORLD


def _own_frames(
    file: SlabFile, index: int | slice, rank: int, size: int
) -> Iterator[tuple[int, Atoms]]:
    """This rank's frames. The others are not even parsed, if the index counts from the start."""
    if isinstance(index, int) or common.frame_number(index, 0) is None:
        yield from itertools.islice(enumerate(file.frames(index)), rank, None, size)
        return
    next(file.frames(index))  # the first frame anchors how later ones are put together
    start, step = index.start or 0, index.step or 1
    frames = file.frames(slice(start + rank * step, index.stop, step * size), may_be_empty=True)
    yield from zip(itertools.count(rank, size), frames)


def run(
    arguments: argparse.Namespace,
    evaluate: Callable[..., Iterator[Any]],
    report: Callable[..., None],
) -> int:
    """Rank 0 broadcasts None to ask each rank for one more result, and at the end the exit code."""
    comm = _world()
    cores = default_threads(Ranks(comm))
    arguments.threads = cores if arguments.threads is None else arguments.threads

    with contextlib.ExitStack() as stack:

        def own_results() -> Iterator[Any]:
            """The open file, then the results; an error takes the place of the next of them."""
            try:
                index = parse_index(arguments.index)
                yield (file := stack.enter_context(common.open_input(arguments)))
                frames = _own_frames(file, index, comm.rank, comm.size)
                yield from evaluate(arguments, file, frames)
            except Exception as error:
                while True:
                    yield error if isinstance(error, SlabError) else SlabError(repr(error))

        def all_results() -> Iterator[Any]:
            while comm.bcast(None) is None:
                for result in comm.gather(next(results, None)):
                    if result is None:
                        return
                    if isinstance(result, SlabError):
                        raise result
                    yield result

        results = own_results()
        file = next(results)
        if comm.rank:
            warnings.simplefilter("ignore")
            while (code := comm.bcast(None)) is None:
                comm.gather(next(results, None))
            return code
        code = 1
        try:
            if isinstance(file, SlabError):
                raise file
            report(arguments, file, all_results())
            code = 0
        finally:
            comm.bcast(code)
        return code
