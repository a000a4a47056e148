"""Corrects the responsive charges by conjugate gradients, with cheap and rough products."""

import math

import numpy as np

from ..._geometry.lattice import Lattice
from ..contract import NO_ROUNDING, USUAL_ROUNDING, Accuracy
from ..refusals import AccuracyError, CoincidenceError, NoMinimumError, SingularError
from ..solver import Planners, Solver
from .groups import Groups, Residual
from .preconditioner import Preconditioner

# The products' force error, for unit charges, over the softest charge's stiffness.
_ROUGHNESS = 1e-2
MOST_REDUCTION = 1e-3  # that such products can bring
_LOOSE_ERROR = 5e-6  # of the whole; singles resolve the responses to that
_MOST_ITERATIONS = 300
_MOST_MEASUREMENTS = 6
_MOST_REFINEMENTS = 8


def inner(first: np.ndarray, second: np.ndarray) -> float:
    """Give the dot product without BLAS, which would start threads that may be forbidden."""
    return float(np.einsum("i,i", first, second))


class Corrector:
    """Runs preconditioned conjugate gradients, while the responsive sites stay near.

    Each product with their matrix is a rough Coulomb evaluation of those sites alone. `groups` has
    each site's group, whose charge is fixed. A site in no group has `group_count`.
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
        assert whole.properties.responsive is not None
        self.lattice = lattice
        self.sites = sites.copy()
        self._hardness = hardness
        self._members = np.flatnonzero(whole.properties.responsive)
        properties = whole.properties.among(whole.properties.responsive)
        widths = np.zeros(len(sites)) if properties.widths is None else properties.widths
        self._inverse = Preconditioner(
            lattice, sites, widths, hardness, whole.settings.workers.threads
        )
        self.groups = Groups(groups, group_count, self._inverse)
        self.softness = self._inverse.diagonal
        self.shortfall = 1.0  # the most by which the preconditioner makes charges too small
        self._whole = whole
        self._properties = properties
        self._plan_products()
        # Clouds in open space always have a minimum.
        self.may_lack_minimum = bool(
            whole.walls
            or len(properties.exclusions.pairs)
            or widths.min() == 0
            or hardness.min() < 0
        )
        # Where the whole may be in single precision, that spares compiling the mesh in double too.
        is_delicate = self.may_lack_minimum or self._inverse.crowded
        is_loose = whole.settings.accuracy.error >= _LOOSE_ERROR
        self._rounding = USUAL_ROUNDING if is_loose and not is_delicate else NO_ROUNDING
        self.products, self.contraction = 0, 1.0  # the latter of a step with no product
        if self._inverse.crowded and group_count < len(sites):
            self._measure_shortfall()

    def _plan_products(self) -> None:
        rough = _ROUGHNESS / max(1.0, float(self.softness.max()))
        self._precision = min(max(self._whole.settings.accuracy.error, 1e-10), 1e-5)
        self._rough = self._solver_of_sites(rough)
        self._fine = self._solver_of_sites(min(rough, 10 * self._precision))

    def _solver_of_sites(self, error: float) -> Solver:
        settings = self._whole.settings._replace(accuracy=Accuracy(error), n_slices=None)
        return Solver(Planners(settings, self._whole.walls), self._properties, least_charge=1.0)

    def _measure_shortfall(self) -> None:
        """Find by inverse iteration how far the preconditioner understates soft patterns."""
        pattern = np.random.default_rng(0).normal(size=len(self.sites))
        for turn in range(_MOST_MEASUREMENTS):
            residual = self.groups.residual(pattern / np.abs(pattern).max())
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

    def correction(
        self, lattice: Lattice, sites: np.ndarray, residual: Residual, reduction: float
    ) -> np.ndarray | None:
        """Find charges that lower the residual by a factor, or give None if that stalls."""
        if self.contraction < reduction or self.groups.count == len(sites):
            return residual.charges
        change = np.zeros(len(sites))
        direction = residual.charges
        start = size = inner(residual.potentials, residual.charges)
        for iteration in range(_MOST_ITERATIONS):
            if not size > 0:
                return change
            product = self._product(self._rough, lattice, sites, direction)
            if not (curvature := inner(direction, product)) > 0:
                if not self.may_lack_minimum:
                    raise SingularError()
                raise NoMinimumError(int(self._members[np.abs(direction).argmax()]))
            step, last = size / curvature, size
            change += step * direction
            residual = self.groups.residual(step * product - residual.potentials)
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

    def solution(
        self, lattice: Lattice, sites: np.ndarray, bias: np.ndarray, sums: np.ndarray
    ) -> np.ndarray:
        """Solve for the charges of these sites alone, about as precisely as the whole needs.

        They only start or adjust a checked result, so they are given even if they fall short.
        """
        charges = self.groups.with_sums(np.zeros(len(sites)), sums)
        scale = 0.0
        for _ in range(_MOST_REFINEMENTS):
            gradient = bias.copy()
            if charges.any():
                gradient += self._product(self._fine, lattice, sites, charges)
            residual = self.groups.residual(gradient)
            scale = scale or float(np.abs(gradient).max())
            miss = float(np.abs(residual.potentials).max())
            if miss <= self._precision * scale:
                break
            reduction = max(0.3 * self._precision * scale / miss, MOST_REDUCTION)
            if (change := self.correction(lattice, sites, residual, reduction)) is None:
                break
            charges = charges + change
        return charges

    def _product(
        self, solver: Solver, lattice: Lattice, sites: np.ndarray, charges: np.ndarray
    ) -> np.ndarray:
        # So small a charge leaves the plan to `least_charge`, whatever the direction.
        scale = 1e-3 / np.abs(charges).max()
        sites = sites.copy()
        sites[:, 3] = scale * charges
        self.products += 1
        try:
            field, _ = solver.at_charges(lattice, sites, False, self._rounding)
        except CoincidenceError as error:
            raise CoincidenceError(self._members[error.pairs]) from None
        return field[:, 0] / scale + self._hardness * charges

    def check_minimum(self, lattice: Lattice, sites: np.ndarray) -> None:
        """Raise if the energy has no minimum. From a random start, any way downhill is met."""
        self.contraction = 1.0
        noise = np.random.default_rng(0).normal(size=len(sites))
        self.correction(lattice, sites, self.groups.residual(noise), 1e-2 / len(sites))
