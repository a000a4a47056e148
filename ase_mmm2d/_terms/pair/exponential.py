"""Potentials with an exponential repulsion."""

import dataclasses

import numpy as np

from ..._runtime.errors import SlabError
from ..._values import checks
from ..term import PUBLIC
from .pair_term import PairTerm
from .potential import Curve, Potential


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Buckingham(PairTerm):
    """A exp(−r/ρ) − C/r⁶, from {pair of types: (A, rho, C)} in eV and Å. See `LennardJones`."""

    __module__ = PUBLIC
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
    """A exp((σ − r)/ρ) − C/r⁶ − D/r⁸, from {pair of types: (A, rho, sigma, C, D)} in eV and Å."""

    __module__ = PUBLIC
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
