"""Planes that push atoms back along the normal."""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from .._runtime.errors import SlabError
from .._runtime.jit import inlined, kernel
from .._values import checks
from .._values.storable import as_mapping
from .bound import Configuration, Stateless, TermSums, Topology, add_virial
from .term import Term


class _Plane(NamedTuple):
    height: float
    inward: float  # +1 for a lower wall, −1 for an upper one


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SoftWall(Term):
    _IS_EXTERNAL = True
    height: float
    side: str

    def _check(self, *names: str) -> None:
        """Check the side, the height, and the named parameters, which may be given by type."""
        checks.choice(f"{self.name}'s side", self.side, ("lower", "upper"))
        self._keep(height=checks.finite(f"{self.name}'s height", self.height))
        for name in names:
            label = f"{self.name}'s {name}"
            value = as_mapping(getattr(self, name))
            checked: float | dict[str, float]
            if isinstance(value, Mapping):
                checked = checks.by_type(label, value)
                checks.one_or_each(label, list(checked.values()), len(checked), 0)
            else:
                checked = checks.positive(label, value)
            self._keep(**{name: checked})

    def _describe(self) -> str:
        return f"{self.side}, at {self.height:g} Ang"

    def _type_groups(self) -> list[tuple[str, ...]]:
        by_type = [value for value in vars(self).values() if isinstance(value, dict)]
        return [(name,) for name in sorted(set().union(*by_type))]

    def _plane(self) -> _Plane:
        return _Plane(self.height, 1.0 if self.side == "lower" else -1.0)


def _for_each_atom(value: float | Mapping[str, float], topology: Topology) -> np.ndarray:
    if isinstance(value, Mapping):
        return topology.types.spread(dict(value), 0.0)
    return np.full(topology.size, value)


@inlined
def _add_to_sums(sums: TermSums, sites: np.ndarray, i: int, energy: float, force: float) -> None:
    """The plane stays where it is under a strain, so dE/dε_zz = −z F."""
    sums.per_site[i, 0] += energy
    sums.per_site[i, 3] += force
    add_virial(sums, i, 2, 2, -force * sites[i, 2])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicWall(SoftWall):
    """½ k d² for atoms that are a distance d beyond a plane.

    Parameters
    ----------
    height : float
        Along the slab's normal, in Å.
    side : {"lower", "upper"}
        The side of the atoms on which the wall is.
    k : float or dict
        In eV/Å². A dict by type lists the types that feel the wall.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar", [(0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.HarmonicWall(1.0, "upper", k=3.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    1.5
    """

    k: float | Mapping[str, float]

    def __post_init__(self) -> None:
        self._check("k")

    def _bind(self, topology: Topology) -> Stateless:
        return Stateless(_add_springs, _SpringWall(self._plane(), _for_each_atom(self.k, topology)))


class _SpringWall(NamedTuple):
    plane: _Plane
    k: np.ndarray  # for each atom


@kernel
def _add_springs(wall: _SpringWall, configuration: Configuration, sums: TermSums) -> float:
    """V = ½ k d² at a distance d < 0."""
    (plane, k), sites = wall, configuration.sites
    total = 0.0
    for i in range(len(sites)):
        d = plane.inward * (sites[i, 2] - plane.height)
        if d < 0:
            energy = 0.5 * k[i] * d * d
            _add_to_sums(sums, sites, i, energy, -k[i] * d * plane.inward)
            total += energy
    return total


class _Power(NamedTuple):
    """factor (σ/(d + recess σ))^exponent."""

    factor: float
    exponent: int
    recess: float = 0.0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PowerWall(SoftWall):
    """Its energy is ε times a sum of `_POWERS`, shifted to end at the cutoff."""

    epsilon: float | Mapping[str, float]
    sigma: float | Mapping[str, float]
    cutoff: float

    _POWERS: ClassVar[tuple[_Power, ...]] = ()

    def __post_init__(self) -> None:
        self._check("epsilon", "sigma")
        self._keep(cutoff=checks.positive(f"{self.name}'s cutoff", self.cutoff))
        epsilon, sigma = self.epsilon, self.sigma
        if isinstance(epsilon, dict) and isinstance(sigma, dict) and epsilon.keys() != sigma.keys():
            raise SlabError(f"{self.name}'s epsilon and sigma must list the same types.")

    def _bind(self, topology: Topology) -> Stateless:
        sigmas = _for_each_atom(self.sigma, topology)
        epsilons = np.where(sigmas > 0, _for_each_atom(self.epsilon, topology), 0.0)
        powers = np.array(self._POWERS, dtype=float)
        wall = _HardWall(self._plane(), self.cutoff, powers, epsilons, sigmas)
        return Stateless(_add_hard_wall, (self.name, wall))


class LennardJones93Wall(PowerWall):
    """ε [2/15 (σ/d)⁹ − (σ/d)³] at a distance d from a plane, as from a solid half-space.

    Parameters
    ----------
    height : float
        Along the slab's normal, in Å.
    side : {"lower", "upper"}
        The side of the atoms on which the wall is.
    epsilon, sigma : float or dict
        In eV and Å. A dict by type lists the types that feel the wall.
    cutoff : float
        The distance in Å at which the energy ends, shifted to zero.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar", [(0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.LennardJones93Wall(0.0, "lower", epsilon=0.15, sigma=2.0, cutoff=99.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    -0.13
    """

    _POWERS = _Power(2 / 15, 9), _Power(-1.0, 3)


class LennardJones126Wall(PowerWall):
    """4ε [(σ/d)¹² − (σ/d)⁶] at a distance d from a plane.

    Parameters
    ----------
    height : float
        Along the slab's normal, in Å.
    side : {"lower", "upper"}
        The side of the atoms on which the wall is.
    epsilon, sigma : float or dict
        In eV and Å. A dict by type lists the types that feel the wall.
    cutoff : float
        The distance in Å at which the energy ends, shifted to zero.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar", [(0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.LennardJones126Wall(0.0, "lower", 0.1, 2 / 2 ** (1 / 6), cutoff=20.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    -0.1
    """

    _POWERS = _Power(4.0, 12), _Power(-4.0, 6)


class LennardJones104Wall(PowerWall):
    """2πε [2/5 (σ/d)¹⁰ − (σ/d)⁴] at a distance d from a plane, as from one sheet of atoms.

    Parameters
    ----------
    height, side, epsilon, sigma, cutoff
        As for `LennardJones93Wall`.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar", [(0, 0, 2)], cell=[30, 30, 0], pbc=(True, True, False))
    >>> term = terms.LennardJones104Wall(0.0, "lower", epsilon=0.1, sigma=2.0, cutoff=99.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    -0.377
    """

    _POWERS = _Power(2 * math.pi * 2 / 5, 10), _Power(-2 * math.pi, 4)


class LennardJones1043Wall(PowerWall):
    """2πε [2/5 (σ/d)¹⁰ − (σ/d)⁴ − √2/3 (σ/(d + 0.61 σ/√2))³] at a distance d from a plane.

    Parameters
    ----------
    height : float
        Along the slab's normal, in Å.
    side : {"lower", "upper"}
        The side of the atoms on which the wall is.
    epsilon, sigma : float or dict
        In eV and Å. A dict by type lists the types that feel the wall.
    cutoff : float
        The distance in Å at which the energy ends, shifted to zero.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar", [(0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.LennardJones1043Wall(0.0, "lower", epsilon=0.1, sigma=2.0, cutoff=99.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    -0.478
    """

    _POWERS = (
        *LennardJones104Wall._POWERS,
        _Power(-2 * math.pi * math.sqrt(2) / 3, 3, 0.61 / math.sqrt(2)),
    )


class _HardWall(NamedTuple):
    """No atom can pass this wall, whose energy diverges at its plane."""

    plane: _Plane
    cutoff: float
    powers: np.ndarray  # a row for each `_Power`
    epsilons: np.ndarray  # 0 for an atom that does not feel the wall
    sigmas: np.ndarray


def _add_hard_wall(
    named: tuple[str, _HardWall], configuration: Configuration, sums: TermSums
) -> float:
    name, wall = named
    energy, beyond = _add_powers(wall, configuration.sites, sums)
    if beyond >= 0:
        raise SlabError(
            f"Atom {beyond} is at height {configuration.sites[beyond, 2]:.8g} Å, on or beyond the "
            f"{name} at {wall.plane.height:g} Å. Check its side, and the time step."
        )
    return energy


@inlined
def _sum_powers(powers: np.ndarray, sigma: float, d: float) -> tuple[float, float]:
    """Give V/ε and −V'/ε at a distance d."""
    value = push = 0.0
    for n in range(len(powers)):
        factor, exponent, recess = powers[n, 0], powers[n, 1], powers[n, 2]
        inverse = 1 / (d + recess * sigma)
        term = factor * (sigma * inverse) ** int(exponent)
        value += term
        push += exponent * term * inverse
    return value, push


@kernel
def _add_powers(wall: _HardWall, sites: np.ndarray, sums: TermSums) -> tuple[float, int]:
    """V = ε Σ factor (σ/(d + recess σ))^exponent at a distance d, less that at the cutoff.

    Returns the energy, and the first site that is beyond the wall, or −1.
    """
    plane, cutoff, powers, epsilons, sigmas = wall
    total = 0.0
    for i in range(len(sites)):
        d = plane.inward * (sites[i, 2] - plane.height)
        if d >= cutoff or not epsilons[i]:
            continue
        if d <= 0:
            return total, i
        value, push = _sum_powers(powers, sigmas[i], d)
        energy = epsilons[i] * (value - _sum_powers(powers, sigmas[i], cutoff)[0])
        _add_to_sums(sums, sites, i, energy, epsilons[i] * push * plane.inward)
        total += energy
    return total, -1
