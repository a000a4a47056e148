"""The records of the bonded terms and the soft walls. `ase_mmm2d.terms` exports them."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.errors import SlabError
from .._values import checks
from .._values.storable import Record, as_mapping

PUBLIC = "ase_mmm2d.terms"  # pickles then use the public name


class Term(Record):
    @property
    def name(self) -> str:
        return type(self).__name__

    def todict(self) -> dict[str, object]:
        return {"term": self.name} | super().todict()

    def _describe(self) -> str:
        return f"{len(next(iter(vars(self).values())))} springs"

    def _types(self) -> set[str]:
        """Those that it names."""
        return set()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicBonds(Term):
    """½ k (r − length)² between the nearest images of pairs of atoms, (M, 2).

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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicAngles(Term):
    """½ k (θ − θ₀)² for triples of atoms, (M, 3), with the apex in the middle.

    `k` in eV/rad² and θ₀ in `degrees` are one number or M.
    """

    __module__ = PUBLIC
    triples: ArrayLike
    k: ArrayLike
    degrees: ArrayLike

    def __post_init__(self) -> None:
        triples = checks.index_rows("HarmonicAngles' triples", self.triples, 3)
        degrees = checks.one_or_each("HarmonicAngles' degrees", self.degrees, len(triples), 0)
        if np.any(degrees > 180):
            raise SlabError(
                f"HarmonicAngles' degrees must be at most 180, not {np.max(degrees):g}."
            )
        k = checks.one_or_each("HarmonicAngles' k", self.k, len(triples), 0)
        self._keep(triples=triples, k=k, degrees=degrees)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Wall(Term):
    height: float
    side: str

    def _check(self, *names: str) -> None:
        checks.choice(f"{self.name}'s side", self.side, ("lower", "upper"))
        self._keep(height=checks.finite(f"{self.name}'s height", self.height))
        for name in names:
            label, value = f"{self.name}'s {name}", as_mapping(getattr(self, name))
            checked: float | dict[str, float]
            if isinstance(value, Mapping):
                checked = checks.by_type(label, value)
                checks.one_or_each(label, list(checked.values()), len(checked), 0)
            else:
                checked = checks.positive(label, value)
            self._keep(**{name: checked})

    def _describe(self) -> str:
        return f"{self.side}, at {self.height:g} Å"

    def _types(self) -> set[str]:
        return {key for value in vars(self).values() if isinstance(value, dict) for key in value}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicWall(Wall):
    """½ k d² for atoms a distance d beyond a height; `side` is "lower" or "upper".

    `k` in eV/Å² is one number, or a dict of the types that feel the wall.
    """

    __module__ = PUBLIC
    k: float | Mapping[str, float]

    def __post_init__(self) -> None:
        self._check("k")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LennardJones93Wall(Wall):
    """ε [2/15 (σ/d)⁹ − (σ/d)³] at a distance d before a height, shifted to end at `cutoff`.

    `side` is "lower" or "upper". `epsilon` in eV and `sigma` in Å are each one number, or a dict of
    the types that feel the wall.
    """

    __module__ = PUBLIC
    epsilon: float | Mapping[str, float]
    sigma: float | Mapping[str, float]
    cutoff: float

    def __post_init__(self) -> None:
        self._check("epsilon", "sigma")
        self._keep(cutoff=checks.positive(f"{self.name}'s cutoff", self.cutoff))
        epsilon, sigma = self.epsilon, self.sigma
        if isinstance(epsilon, dict) and isinstance(sigma, dict) and epsilon.keys() != sigma.keys():
            raise SlabError(f"{self.name}'s epsilon and sigma must list the same types.")
