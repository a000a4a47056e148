"""Potentials with an exponential repulsion."""

import dataclasses

import numpy as np

from ..._runtime.errors import SlabError
from ..._values import checks
from .pair_term import PairTerm
from .potential import Curve, Potential


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Buckingham(PairTerm):
    """The pair potential A exp(−r/ρ) − C/r⁶.

    Parameters
    ----------
    parameters : dict
        (A, ρ, C) in eV, Å and eV Å⁶, for each pair of types.
    cutoff, shift, exclusion_scales, tail
        As for `LennardJones`.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar2", [(0, 0, 0), (0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.Buckingham({("Ar", "Ar"): (100, 0.5, 64)}, cutoff=9.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    0.8316
    """

    _NAMES = "A", "rho", "C"
    tail: bool = False

    def _curve(self, values: np.ndarray, cutoff: float) -> Curve:
        a, rho, c = values.tolist()
        return Curve(Potential(cutoff, a=a, rate=1 / rho, c6=c))

    def _checked(self, label: str, value: object) -> np.ndarray:
        values = super()._checked(label, value)
        checks.length(f"rho of {label}", values[1].item())
        return values


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BornMayerHuggins(PairTerm):
    """The pair potential A exp((σ − r)/ρ) − C/r⁶ − D/r⁸.

    Parameters
    ----------
    parameters : dict
        (A, ρ, σ, C, D) in eV and Å, for each pair of types. LAMMPS has the other sign of D.
    cutoff, shift, exclusion_scales, tail
        As for `LennardJones`.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Na2", [(0, 0, 0), (0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.BornMayerHuggins({("Na", "Na"): (3, 0.3, 2, 64, 256)}, cutoff=9.0)
    >>> calculator = MMM2DCalculator(charges={"Na": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    1.0
    """

    _NAMES = "A", "rho", "sigma", "C", "D"
    tail: bool = False

    def _curve(self, values: np.ndarray, cutoff: float) -> Curve:
        a, rho, sigma, c, d = values.tolist()
        return Curve(Potential(cutoff, a=a, sigma=sigma, rate=1 / rho, c6=c, c8=d))

    def _checked(self, label: str, value: object) -> np.ndarray:
        values = super()._checked(label, value)
        rho, sigma = values[1:3].tolist()
        if sigma > 500 * checks.length(f"rho of {label}", rho):
            raise SlabError(f"sigma/rho of {label} overflows. The order is {self._expected()}.")
        return values
