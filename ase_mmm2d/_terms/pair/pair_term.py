"""The records of the pair terms. `ase_mmm2d.terms` exports them."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.errors import SlabError
from ..._values import checks
from ..._values.storable import as_mapping
from ..term import PUBLIC, Term

Key = str | tuple[str, str]
_Value = TypeVar("_Value")


def _by_key(name: str, given: object, check: Callable[[str, object], _Value]) -> dict[Key, _Value]:
    """Keys become names, or sorted pairs of them."""
    if not isinstance(given := as_mapping(given), Mapping) or not given:
        raise SlabError(
            f"{name} must be a dict whose keys are pairs of types, such as ('Na', 'Cl'); "
            f"not {given!r:.60}."
        )
    checked: dict[Key, _Value] = {}
    for key, value in given.items():
        plain: Key
        if isinstance(key, tuple) and len(key) == 2:
            first, second = sorted(checks.type_name(name, it) for it in key)
            plain = first, second
        else:
            plain = checks.type_name(name, key)
        value = check(f"{name}[{key!r}]", value)
        if not np.array_equal(checked.setdefault(plain, value), value):  # type: ignore[arg-type]
            raise SlabError(f"{name} lists {key!r} twice, with different values. Keep one.")
    return checked


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PairTerm(Term):
    parameters: Mapping[Key, ArrayLike]
    cutoff: float | Mapping[Key, float]
    shift: str | None = None
    exclusion_scales: ArrayLike | None = None

    _NAMES: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        name, cutoff, scales = self.name, as_mapping(self.cutoff), self.exclusion_scales
        checks.choice(f"{name}'s shift", self.shift, (None, "energy", "force"))
        self._keep(
            parameters=_by_key(name, self.parameters, self._checked),
            cutoff=_by_key(f"{name}'s cutoff", cutoff, checks.positive)
            if isinstance(cutoff, Mapping)
            else checks.positive(f"{name}'s cutoff", cutoff),
            exclusion_scales=None
            if scales is None
            else checks.shares(f"{name}'s exclusion_scales", scales),
        )
        pairs = self._pairs()
        for key in self.cutoff if isinstance(self.cutoff, Mapping) else ():
            if key not in pairs and key not in self.parameters:
                raise SlabError(f"{name}'s cutoff has the key {key!r}, which has no parameters.")
        for pair in pairs:
            self._cutoff_of(pair)

    def _checked(self, label: str, value: object) -> np.ndarray:
        expected = f"the {len(self._NAMES)} numbers ({', '.join(self._NAMES)})"
        values = checks.real_array(label, value, expected)
        if values.shape != (len(self._NAMES),):
            raise SlabError(f"{label} must be {expected}, not {value!r:.60}.")
        named = dict(zip(self._NAMES, values.tolist(), strict=True))
        if "rho" in named:
            checks.positive(f"rho of {label}", named["rho"])
            if named.get("sigma", 0.0) > 500 * named["rho"]:
                raise SlabError(f"sigma/rho of {label} overflows. The order is {expected}.")
        elif min(named.values()) < 0:
            raise SlabError(f"{label} must be {expected}, neither negative; not {value!r:.60}.")
        values.flags.writeable = False
        return values

    def _pairs(self) -> dict[tuple[str, str], np.ndarray]:
        """The parameters of every pair of types that interacts."""
        for key in self.parameters:
            if isinstance(key, str):
                raise SlabError(
                    f"{self.name} has the key {key!r}, but only LennardJones mixes single types. "
                    f"Give pairs, such as {(key, key)}."
                )
        return {
            key: np.asarray(it) for key, it in self.parameters.items() if isinstance(key, tuple)
        }

    def _cutoff_of(self, pair: tuple[str, str]) -> float:
        if not isinstance(self.cutoff, Mapping):
            return self.cutoff
        if pair in self.cutoff:
            return self.cutoff[pair]
        if pair[0] in self.cutoff and pair[1] in self.cutoff:
            return self._mixed(self.cutoff[pair[0]], self.cutoff[pair[1]])
        raise SlabError(
            f"{self.name}'s cutoff has no value for {pair}. Add it, or give one number."
        )

    def _mixed(self, first: float, second: float) -> float:
        return (first + second) / 2

    def _describe(self) -> str:
        cutoffs, shift = [*map(self._cutoff_of, self._pairs())], f"{self.shift or 'no'} shift"
        return (
            f"{len(cutoffs)} pair{'s' * (len(cutoffs) > 1)} of types to {max(cutoffs):g} Å, {shift}"
        )

    def _types(self) -> set[str]:
        return set(itertools.chain(*self._pairs()))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LennardJones(PairTerm):
    """4ε [(σ/r)¹² − (σ/r)⁶], from {pair of types: (epsilon, sigma)} in eV and Å.

    A key may also be a single type. Those mix, unless their pair is listed too: ε geometrically,
    and σ by `mixing`, "arithmetic" (Lorentz–Berthelot) or "geometric".

    As for all pair terms, `cutoff` is one number or a dict with the same kind of keys. `shift` is
    None, or "energy" or "force" to make that end at zero. `exclusion_scales` replace the
    calculator's.
    """

    __module__ = PUBLIC
    _NAMES = "epsilon", "sigma"
    mixing: str = "arithmetic"

    def __post_init__(self) -> None:
        checks.choice("LennardJones's mixing", self.mixing, ("arithmetic", "geometric"))
        super().__post_init__()

    def _pairs(self) -> dict[tuple[str, str], np.ndarray]:
        given = {key: np.asarray(value) for key, value in self.parameters.items()}
        pairs = {}
        singles = sorted(key for key in given if isinstance(key, str))
        for first, second in itertools.combinations_with_replacement(singles, 2):
            epsilons, sigmas = np.transpose([given[first], given[second]])
            pairs[first, second] = np.array([np.sqrt(epsilons.prod()), self._mixed(*sigmas)])
        return pairs | {key: value for key, value in given.items() if isinstance(key, tuple)}

    def _mixed(self, first: float, second: float) -> float:
        return (first * second) ** 0.5 if self.mixing == "geometric" else (first + second) / 2


class Buckingham(PairTerm):
    """A exp(−r/ρ) − C/r⁶, from {pair of types: (A, rho, C)} in eV and Å. See `LennardJones`."""

    __module__ = PUBLIC
    _NAMES = "A", "rho", "C"


class BornMayerHuggins(PairTerm):
    """A exp((σ − r)/ρ) − C/r⁶ − D/r⁸, from {pair of types: (A, rho, sigma, C, D)} in eV and Å."""

    __module__ = PUBLIC
    _NAMES = "A", "rho", "sigma", "C", "D"


class PairTable(PairTerm):
    """A cubic spline through {pair of types: (r, energy)}, in Å and eV, with r rising.

    A table must reach its cutoff, and a pair of atoms below its start is an error.
    """

    __module__ = PUBLIC

    def __post_init__(self) -> None:
        super().__post_init__()
        for pair, (r, _) in self._pairs().items():
            if not r[0] < self._cutoff_of(pair) <= r[-1] * (1 + 1e-12):
                raise SlabError(
                    f"PairTable[{pair}] runs from {r[0]:g} to {r[-1]:g} Å, which does not cover "
                    f"the cutoff of {self._cutoff_of(pair):g} Å. Extend it, or change the cutoff."
                )

    def _checked(self, label: str, value: object) -> np.ndarray:
        expected = "(r, energy), two lists of equal length with at least 4 points"
        table = checks.real_array(label, value, expected)
        if table.ndim != 2 or len(table) != 2 or table.shape[1] < 4:
            raise SlabError(f"{label} must be {expected}, not an array of shape {table.shape}.")
        if table[0, 0] < 0 or (np.diff(table[0]) <= 0).any():
            raise SlabError(f"The distances of {label} must rise, and not be negative. Sort them.")
        table.flags.writeable = False
        return table
