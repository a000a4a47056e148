"""Picks a method, keeps its plan for as long as it is valid, and then picks again."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._geometry.lattice import Lattice
from .._runtime.binding import Part
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.machine import keep_heap, usable_memory
from .._runtime.pinning import pinned
from .._runtime.team import Workers, share_of
from .contract import Accuracy, Plan, Problem, Solution
from .mesh.plan import MeshPlan
from .mesh.tuning import Choice, Tuner, least_seconds
from .mmm2d.plan import MMM2DPlan
from .mmm2d.tuning import Slicing, choose_slicing, least_error
from .refusals import AccuracyError

# A slab that creeps, as in dynamics, keeps its settings; one that jumps starts afresh.
_STRAIN_IN_A_STEP, _STRAIN_IN_ALL = 0.004, 0.05
_GROWTH_IN_A_STEP = 1.15  # of the thickness, and of the number of sites
_SPARSE_SPACING = 12.0
_STRESS_LENGTH = 10.0  # Å; each atom's strain derivative may be wrong by this times the error
_LEVER_HEADROOM = 1.3
_MESH_LEVER = 40.0  # Å; measured on crystals, with a margin
_SAVING_WORTH_A_MESH = 4e-5  # seconds a step; to plan one takes twenty times that
_PASSING_BYTES_A_SITE = 1000  # what a step allocates and frees, ASE's share included

_Choice = TypeVar("_Choice")


class SolverSettings(NamedTuple):
    """How a problem is to be solved."""

    accuracy: Accuracy
    method: str = "auto"
    n_slices: int | None = None
    workers: Workers = Workers()
    memory: float | None = None  # in place of this machine's, so that ranks choose alike


def _preference(problem: Problem) -> float:
    """Give the factor by which MMM2D may be slower than the mesh, and still be taken."""
    if problem.spacing > _SPARSE_SPACING:
        return 2.5  # the mesh's error is estimated from a density, which says little here
    return 1.05  # a rigorous bound wins a near tie


def _lever(problem: Problem) -> float:
    """Give the RMS height from the middle, which turns force errors into errors of Σ z F."""
    bottom, count = problem.heights[0], len(problem.targets)
    first, second, weighted = problem.team.total(_height_moments, problem.sites[:count], bottom)
    # Walls stay where they are as the slab is strained about z = 0.
    middle = -bottom if problem.walls else weighted / (problem.squared_charges + 1e-300)
    return math.sqrt(max(0.0, (second - 2 * middle * first) / count + middle**2))


@pinned
@kernel
def _height_moments(part: Part, sites: np.ndarray, bottom: float) -> tuple[float, float, float]:
    """Σ h, Σ h² and Σ q² h, with h = z − bottom."""
    begin, end = share_of(part, len(sites))
    first = second = weighted = 0.0
    for i in range(begin, end):
        height = sites[i, 2] - bottom
        first, second = first + height, second + height * height
        weighted += sites[i, 3] ** 2 * height
    return first, second, weighted


def _jumped(last: float, now: float, slack: float) -> bool:
    return max(last, now) > _GROWTH_IN_A_STEP * min(last, now) + slack


class Planner:
    """Solves a series of similar problems; `with_virial`, as accurately as the stress needs."""

    def __init__(
        self,
        settings: SolverSettings,
        with_virial: bool = False,
        mesh_plan: type[MeshPlan] = MeshPlan,
    ) -> None:
        self._mesh_plan = mesh_plan
        self.settings, self._with_virial = settings, with_virial
        self.plan: Plan | None = None
        self._count, self._thickness, self._planned_lever = 0, 0.0, 0.0
        self._lattice = self._planned_lattice = Lattice(0.0, 0.0, 0.0)

    def solve(self, problem: Problem) -> Solution:
        plan = self.plan
        self.plan = None
        virial = self._with_virial
        if _jumped(self._count, len(problem.sites), 1):
            plan = None
        # Probe points come and go at any height.
        if problem.mutual and _jumped(self._thickness, problem.thickness, 1.0):
            plan = None
        if virial and _lever(problem) > self._planned_lever:
            plan = None
        if plan and problem.lattice != self._lattice:
            creeps = problem.lattice.is_close(self._lattice, _STRAIN_IN_A_STEP)
            near = problem.lattice.is_close(self._planned_lattice, _STRAIN_IN_ALL)
            plan = plan.strained(problem) if creeps and near else None
        solution = plan.solve(problem, virial, self.settings.workers) if plan else None
        if solution is None:
            plan = None  # frees its memory first
            plan = self._make_plan(problem)
            self._planned_lattice = problem.lattice
            solution = plan.solve(problem, virial, self.settings.workers)
            assert solution is not None, "a new plan suits the problem that it was made for"
        self.plan = plan
        self._count = len(problem.sites)
        self._lattice, self._thickness = problem.lattice, problem.thickness
        return solution

    def _make_plan(self, problem: Problem) -> Plan:
        keep_heap(_PASSING_BYTES_A_SITE * len(problem.sites))
        settings, method = self.settings, self.settings.method
        if settings.accuracy.pairwise or settings.n_slices is not None:
            method = "mmm2d"
        if self._with_virial:
            self._planned_lever = max(_STRESS_LENGTH, _LEVER_HEADROOM * _lever(problem))
        mmm2d = None
        mesh = None
        refusals = list[SlabError]()
        if method != "mesh":
            try:
                mmm2d = self._reachable(
                    problem, 0.5 + 0.7 * problem.lattice.ly, self._choose_slicing
                )
            except AccuracyError as refusal:
                refusals.append(refusal)
        most_saved = mmm2d[1].seconds - least_seconds(problem) if mmm2d else math.inf
        if method != "mmm2d" and most_saved > _SAVING_WORTH_A_MESH:
            try:
                mesh = self._reachable(problem, _MESH_LEVER, self._choose_mesh)
            except SlabError as refusal:
                refusals.insert(0, refusal)
        if mmm2d and (mesh is None or mmm2d[1].seconds <= _preference(problem) * mesh[1].seconds):
            return MMM2DPlan(problem, *mmm2d, settings.n_slices is not None)
        if mesh is None:
            raise min(refusals, key=lambda refusal: getattr(refusal, "least", math.inf))
        accuracy, choice = mesh
        return self._mesh_plan(problem, accuracy.error, choice, problem.heights)

    def _reachable(
        self, problem: Problem, in_plane: float, choose: Callable[[Problem, Accuracy], _Choice]
    ) -> tuple[Accuracy, _Choice]:
        """Let a method choose its settings, as accurately as the virial needs and round-off allows.

        `in_plane` is the method's lever for the strains in the plane.
        """
        accuracy = asked = self.settings.accuracy
        if self._with_virial and not asked.pairwise:
            accuracy = Accuracy(asked.error * _STRESS_LENGTH / max(self._planned_lever, in_plane))
        try:
            return accuracy, choose(problem, accuracy)
        except AccuracyError as refusal:
            if asked.error < refusal.least:
                raise
            accuracy = Accuracy(refusal.least)
            return accuracy, choose(problem, accuracy)

    def _choose_slicing(self, problem: Problem, accuracy: Accuracy) -> Slicing:
        if accuracy.error < (least := least_error(problem, accuracy)):
            raise AccuracyError("mmm2d", least)
        return choose_slicing(problem, accuracy, self.settings.n_slices)

    def _choose_mesh(self, problem: Problem, accuracy: Accuracy) -> Choice:
        choice = Tuner(problem, accuracy.error).choose()
        # Ordinary systems need a tenth of this for each site; more means a grid of empty space.
        limit = min(self.settings.memory or usable_memory(), 5e8 + 1e4 * len(problem.sites))
        if choice.memory > limit:
            raise SlabError(
                f"The mesh for charges spread over a height of {problem.thickness:.4g} Å needs "
                f"{choice.memory / 1e9:.3g} GB of memory, and {limit / 1e9:.3g} GB may "
                "be used. Use method='mmm2d' or 'auto', for which empty space costs nothing."
            )
        return choice
