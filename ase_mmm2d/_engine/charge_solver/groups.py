"""Groups of responsive sites whose total charges are fixed, and which so share a potential."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import item


class Residual(NamedTuple):
    potentials: np.ndarray  # by which each site is below its group
    charges: np.ndarray  # about what would cure that; they keep each group's sum
    levels: np.ndarray  # each group's potential


class _Conductors(NamedTuple):
    of_sites: np.ndarray  # each site's group; or the number of groups, if it is free
    patterns: np.ndarray  # the charges of each group at unit potential
    elastance: np.ndarray  # the inverse of the groups' capacitance
    totals: np.ndarray  # work: one for each group, and one for the free sites


class Groups:
    """Keeps each group's total charge. `inverse` turns potentials into approximate charges."""

    def __init__(
        self, of_sites: np.ndarray, count: int, inverse: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.count, self._of_sites, self._inverse = count, of_sites, inverse
        patterns = [inverse((of_sites == n).astype(float)) for n in range(count)]
        capacitance = np.reshape([self.sums(pattern) for pattern in patterns], (count, count))
        self._conductors = _Conductors(
            of_sites,
            np.reshape(patterns, (count, len(of_sites))),
            np.ascontiguousarray(np.linalg.inv(capacitance)),
            np.zeros(count + 1),
        )
        self._no_sums = np.zeros(count)
        self._make_up, self._level = pinned(_make_up), pinned(_level)

    def sums(self, charges: np.ndarray) -> np.ndarray:
        return np.bincount(self._of_sites, charges, self.count + 1)[: self.count]

    def with_sums(self, charges: np.ndarray, sums: np.ndarray | None = None) -> np.ndarray:
        """Spread what each group lacks of its sum, zero by default, as on a conductor."""
        charges = charges.astype(float)
        self._make_up(self._conductors, self._no_sums if sums is None else sums + 0.0, charges)
        return charges

    def residual(self, gradient: np.ndarray) -> Residual:
        """Split dE/dq at each site into its group's level and the residual."""
        levels, potentials = np.zeros(self.count + 1), np.negative(gradient, dtype=float)
        self._level(self._conductors, levels, potentials)
        return Residual(potentials, self.with_sums(self._inverse(potentials)), levels[:-1])


@kernel
def _make_up(conductors: _Conductors, sums: np.ndarray, charges: np.ndarray) -> None:
    """charges += patternsᵀ elastance (sums − the groups' charges)."""
    of_sites, patterns, elastance, totals = conductors
    for g in range(len(totals)):
        totals[g] = 0.0
    for i in range(len(charges)):
        totals[np.uintp(of_sites[i])] += charges[i]
    for g in range(len(patterns)):
        level = 0.0
        for h in range(len(patterns)):
            level += elastance[g, h] * (sums[h] - totals[h])
        for i in range(len(charges)):
            charges[i] += level * patterns[g, i]


@kernel
def _level(conductors: _Conductors, levels: np.ndarray, potentials: np.ndarray) -> None:
    """levels −= elastance patterns potentials, and then each potential gets its group's level."""
    of_sites, patterns, elastance, _ = conductors
    for h in range(len(patterns)):
        charge = 0.0
        for i in range(len(potentials)):
            charge += patterns[h, i] * potentials[i]
        for g in range(len(patterns)):
            levels[g] -= elastance[g, h] * charge
    for i in range(len(potentials)):
        potentials[i] += item(levels, of_sites[i])
