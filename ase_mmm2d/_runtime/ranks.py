"""Talks to the other ranks of an mpi4py communicator, without importing mpi4py."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .errors import SlabError
from .simd import Scratch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_TAG = 22202  # of our messages, which never outlive a call
Item = TypeVar("Item")


class Ranks:
    """The ranks that share one system. Every method is collective."""

    def __init__(self, comm: "Intracomm") -> None:
        self.comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self._buffers = Scratch()

    def gather(self, items: list[Item]) -> list[Item]:
        """Join the lists of all ranks, in the order of the ranks."""
        return [item for items_of_rank in self.comm.allgather(items) for item in items_of_rank]

    def gather_arrays(self, own: list[tuple[np.ndarray, ...]]) -> list[tuple[np.ndarray, ...]]:
        """Join all ranks' tuples of contiguous arrays, which travel without being pickled."""
        forms = [(self.rank, [(a.shape, a.dtype.str) for a in arrays]) for arrays in own]
        joined = []
        mine = iter(own)
        for rank, form in self.gather(forms):
            arrays = next(mine) if rank == self.rank else tuple(np.empty(*each) for each in form)
            joined.append((rank, arrays))
        self.broadcast((rank, array) for rank, arrays in joined for array in arrays)
        return [arrays for _, arrays in joined]

    def broadcast(self, arrays: Iterable[tuple[int, np.ndarray]]) -> None:
        """Fill contiguous arrays, each from the rank that is given with it."""
        for request in [self.comm.Ibcast(array, rank) for rank, array in arrays if array.size]:
            request.Wait()

    def exchange(
        self, outgoing: list[tuple[int, np.ndarray]], incoming: list[tuple[int, np.ndarray]]
    ) -> None:
        """Send and receive arrays, each given with the other rank. Both sides keep one order."""
        sent = [self._buffers.take(f"out {n}", a.shape) for n, (_, a) in enumerate(outgoing)]
        received = [self._buffers.take(f"in {n}", a.shape) for n, (_, a) in enumerate(incoming)]
        for buffer, (_, array) in zip(sent, outgoing, strict=True):
            buffer[...] = array
        requests = [
            start(buffer, rank, _TAG)
            for start, buffers, ends in (
                (self.comm.Irecv, received, incoming),
                (self.comm.Isend, sent, outgoing),
            )
            for buffer, (rank, _) in zip(buffers, ends, strict=True)
        ]
        for request in requests:
            request.Wait()
        for buffer, (_, array) in zip(received, incoming, strict=True):
            array[...] = buffer

    def agree(self, checksums: dict[str, int], wish: bool) -> bool:
        """Raise on every rank unless all have the same checksums. Tell whether any wishes."""
        own = np.array([*checksums.values(), wish], dtype=np.int64)
        table = np.empty((self.size, len(own)), dtype=np.int64)
        self.comm.Allgather(own, table)
        if (differs := table[:, :-1] != table[0, :-1]).any():
            raise SlabError(
                f"The {[*checksums][differs.any(axis=0).argmax()]} "
                f"differ between rank 0 and rank {differs.any(axis=1).argmax()}. Every rank "
                "must hold the same atoms and options, and make the same calls: seed random "
                "numbers alike or broadcast the atoms, and ask for new results on all ranks."
            )
        return bool(table[:, -1].any())
