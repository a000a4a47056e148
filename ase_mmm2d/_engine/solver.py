"""The solver is the engine's front. It adds exclusions, clouds and images to a method's field."""

from typing import NamedTuple

import numpy as np

from .._geometry.exclusions import NO_EXCLUSIONS, Exclusions
from .._geometry.lattice import Lattice
from .._runtime.team import team_for
from .active_sites import ActiveSites
from .contract import USUAL_ROUNDING, Problem, Rounding, Solution
from .gaussian_charges.interaction import CloudPairs
from .gaussian_charges.overlaps import Overlaps, add_at_points, mean_correction
from .listed_pairs import ListedPairs
from .planner import Planner, SolverSettings
from .probes import field_at_points
from .refusals import CoincidenceError
from .walls import Walls


class SiteProperties(NamedTuple):
    """Sites have these properties, besides their places and charges."""

    exclusions: Exclusions = NO_EXCLUSIONS
    widths: np.ndarray | None = None  # of Gaussian clouds, if any is one
    responsive: np.ndarray | None = None  # a mask of those that need their field even if uncharged

    @property
    def excludes_others(self) -> bool:
        """This tells whether any excluded pair has a cloud or a responsive site in it."""
        marks = (mark for mark in (self.widths, self.responsive) if mark is not None)
        return any(mark[self.exclusions.pairs].any() for mark in marks)

    def among(self, chosen: np.ndarray) -> "SiteProperties":
        widths = (
            None if self.widths is None or not self.widths[chosen].any() else self.widths[chosen]
        )
        responsive = None if self.responsive is None else self.responsive[chosen]
        return SiteProperties(self.exclusions.among(chosen), widths, responsive)


class Planners:
    """Holds a solver's plans, for a `share` of the settings' error. They may outlive it.

    Stress needs more accuracy than forces, and probe points are another problem.
    """

    def __init__(self, settings: SolverSettings, walls: Walls | None, share: float = 1.0) -> None:
        self.settings, self.walls, self.share = settings, walls, share
        accuracy = settings.accuracy._replace(error=share * settings.accuracy.error)
        own = settings._replace(accuracy=accuracy)
        self.forces, self.probes, self.stress = Planner(own), Planner(own), Planner(own, True)
        self.last = self.forces


class _ChargedSites(NamedTuple):
    """This set-up holds for as long as the same sites are charged."""

    active: ActiveSites
    listed: ListedPairs
    overlaps: Overlaps | None
    excludes_others: bool  # than points of fixed charge


class Solver:
    """Solves one system again and again as it changes. Sites may be uncharged.

    The pairs of a `CoincidenceError` count the sites, and the points, as the caller does.
    """

    def __init__(
        self, planners: Planners, properties: SiteProperties, least_charge: float = 0.0
    ) -> None:
        self.planners, self.properties, self._least_charge = planners, properties, least_charge
        self.settings, self.walls = planners.settings, planners.walls
        self._charged: _ChargedSites | None = None
        self._cloud_pairs: list[CloudPairs] = []  # of the last evaluation

    def use_share(self, share: float) -> None:
        """Plan from now on for this share of the settings' error."""
        self.planners, self._charged = Planners(self.settings, self.walls, share), None

    def at_charges(
        self, lattice: Lattice, sites: np.ndarray, virial: bool, rounding: Rounding = USUAL_ROUNDING
    ) -> tuple[np.ndarray, np.ndarray]:
        """The field (N, 4), and the in-plane virial. Idle sites, which have no charge, get zero."""
        if not len(sites):
            return np.zeros_like(sites), np.zeros(3)
        team = team_for(self.settings.workers.threads, len(sites))
        charged, problem = self._charged, None
        if charged and charged.active.are_all and len(charged.active.mask) == len(sites):
            problem = self._problem_of(lattice, sites, rounding)
        if not (charged and problem and problem.charged_targets == len(sites)):
            if not charged or (chosen := charged.active.among(sites, team)) is None:
                charged = self._charged = self._set_up(sites)
                chosen = sites.take(charged.active.indices, axis=0)
            if not len(chosen):
                return np.zeros_like(sites), np.zeros(3)
            problem = self._problem_of(lattice, chosen, rounding)
        planners = self.planners
        planners.last = planners.stress if virial else planners.forces
        try:
            solution = planners.last.solve(problem)
            if charged.overlaps:
                workers = self.settings.workers
                self._cloud_pairs = charged.overlaps.pairs(lattice, problem.targets, workers)
            self._complete(problem, solution, charged, points_act=True)
        except CoincidenceError as error:
            raise CoincidenceError(charged.active.indices[error.pairs]) from None
        return charged.active.spread(solution.field, team), solution.virial

    def of_other_charges(self, lattice: Lattice, sites: np.ndarray, planner: Planner) -> np.ndarray:
        """Give the field of other responsive charges, up to 1 e, at the last places."""
        assert self._charged is not None
        active, threads = self._charged.active, self.settings.workers.threads
        team = team_for(threads, len(sites))
        chosen = sites if active.are_all else active.among(sites, team, must_be_same=False)
        assert chosen is not None
        problem = Problem(lattice, chosen, walls=self.walls, least_charge=1.0, threads=threads)
        self._complete(problem, solution := planner.solve(problem), self._charged, points_act=False)
        return active.spread(solution.field, team)

    def at_points(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        points: np.ndarray,
        probed: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the field at `points`, which are sites of unit charge that make no field themselves.

        If they stand for uncharged sites, `probed` lists those, rising, and exclusions apply.
        """
        charged = np.flatnonzero(sites[:, 3])
        if not len(charged) or not len(points):
            return np.zeros_like(points)
        exclusions = NO_EXCLUSIONS
        if probed is not None:
            # Each site's number as a point and as a source, or −1.
            numbers = np.full((2, len(sites)), -1)
            numbers[0, probed] = np.arange(len(probed))
            numbers[1, charged] = np.arange(len(charged))
            pairs, scales = self.properties.exclusions
            pairs = numbers[(0, 1), np.vstack((pairs, pairs[:, ::-1]))]
            kept = np.flatnonzero(pairs.min(axis=1) >= 0)
            kept = kept[np.lexsort(pairs[kept].T[::-1])]
            exclusions = Exclusions(pairs[kept], np.tile(scales, 2)[kept])
        sources = sites if len(charged) == len(sites) else sites.take(charged, axis=0)
        problem = Problem(lattice, points, sources, False, self.walls)
        widths = self.properties.widths
        if widths is not None:
            own = np.zeros(len(points)) if probed is None else widths[probed]
            widths = np.append(own, widths[charged])
        try:
            field = field_at_points(self.planners.probes, problem, exclusions, widths)
        except CoincidenceError as error:
            raise CoincidenceError(
                np.column_stack((error.pairs[:, 0], charged[error.pairs[:, 1]]))
            ) from None
        if widths is not None and widths.any():
            add_at_points(lattice, points, sources, widths, self.settings.accuracy.error, field)
        add_uniform_images(lattice, self.walls, sources, points[:, 2], field)
        return field

    def _problem_of(self, lattice: Lattice, sites: np.ndarray, rounding: Rounding) -> Problem:
        return Problem(
            lattice,
            sites,
            walls=self.walls,
            least_charge=self._least_charge,
            rounding=rounding,
            threads=self.settings.workers.threads,
        )

    def _set_up(self, sites: np.ndarray) -> _ChargedSites:
        active = ActiveSites(sites, self.properties.responsive)
        own = self.properties if active.are_all else self.properties.among(active.mask)
        error = self.planners.share * self.settings.accuracy.error
        clouds = None if own.widths is None else Overlaps(own.widths, error, self._least_charge)
        team = team_for(self.settings.workers.threads, len(own.exclusions.pairs))
        listed = ListedPairs(own.exclusions, own.widths, len(active.indices), team)
        return _ChargedSites(active, listed, clouds, own.excludes_others)

    def _complete(
        self, problem: Problem, solution: Solution, charged: _ChargedSites, points_act: bool
    ) -> None:
        """Add what the methods leave out: contacts, exclusions, clouds and uniform images.

        Unless `points_act`, the points of fixed charge are uncharged, so their exclusions add
        nothing.
        """
        lattice, sites = problem.lattice, problem.targets
        if points_act or charged.excludes_others or len(solution.contacts):
            charged.listed.add(lattice, solution)
        if charged.overlaps:
            charged.overlaps.add(self._cloud_pairs, sites, solution.field, solution.virial)
        if self.walls is not None:
            potentials = add_uniform_images(lattice, self.walls, sites, sites[:, 2], solution.field)
            solution.virial[:2] -= 0.5 * np.sum(sites[:, 3] * potentials)  # they go as 1/A


def mean_potential(
    lattice: Lattice,
    walls: Walls | None,
    sites: np.ndarray,
    widths: np.ndarray | None,
    z: np.ndarray,
) -> np.ndarray:
    """Give the mean over the plane at each height: −(2π/A) Σ q |z − z_j|, and the images."""
    sources = sites[sites[:, 3] != 0]
    field = np.zeros((len(z), 4))
    if len(sources):
        sources = sources[sources[:, 2].argsort()]
        middle = sources[len(sources) // 2, 2]
        terms = sources[:, 3], sources[:, 3] * (sources[:, 2] - middle)
        below = sources[:, 2].searchsorted(z)
        charge, moment = (2 * np.append(0.0, t.cumsum())[below] - t.sum() for t in terms)
        field[:, 0] = 2 * np.pi / lattice.area * (moment - charge * (z - middle))
        add_uniform_images(lattice, walls, sources, z, field)
    if widths is not None:
        field[:, 0] += mean_correction(lattice.area, sites, widths, z)
    return field[:, 0]


def add_uniform_images(
    lattice: Lattice, walls: Walls | None, sources: np.ndarray, z: np.ndarray, field: np.ndarray
) -> np.ndarray | float:
    """Add the images' term k = 0 to the field at the heights z, and return its potentials."""
    if walls is None:
        return 0.0
    origin, value, strength = walls.uniform_part(lattice.area, sources)
    potentials = value - strength * (z - origin)
    field[:, 0] += potentials
    field[:, 3] += strength
    return potentials
