"""The mesh method behind the engine's contract."""

import math
from collections import defaultdict

import numpy as np

from ..._geometry.neighbours.layers import domain_borders
from ..._geometry.neighbours.staging import Staging
from ..._runtime.simd import Precision, Scratch, aligned_copy
from ..._runtime.team import Team, Workers
from ..contacts import LARGEST_CONTACT_RADIUS
from ..contract import Accuracy, Problem, Solution
from .decomposition import Decomposition
from .density import DensitySurvey, LocalDensity
from .ewald_splitting import make_splitting
from .fft import plan_transform
from .grid import GridShape
from .influence import Influence
from .real_space import PairPotential
from .round_off import RoundOff
from .step import Step, StrainStep, Tables
from .tuning import LEAST_MARGIN, LONGEST_CUTOFF, Choice, estimate_error
from .window import make_windows

_DRIFT = 2.0  # how far density or thickness may move before the settings are chosen anew
_WASTE = 4.0  # how far the error may fall, as charges shrink
# The density and the round-off change slowly. They are surveyed again once the sites' longest moves
# add up to this in Å, or the RMS changes of the charges to this share of their RMS.
_MOVE_BETWEEN_SURVEYS, _CHANGE_BETWEEN_SURVEYS = 1.0, 0.01


class MeshPlan:
    """The plan has a cutoff, a grid and its influence, with headroom for the sites to move."""

    _STEP = Step

    def __init__(
        self,
        problem: Problem,
        error: float,
        choice: Choice,
        heights: tuple[float, float],
        may_round: bool = True,
    ) -> None:
        self._choice, self._allowed, self._heights = choice, error, heights
        self._local_density: LocalDensity | None = None
        self._scratch: defaultdict[int, Scratch] = defaultdict(Scratch)
        self._estimate = self._first_estimate = 0.0

        self._team: Team | None = None
        self._staging, self._staleness = Staging(), math.inf  # a survey is due at 1
        self._rounding = problem.rounding
        self._settings = choice.settings
        self._survey = DensitySurvey(problem.lattice, choice.settings.box)
        self._round_off = RoundOff(choice.settings, error)
        is_single = may_round and self._round_off.may_be_single(problem)
        self._prepare(problem, np.float32 if is_single else np.float64)

    def _prepare(self, problem: Problem, precision: Precision) -> None:
        self._is_single = precision is np.float32
        self._step: Step | None = None
        settings, heights = self._settings, self._heights
        lattice = problem.lattice
        split = make_splitting(settings.bandwidth)
        cutoff = settings.cutoff
        windows = make_windows(settings.in_plane, settings.along_z, settings.bandwidth)
        lags = settings.lags_with_headroom(heights[1] - heights[0])
        self._thinnest = (heights[1] - heights[0]) / _DRIFT - cutoff
        self._thickest = settings.thickest(lags)
        middle = round(sum(heights) / 2 / settings.spacing)
        influence = Influence(
            problem, settings, split, lags=lags, middle_plane=middle, precision=precision
        )
        along_a, along_b = (plan_transform(count, precision) for count in settings.counts)
        contact_radius = min(LARGEST_CONTACT_RADIUS, lattice.lx / 16, cutoff / 4)
        powers = aligned_copy(windows, precision)
        self._tables = Tables(
            settings,
            influence,
            GridShape(along_a, along_b, influence.greatest_p, settings.in_plane.width, powers),
            PairPotential((split.smooth / cutoff).astype(precision), cutoff, contact_radius),
            split.at_zero / cutoff,
        )

    def strained(self, problem: Problem) -> "MeshPlan | None":
        if not self._settings.resolves(problem.lattice):
            return None
        plan = type(self)(problem, self._allowed, self._choice, self._heights, self._is_single)
        plan._scratch, plan._local_density = self._scratch, self._local_density
        plan._staging = self._staging
        return plan

    def solve(self, problem: Problem, virial: bool, workers: Workers) -> Solution | None:
        if not self._reaches(problem):
            return None
        whole = problem.with_images(LONGEST_CUTOFF * self._settings.box)
        move, change = self._staging.take(whole)
        if is_surveyed := self._is_survey_due(problem, move, change):
            self._staleness, self._rounding = 0.0, problem.rounding
            if not self._suits_the_density(whole):
                return None
        staged = self._staging.staged
        solution = self._step_for(whole, problem.heights, workers).run(whole, staged, virial)
        if (
            is_surveyed
            and self._is_single
            and not self._round_off.holds_in_single(problem, solution.field)
        ):
            self._prepare(problem, np.float64)
            solution = self._step_for(whole, problem.heights, workers).run(whole, staged, virial)
        return solution

    def _is_survey_due(self, problem: Problem, move: float, change: float) -> bool:
        """Note the longest move since the last problem, and the RMS change of the charges."""
        rms_charge = math.sqrt(problem.squared_charges / len(problem.targets))
        allowed = _CHANGE_BETWEEN_SURVEYS * max(rms_charge, problem.least_charge, 1e-100)
        self._staleness += max(move / _MOVE_BETWEEN_SURVEYS, change / allowed)
        return self._staleness >= 1 or not problem.mutual or problem.rounding != self._rounding

    def _step_for(self, problem: Problem, heights: tuple[float, float], workers: Workers) -> Step:
        """Reuse the last step's arrays if the sites still fit them, and else make new ones.

        The team is kept: the workers are always the same, and a failed plan is not used again.
        """
        if self._step and self._decomposition.still_holds(problem):
            return self._step
        team = self._team = self._team or Team(workers, self._choice.seconds)
        borders = self._step.decomposition.borders if self._step else None
        self._decomposition: Decomposition = Decomposition(
            problem, heights, self._settings, domain_borders(problem, team.size, borders)
        )
        if self._step is None or self._step.decomposition.key != self._decomposition.key:
            self._step = self._STEP(self._tables, problem, self._decomposition, team, self._scratch)
        return self._step

    @property
    def errors(self) -> dict[str, Accuracy]:
        return {"error estimate": Accuracy(self._estimate)}

    def describe(self) -> dict[str, str]:
        settings = self._settings
        return {
            "method": "mesh",
            "cutoff": f"{settings.cutoff:.4g} Ang, prolate bandwidth {settings.bandwidth:g}",
            "grid": f"{settings.counts[0]} x {settings.counts[1]} points, in planes "
            f"{settings.spacing:.4g} Ang apart, window of {settings.in_plane.width} "
            f"points, and {settings.along_z.width} along z",
            "precision": "single, with sums in double" if self._is_single else "double",
        }

    def _reaches(self, problem: Problem) -> bool:
        """Tell whether the influence spans the sites, and is not wastefully long."""
        span = problem.thickness
        if problem.walls:  # the mirrored table stays where it was made
            middle = self._tables.influence.middle_plane * self._settings.spacing
            span = 2 * max(abs(z - middle) for z in problem.heights)
        return self._thinnest <= problem.thickness and span <= self._thickest

    def _suits_the_density(self, problem: Problem) -> bool:
        """Tell whether the error holds, and the cutoff is still about right."""
        settings = self._settings
        local_density = self._survey.of(problem)
        first = self._local_density = self._local_density or local_density
        self._estimate = estimate_error(settings, local_density, problem.typical_charge)
        self._first_estimate = self._first_estimate or self._estimate
        sparse = 8 / settings.box**3  # below this the pairs cost nothing, however they fluctuate
        drift = (local_density.sites + sparse) / (first.sites + sparse)
        holds = self._first_estimate / _WASTE < self._estimate <= self._allowed / LEAST_MARGIN
        return holds and 1 / _DRIFT < drift < _DRIFT


class StrainPlan(MeshPlan):
    """This plan gives dφ/dε in place of the field, as `StrainStep` does."""

    _STEP = StrainStep

    def _step_for(self, problem: Problem, heights: tuple[float, float], workers: Workers) -> Step:
        return super()._step_for(problem, heights, Workers())
