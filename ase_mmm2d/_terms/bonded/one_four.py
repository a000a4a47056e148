"""Lennard-Jones between listed pairs, as force fields have it three bonds apart."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.lattice import Lattice, offset
from ..._geometry.triples import dot, scaled
from ..._runtime.jit import kernel
from ..._values import checks
from ..bound import TermSums, Topology
from .listed import PIVOT, BondedTerm, Rows, add_row


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LennardJonesPairs(BondedTerm):
    """4ε [(σ/r)¹² − (σ/r)⁶] between listed pairs, with no cutoff and no exclusions.

    Parameters
    ----------
    pairs : array_like of int, (M, 2)
        The atoms, usually three bonds apart.
    epsilon, sigma : float or array_like
        In eV and Å, for all pairs or for each.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("C2", [(0, 0, 0), (0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.LennardJonesPairs([(0, 1)], epsilon=0.01, sigma=2 / 2 ** (1 / 6))
    >>> calculator = MMM2DCalculator(charges={"C": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    -0.01
    """

    _NOUN = "pairs"
    pairs: ArrayLike
    epsilon: ArrayLike
    sigma: ArrayLike

    def __post_init__(self) -> None:
        pairs = checks.index_rows("LennardJonesPairs' pairs", self.pairs, 2)
        self._keep(
            pairs=pairs,
            epsilon=checks.one_or_each("LennardJonesPairs' epsilon", self.epsilon, len(pairs)),
            sigma=checks.one_or_each("LennardJonesPairs' sigma", self.sigma, len(pairs), 0),
        )

    def _bind(self, topology: Topology) -> Rows:
        return self._rows(topology, _add_pairs, self.pairs, self.epsilon, self.sigma)


@kernel
def _add_pairs(
    lattice: Lattice, sites: np.ndarray, atoms: np.ndarray, parameters: np.ndarray, sums: TermSums
) -> tuple[float, int]:
    """V = 4ε [(σ/r)¹² − (σ/r)⁶]."""
    total = 0.0
    for row in range(len(atoms)):
        epsilon, sigma = parameters[row, 0], parameters[row, 1]
        arm = offset(lattice, sites, atoms[row, 0], atoms[row, 1])
        if not dot(arm, arm):
            return total, row
        inverse = 1 / dot(arm, arm)
        sixth = (sigma * sigma * inverse) ** 3
        energy = 4 * epsilon * sixth * (sixth - 1)
        push = 24 * epsilon * sixth * (2 * sixth - 1) * inverse
        add_row(sums, atoms, row, energy, (arm, PIVOT), (scaled(push, arm), scaled(-push, arm)))
        total += energy
    return total, -1
