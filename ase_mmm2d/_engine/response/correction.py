"""Corrects the responsive charges by conjugate gradients, with cheap and rough products."""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..contract import Accuracy
from ..refusals import AccuracyError, CoincidenceError, NoMinimumError, SingularError
from ..solver import Solver
from .preconditioner import Preconditioner

# The products' force error, for unit charges, over the softest charge's stiffness.
_ROUGHNESS = 1e-2
MOST_REDUCTION = 1e-3  # that such products can bring
_MOST_ITERATIONS = 300
_MOST_MEASUREMENTS = 6


def inner(first: np.ndarray, second: np.ndarray) -> float:
    """BLAS would start threads that the user may have forbidden."""
    return float(np.einsum("i,i", first, second))


class Residual(NamedTuple):
    potentials: np.ndarray  # by which each site is below its group
    charges: np.ndarray  # about what would cure that; they keep each group's sum
    levels: np.ndarray  # each group's potential


class Corrector:
    """For responsive sites near the places that it was made for.

    `groups` has each site's group, whose charge is fixed; or the number of those, if it is free.
    """

    def __init__(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        whole: Solver,
        hardness: np.ndarray,
        groups: np.ndarray,
        group_count: int,
    ) -> None:
        assert whole.makeup.responsive is not None
        self.lattice = lattice
        self.sites = sites.copy()
        self._hardness = hardness
        self._members = np.flatnonzero(whole.makeup.responsive)
        self._groups, self._count = groups, group_count
        makeup = whole.makeup.among(whole.makeup.responsive)
        widths = np.zeros(len(sites)) if makeup.widths is None else makeup.widths
        self._inverse = Preconditioner(lattice, sites, widths, hardness)
        # The charges of each group at unit potential, and the inverse of the groups' capacitance.
        patterns = [self._inverse((groups == n).astype(float)) for n in range(group_count)]
        self._patterns = np.reshape(patterns, (group_count, len(sites)))
        capacitance = np.reshape([self.sums(it) for it in patterns], (group_count, group_count))
        self._elastance = np.linalg.inv(capacitance)
        self.softness = self._inverse.diagonal
        self.shortfall = 1.0  # the most by which the preconditioner makes charges too small
        self._whole = whole
        self._makeup = makeup._replace(responsive=np.ones(len(sites), dtype=bool))
        self._plan_products()
        # Clouds in open space always have a minimum.
        self.may_lack_minimum = bool(
            whole.walls or len(makeup.exclusions.pairs) or widths.min() == 0 or hardness.min() < 0
        )
        self.products, self.contraction = 0, 1.0  # the latter of a step with no product
        if self._inverse.crowded and group_count < len(sites):
            self._measure_shortfall()

    def _plan_products(self) -> None:
        error = _ROUGHNESS / max(1.0, float(self.softness.max()))
        settings = self._whole.settings._replace(accuracy=Accuracy(error), n_slices=None)
        self._solver = Solver(settings, self._whole.walls, least_charge=1.0)
        self._solver.makeup = self._makeup

    def _measure_shortfall(self) -> None:
        """Inverse iteration finds the softest pattern. Products must be fine enough to tell."""
        pattern = np.random.default_rng(0).normal(size=len(self.sites))
        for turn in range(_MOST_MEASUREMENTS):
            residual = self.residual(pattern / np.abs(pattern).max())
            self.contraction = 1.0
            try:
                found = self.correction(self.lattice, self.sites, residual, 0.1 / len(pattern))
            except AccuracyError:
                break
            if found is None:
                break
            pattern = found
            ratio = math.sqrt(inner(found, found) / inner(residual.charges, residual.charges))
            if ratio > 2 * self.shortfall:
                self.shortfall = ratio
                self.softness = ratio * self._inverse.diagonal
                self._plan_products()
            elif turn > 0:
                return
        raise SingularError()

    def sums(self, charges: np.ndarray) -> np.ndarray:
        return np.bincount(self._groups, charges, self._count + 1)[: self._count]

    def with_sums(self, charges: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """What each group lacks, spread as on a conductor."""
        levels = self._elastance @ (sums - self.sums(charges))
        return charges + np.einsum("g,gi", levels, self._patterns)

    def residual(self, gradient: np.ndarray) -> Residual:
        """From dE/dq at each site."""
        levels = self._elastance @ np.einsum("gi,i", self._patterns, gradient)
        potentials = np.append(levels, 0.0).take(self._groups) - gradient
        return Residual(potentials, self.with_sums(self._inverse(potentials), 0.0 * levels), levels)

    def correction(
        self, lattice: Lattice, sites: np.ndarray, residual: Residual, reduction: float
    ) -> np.ndarray | None:
        """Charges that lower the residual by a factor, or None if the iteration stalls."""
        if self.contraction < reduction or self._count == len(sites):
            return residual.charges
        change = np.zeros(len(sites))
        direction = residual.charges
        start = size = inner(residual.potentials, residual.charges)
        for iteration in range(_MOST_ITERATIONS):
            if not size > 0:
                return change
            product = self._product(lattice, sites, direction)
            if not (curvature := inner(direction, product)) > 0:
                if not self.may_lack_minimum:
                    raise SingularError()
                raise NoMinimumError(int(self._members[np.abs(direction).argmax()]))
            step, last = size / curvature, size
            change += step * direction
            residual = self.residual(step * product - residual.potentials)
            size = max(inner(residual.potentials, residual.charges), 0.0)
            if not iteration:
                self.contraction = math.sqrt((1 - 1 / step) ** 2 + size / last / step**2)
            # One more step needs no product, if such steps work.
            if self.contraction < 0.7 and size * self.contraction**2 <= reduction**2 * start:
                return change + residual.charges
            if size <= reduction**2 * start:
                return change
            direction = residual.charges + size / last * direction
        return None

    def _product(self, lattice: Lattice, sites: np.ndarray, charges: np.ndarray) -> np.ndarray:
        # So small a charge leaves the plan to `least_charge`, whatever the direction.
        scale = 1e-3 / np.abs(charges).max()
        sites = sites.copy()
        sites[:, 3] = scale * charges
        self.products += 1
        try:
            field, _ = self._solver.at_charges(lattice, sites, False)
        except CoincidenceError as error:
            raise CoincidenceError(self._members[error.pairs]) from None
        return field[:, 0] / scale + self._hardness * charges

    def check_minimum(self, lattice: Lattice, sites: np.ndarray) -> None:
        """From a random start, the iteration cannot end without meeting any way downhill."""
        self.contraction = 1.0
        noise = np.random.default_rng(0).normal(size=len(sites))
        self.correction(lattice, sites, self.residual(noise), 1e-2 / len(sites))
