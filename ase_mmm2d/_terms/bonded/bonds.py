"""Terms between listed pairs of atoms: springs, and Lennard-Jones three bonds apart."""

import dataclasses

from numpy.typing import ArrayLike

from ..._geometry.triples import dot, scaled
from ..._runtime.binding import Part
from ..._runtime.jit import kernel
from ..._runtime.simd import LANES, keep, splat, sqrt
from ..._values import checks
from ..bound import TermSums, Topology
from .listed import (
    BondedTerm,
    DealtRows,
    Rows,
    add_rows,
    arm_to,
    first_zero,
    own_rows,
    parameter,
    pivot,
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicBonds(BondedTerm):
    """Springs ½ k (r − length)² between the minimum images of pairs of atoms.

    Parameters
    ----------
    pairs : array_like of int, (M, 2)
        The atoms.
    k : float or array_like
        In eV/Å², for all pairs or for each. LAMMPS's K is half of it.
    length : float or array_like
        In Å. Zero gives the spring between a core and its shell.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("H2", [(0, 0, 0), (0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.HarmonicBonds([(0, 1)], k=4.0, length=1.5)
    >>> calculator = MMM2DCalculator(charges={"H": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    0.5
    """

    _ARE_BONDS = True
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
def _add_bonds(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = ½ k (r − length)²."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        k, length = parameter(rows, batch, 0), parameter(rows, batch, 1)
        arm = arm_to(rows, batch, 0, 1)
        r = sqrt(dot(arm, arm))
        energy = 0.5 * k * (r - length) * (r - length)
        push = keep(splat(0.0) < r, k * (length / r - 1.0))
        forces = scaled(push, arm), scaled(0.0 - push, arm)
        energies += add_rows(rows, batch, sums, energy, (arm, pivot()), forces)
    return energies, -1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class QuarticBonds(HarmonicBonds):
    """GROMOS's bonds, ¼ k (r² − length²)².

    Parameters
    ----------
    pairs, length
        As for `HarmonicBonds`.
    k : float or array_like
        In eV/Å⁴, for all pairs or for each.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("C2", [(0, 0, 0), (0, 0, 2)], cell=[30, 30, 0], pbc=(True, True, False))
    >>> term = terms.QuarticBonds([(0, 1)], k=4.0, length=1.0)
    >>> calculator = MMM2DCalculator(charges={"C": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    9.0
    """

    def _bind(self, topology: Topology) -> Rows:
        return self._rows(topology, _add_quartic_bonds, self.pairs, self.k, self.length)


@kernel
def _add_quartic_bonds(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = ¼ k (r² − length²)²."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        k, length = parameter(rows, batch, 0), parameter(rows, batch, 1)
        arm = arm_to(rows, batch, 0, 1)
        lack = length * length - dot(arm, arm)
        energy, push = 0.25 * k * lack * lack, k * lack
        forces = scaled(push, arm), scaled(0.0 - push, arm)
        energies += add_rows(rows, batch, sums, energy, (arm, pivot()), forces)
    return energies, -1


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
def _add_pairs(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = 4ε [(σ/r)¹² − (σ/r)⁶]."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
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
