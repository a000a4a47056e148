"""MMM2D behind the engine's contract."""

import functools
import math
from collections import defaultdict

import numpy as np

from ..._runtime.pinning import pinned
from ..._runtime.simd import Scratch
from ..._runtime.team import Arrays, Team, Workers
from ..contacts import LARGEST_CONTACT_RADIUS, ContactLog, renumbered, with_contact_log
from ..contract import Accuracy, Problem, Solution
from . import far
from .bounds import far_cutoff, far_error
from .near import NearPairs, NearSums, near_pairs
from .near_fit import NearFit, Shapes, fit_near_formula
from .remote import remote_field
from .slices import Slices
from .tuning import (
    IMAGE_REACH,
    Budget,
    Slicing,
    count_work,
    least_pair_error,
    seconds_of,
    wave_count,
)

_COST_DRIFT = 1.5  # how much dearer than planned a step may get before the slices are chosen anew
# The weights of the errors may grow by this much, or shrink by that, before tables are remade.
_NEAR_HEADROOM, _NEAR_WASTE = 1.2, 4.0
_FAR_HEADROOM, _FAR_WASTE = 1.5, 30.0


class MMM2DPlan:
    """Slices of a fixed height, and the near formula fitted to them at the first step.

    Each step adds up the bounds of all its pairs. The plan gives up when the fit no longer suits
    that sum, when it has become slow, or when it no longer has the number of slices asked for.
    """

    def __init__(
        self, problem: Problem, accuracy: Accuracy, slicing: Slicing, fixed_count: bool
    ) -> None:
        self._lattice, self._accuracy, self._slicing = problem.lattice, accuracy, slicing
        self._budget = Budget.of(problem, accuracy)
        self._thickness, self._fixed_count = problem.thickness, fixed_count
        self._contact_radius = min(LARGEST_CONTACT_RADIUS, problem.lattice.lx / 16, slicing.height)
        self._slice_count = self._count_slices(problem)
        # What the fit and the waves were made for, and the weights of the last step.
        self._near_weight = self._far_weight = self._distance = self._cutoff = self._rate = 0.0
        self._weights = 1.0, 1.0
        self._first_seconds: float | None = None
        self._near_pairs = pinned(near_pairs)
        self._scratch: defaultdict[int, Scratch] = defaultdict(Scratch)

    def strained(self, problem: Problem) -> "MMM2DPlan":
        height = self._slicing.height
        shape = Shapes(problem.lattice).cheapest(2 * height, self._budget.near / self._near_weight)
        slicing = self._slicing._replace(shape=shape)
        plan = MMM2DPlan(problem, self._accuracy, slicing, self._fixed_count)
        plan._slice_count, plan._thickness = self._slice_count, self._thickness
        plan._first_seconds, plan._scratch = self._first_seconds, self._scratch
        return plan

    def _prepare(self, slices: Slices, virial: bool) -> float | None:
        """Make the fit and the waves suit the slices. Gives the step's cost, or None to decline."""
        lattice, budget, shape = self._lattice, self._budget, self._slicing.shape
        has_far = slices.distance < math.inf
        if slices.distance != self._distance:
            self._distance = slices.distance
            self._far_weight = 0.0
            self._rate = far_cutoff(lattice, slices.distance, budget.far) if has_far else 0.0
        near = far_weight = 1.0
        if not self._accuracy.pairwise:
            near, far_weight = self._weights = slices.error_weights(self._rate)
            near, far_weight = max(near, 1e-2), max(far_weight, 1.0)
        if self._near_weight and not near <= self._near_weight <= _NEAR_WASTE * near:
            return None
        if needs_waves := not far_weight <= self._far_weight <= _FAR_WASTE * far_weight:
            self._far_weight, self._cutoff = _FAR_HEADROOM * far_weight, 0.0
            if has_far:
                cutoff = far_cutoff(lattice, slices.distance, budget.far / self._far_weight)
                self._cutoff = max(self._rate, cutoff)
        waves = wave_count(lattice, self._cutoff)
        blocks = len(slices.blocks.centres)
        seconds = seconds_of(
            count_work(len(slices.order), int(slices.work[-1]), shape, blocks, waves)
        )
        self._first_seconds = self._first_seconds or seconds
        if seconds > _COST_DRIFT * self._first_seconds:
            return None
        if needs_waves:
            self._waves = far.Waves.within(lattice, self._cutoff)
        if not self._near_weight or (virial and not self._fit.has_strains):
            self._near_weight = _NEAR_HEADROOM * near
            error = budget.near / self._near_weight
            self._fit: NearFit = fit_near_formula(lattice, shape, 2 * slices.height, error, virial)
        return seconds

    def solve(self, problem: Problem, virial: bool, workers: Workers) -> Solution | None:
        if not self._suits(problem):
            return None
        reach = IMAGE_REACH * self._slicing.height
        bare = problem
        problem = problem.with_images(reach)
        slices = Slices(problem, self._slicing.anchor, self._slicing.height, self._scratch[0])
        if (seconds := self._prepare(slices, virial)) is None:
            return None
        team = Team(workers, seconds, in_python=True)
        task = functools.partial(self._solve_part, problem, team, slices, virial)
        (field, strain, contacts), *others = team.map(task)
        for more_field, more_strain, more_contacts in others:
            field += more_field
            strain += more_strain
            contacts = np.concatenate((contacts, more_contacts))
        if slices.distance < math.inf:
            wanted = strain if virial else None
            far.add_sheets(self._lattice, slices.sites, slices.blocks, field, wanted)
        own, stretch, shear = self._fit.self_terms if problem.mutual else (0.0, 0.0, 0.0)
        if virial:
            squares = np.square(problem.targets[:, 3]).sum()
            strain += 0.5 * squares * np.array([-own - stretch, stretch, shear])
        if len(contacts):
            contacts = renumbered(contacts, slices.order)
        solution = Solution(slices.unsorted(field, own), strain, contacts, problem.sites)
        if problem.walls:
            self._finish_images(bare, reach, solution, virial, workers)
        return solution

    def _finish_images(
        self, bare: Problem, reach: float, solution: Solution, virial: bool, workers: Workers
    ) -> None:
        """Add the ladders beyond `reach`, and take out the nearer images' term k = 0."""
        walls = bare.walls
        _, _, z, charges = solution.sites[len(bare.sites) :].T
        assert walls is not None
        middle = sum(bare.heights) / 2
        sheets = 2 * np.pi / self._lattice.area * charges * np.sign(middle - z)
        potentials = sheets.sum() * (bare.targets[:, 2] - middle) + np.sum(sheets * (middle - z))
        solution.field[:, 0] += potentials
        solution.field[:, 3] -= sheets.sum()
        solution.virial[:2] -= 0.5 * np.sum(bare.targets[:, 3] * potentials)
        if len(rungs := walls.remote_rungs(bare.emitters, bare.heights, reach)):
            ladders = Problem(self._lattice, bare.targets, rungs, mutual=False)
            field, strain = remote_field(
                ladders, reach, self._budget.ladders, walls, virial, workers
            )
            solution.field[:] += field
            solution.virial[:] += strain

    @property
    def errors(self) -> dict[str, Accuracy]:
        near = self._fit.error
        far_bound = 0.0
        if self._distance < math.inf:
            far_bound = far_error(self._lattice, self._cutoff, self._distance)
        pair = max(near, far_bound) + least_pair_error(self._lattice)
        errors = {"error bound": Accuracy(pair, pairwise=True)}
        if not self._accuracy.pairwise:
            near_weight, far_weight = self._weights
            whole = near * near_weight + far_bound * far_weight + self._budget.ladders
            errors["force bound"] = Accuracy(whole)
        return errors

    def describe(self) -> dict[str, str]:
        return {
            "method": "mmm2d",
            "slices": f"{self._slice_count} of {self._slicing.height:.4g} Ang",
            "near formula": f"{2 * len(self._fit.tables.images) + 1} plain 1/r terms and a "
            f"polynomial of {self._fit.terms} coefficients",
            "far formula": f"{len(self._waves.table)} wave vectors, "
            f"k up to {self._cutoff:.4g} 1/Ang",
        }

    def _count_slices(self, problem: Problem) -> int:
        anchor, height = self._slicing.anchor, self._slicing.height
        bottom, top = (int((z - anchor) // height) for z in problem.heights)
        return top - bottom + 1

    def _suits(self, problem: Problem) -> bool:
        if self._fixed_count:
            return self._count_slices(problem) == self._slice_count
        thinner, thicker = sorted((problem.thickness, self._thickness))
        return thicker <= _COST_DRIFT * thinner + self._slicing.height

    def _solve_part(
        self, problem: Problem, team: Team, slices: Slices, virial: bool, part: int
    ) -> Arrays:
        """Sum one part's share of the near pairs and of the wave vectors."""
        begin = 0
        end = len(slices.work)
        if team.size > 1:
            share = team.share(part, int(slices.work[-1]))
            begin, end = slices.work.searchsorted(share, side="right").tolist()
        scratch = self._scratch[part]
        field = scratch.take("field", slices.sites.shape)
        strains = np.zeros((2, 3))

        def run(log: ContactLog) -> None:
            field.fill(0.0)
            strains.fill(0.0)
            first_kind = 0 if problem.mutual else 1
            kinds = 2 if len(problem.sources) else 1
            for kind in range(first_kind, kinds):
                pairs = NearPairs(
                    slices.sites, slices.partners[kind], begin, end, self._contact_radius
                )
                sums = NearSums(field, strains[kind], log)
                self._near_pairs(self._lattice, self._fit.tables, pairs, sums, team.stop, virial)

        contacts = with_contact_log(end - begin, run)
        # A pair with a source counts half in the energy of the targets.
        strain = strains[0] + 0.5 * strains[1] if virial else strains[0]
        first_wave, end_wave = team.share(part, len(self._waves.table))
        if first_wave < end_wave:
            waves = self._waves.part(first_wave, end_wave)
            layered = far.LayeredSites(self._lattice, slices.sites, slices.blocks)
            far.add_waves(layered, waves, field, strain if virial else None, scratch, team.stop)
        return field, strain, contacts
