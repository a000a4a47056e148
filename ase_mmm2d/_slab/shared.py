"""A slab that the ranks of a communicator share. All of MPI's agreement is here."""

import zlib
from collections.abc import Collection

import numpy as np
from ase import Atoms

from .._options.record import Options
from .._runtime.ranks import Ranks
from .coulomb import Charges, Evaluation
from .slab import Slab


def _checksum(*values: object) -> int:
    checksum = 0
    for value in values:
        if isinstance(value, np.ndarray) and value.dtype != object:
            checksum = zlib.crc32(np.ascontiguousarray(value).data, checksum)
        elif isinstance(value, dict | tuple | list):
            items = sorted(value.items()) if isinstance(value, dict) else value
            checksum = zlib.crc32(b"%d" % _checksum(*items), checksum)
        else:
            checksum = zlib.crc32(repr(value).encode(), checksum)
    return checksum


class SharedSlab(Slab):
    """Work that is divided begins with a check that all ranks have the same problem.

    Bad input then raises on all of them. Whatever needs no such work needs no other rank.
    """

    def __init__(self, options: Options) -> None:
        self._ranks = Ranks(options.comm)
        super().__init__(options, self._ranks)

    def update(self, options: Options, changed: Collection[str]) -> None:
        super().update(options, changed)
        self._options_checksum = _checksum(*options.stored().values())

    def evaluate(self, atoms: Atoms, with_virial: bool, in_detail: bool = False) -> Evaluation:
        names = "positions", "numbers", "initial_charges", *self._options.named_arrays
        checksum = _checksum(*map(atoms.arrays.get, names), atoms.cell.array, atoms.pbc)
        # A rank that alone has read the stress expects to be asked for it again.
        with_virial = self._agree(checksum, "evaluate", in_detail, wish=with_virial)
        return super().evaluate(atoms, with_virial, in_detail)

    def field_at_atoms(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        sites = evaluation.charges.sites
        if not sites[:, 3].all():  # the others' are stored
            self._agree(_checksum(sites), "at atoms")
        return super().field_at_atoms(evaluation)

    def field_at_points(
        self, charges: Charges, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        self._agree(_checksum(charges.sites, charges.frame.lattice), "at points", points)
        return super().field_at_points(charges, points)

    def _agree(self, atoms: int, *request: object, wish: bool = False) -> bool:
        checksums = {
            "atoms": atoms,
            "options": self._options_checksum,
            "requests": _checksum(*request),
        }
        return self._ranks.agree(checksums, wish)


def make_slab(options: Options) -> Slab:
    return Slab(options) if options.comm is None else SharedSlab(options)
