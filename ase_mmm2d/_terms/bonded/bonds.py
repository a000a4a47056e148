"""Springs between two atoms."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.lattice import Lattice, offset
from ..._geometry.triples import dot, scaled
from ..._runtime.jit import kernel
from ..._values import checks
from ..bound import TermSums, Topology
from ..term import PUBLIC
from .listed import PIVOT, BondedTerm, Rows, add_row


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicBonds(BondedTerm):
    """½ k (r − length)² between the minimum images of pairs of atoms, (M, 2).

    `k` in eV/Å² and `length` in Å are one number or M. A length of 0 is a core–shell spring.
    """

    __module__ = PUBLIC
    pairs: ArrayLike
    k: ArrayLike
    length: ArrayLike

    def __post_init__(self) -> None:
        pairs = checks.index_rows("HarmonicBonds' pairs", self.pairs, 2)
        self._keep(
            pairs=pairs,
            k=checks.one_or_each("HarmonicBonds' k", self.k, len(pairs), 0),
            length=checks.one_or_each("HarmonicBonds' length", self.length, len(pairs), 0),
        )

    def _bind(self, topology: Topology) -> Rows:
        return self._rows(topology, _add_bonds, self.pairs, self.k, self.length)


@kernel
def _add_bonds(
    lattice: Lattice, sites: np.ndarray, atoms: np.ndarray, parameters: np.ndarray, sums: TermSums
) -> tuple[float, int]:
    """V = ½ k (r − length)²."""
    total = 0.0
    for row in range(len(atoms)):
        k, length = parameters[row, 0], parameters[row, 1]
        arm = offset(lattice, sites, atoms[row, 0], atoms[row, 1])
        r = math.sqrt(dot(arm, arm))
        energy = 0.5 * k * (r - length) ** 2
        push = k * (length / r - 1) if r else 0.0
        add_row(sums, atoms, row, energy, (arm, PIVOT), (scaled(push, arm), scaled(-push, arm)))
        total += energy
    return total, -1
