"""The 12-6 potential, and how its parameters mix."""

import dataclasses
import itertools

import numpy as np

from ..._runtime.errors import SlabError
from ..._values import checks
from ..term import PUBLIC
from .pair_term import PairTerm
from .potential import Curve, Potential


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LennardJones(PairTerm):
    """4ε [(σ/r)¹² − (σ/r)⁶], from {pair of types: (epsilon, sigma)} in eV and Å.

    A key may also be a single type. Those mix, unless their pair is listed too: ε geometrically,
    and σ by `mixing`, "arithmetic" (Lorentz–Berthelot) or "geometric".

    As for all pair terms, `cutoff` is one number or a dict with the same kind of keys. `shift` is
    None, or "energy" or "force" to make that end at zero. `exclusion_scales` replace the
    calculator's. With `tail` it stands for the whole potential, and `shift` does not matter.
    """

    __module__ = PUBLIC
    _NAMES = "epsilon", "sigma"
    mixing: str = "arithmetic"
    tail: bool = False

    def __post_init__(self) -> None:
        checks.choice("LennardJones's mixing", self.mixing, ("arithmetic", "geometric"))
        super().__post_init__()

    def _curve(self, values: np.ndarray, cutoff: float) -> Curve:
        epsilon, sigma = values.tolist()
        return Curve(Potential(cutoff, c12=4 * epsilon * sigma**12, c6=4 * epsilon * sigma**6))

    def _checked(self, label: str, value: object) -> np.ndarray:
        values = super()._checked(label, value)
        if values.min() < 0:
            raise SlabError(
                f"{label} must be {self._expected()}, neither negative; not {value!r:.60}."
            )
        if values[1]:
            checks.length(f"sigma of {label}", values[1].item())
        return values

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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SwitchedLennardJones(LennardJones):
    """`LennardJones`, times a function that falls from 1 at `start` to 0 at the cutoff.

    `switch` is "charmm" for the cubic in r², or "openmm" for the quintic in r.
    """

    __module__ = PUBLIC
    start: float = 0.0
    switch: str = "charmm"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("SwitchedLennardJones's switch", self.switch, ("charmm", "openmm"))
        checks.choice("SwitchedLennardJones's shift", self.shift, (None,))
        self._keep(start=checks.positive("SwitchedLennardJones's start", self.start))
        if self.start >= min(map(self._cutoff_of, self._pairs())):
            raise SlabError(
                f"SwitchedLennardJones must start below its cutoff, not at {self.start:g}."
            )

    def _curve(self, values: np.ndarray, cutoff: float) -> Curve:
        power = 2 if self.switch == "charmm" else 1
        potential = super()._curve(values, cutoff).potential
        if self.tail:
            return Curve(potential)
        return Curve(
            potential._replace(
                switch_start=self.start**power,
                per_switch=1 / (cutoff**power - self.start**power),
                switch_in_squares=float(power == 2),
            )
        )
