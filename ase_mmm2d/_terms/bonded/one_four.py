"""Lennard-Jones between listed pairs, as force fields have it three bonds apart."""

import dataclasses

from numpy.typing import ArrayLike

from ..._geometry.triples import dot, scaled
from ..._runtime.jit import kernel
from ..._runtime.simd import LANES
from ..._values import checks
from ..bound import TermSums, Topology
from .listed import BondedTerm, PlacedRows, Rows, add_rows, arm_to, first_zero, parameter, pivot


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
def _add_pairs(rows: PlacedRows, sums: TermSums) -> tuple[float, int]:
    """V = 4ε [(σ/r)¹² − (σ/r)⁶]."""
    energies = 0.0
    for batch in range(len(rows.atoms)):
        epsilon, sigma = parameter(rows, batch, 0), parameter(rows, batch, 1)
        arm = arm_to(rows, batch, 0, 1)
        lane = first_zero(dot(arm, arm))
        if lane >= 0:
            return energies, LANES * batch + lane
        inverse = 1.0 / dot(arm, arm)
        second = sigma * sigma * inverse
        sixth = second * second * second
        energy = 4.0 * epsilon * sixth * (sixth - 1.0)
        push = 24.0 * epsilon * sixth * (2.0 * sixth - 1.0) * inverse
        forces = scaled(push, arm), scaled(0.0 - push, arm)
        energies += add_rows(rows, batch, sums, energy, (arm, pivot()), forces)
    return energies, -1
