"""The field at points that carry no charge."""

import numpy as np

from .._geometry.exclusions import Exclusions
from .contract import Problem
from .listed_pairs import ListedPairs
from .mmm2d.remote import remote_field
from .planner import Planner, SolverSettings
from .refusals import CoincidenceError

# Points this many cell lengths from the sources need some 800, 15 and no waves of the far formula,
# whatever the cell's size. So no method has to span the empty space to them.
_REMOTE_BANDS = np.array([0.125, 1.0, 8.0])
_CHEAP_GAP = 25.0  # Å of empty space that a method spans for less than those 800 waves


def field_at_points(
    planner: Planner, problem: Problem, exclusions: Exclusions, widths: np.ndarray | None
) -> np.ndarray:
    """Give the field at targets of unit charge, without the images' term k = 0.

    The pairs of `exclusions`, and those of a `CoincidenceError`, are (point, source). `widths`,
    if there are clouds, serve for these pairs and for contacts.
    """
    lattice, points, sources = problem.lattice, problem.targets, problem.sources
    z = points[:, 2]
    heights = sources[:, 2].copy()
    distances = np.maximum(heights.min() - z, z - heights.max())
    least = max(_REMOTE_BANDS[0] * lattice.ly, min(_CHEAP_GAP, lattice.ly))
    if distances.max() <= least:
        return _nearby(planner, problem, exclusions, np.arange(len(points)), widths)
    edges = np.append(least, _REMOTE_BANDS[1:] * lattice.ly)
    bands = edges.searchsorted(distances)
    bands[exclusions.pairs[:, 0]] = 0
    field = np.zeros_like(points)
    for band in np.flatnonzero(np.bincount(bands)):
        members = np.flatnonzero(bands == band)
        part = Problem(lattice, points.take(members, axis=0), sources, False, problem.walls)
        if band:
            field[members] = _remote(part, edges[band - 1], planner.settings)
        else:
            own = None if widths is None else np.append(widths[members], widths[len(points) :])
            field[members] = _nearby(planner, part, exclusions, members, own)
    return field


def _nearby(
    planner: Planner,
    problem: Problem,
    exclusions: Exclusions,
    members: np.ndarray,
    widths: np.ndarray | None,
) -> np.ndarray:
    """Solve for the points near the sources. `members` are their numbers among all points."""
    solution = planner.solve(problem)
    if len(exclusions.pairs):
        point, source = exclusions.pairs.T
        pairs = np.column_stack((members.searchsorted(point), len(members) + source))
        exclusions = Exclusions(pairs, exclusions.scales)
    try:
        if len(exclusions.pairs) or len(solution.contacts):
            ListedPairs(exclusions, widths, len(members)).add(problem.lattice, solution)
    except CoincidenceError as error:
        # A point on a wall can only be as near to an image as it is to the charge.
        point, source = error.pairs[error.pairs[:, 1] < len(problem.sites)].T
        raise CoincidenceError(np.column_stack((members[point], source - len(members)))) from None
    return solution.field


def _remote(problem: Problem, distance: float, settings: SolverSettings) -> np.ndarray:
    lattice, walls, sources = problem.lattice, problem.walls, problem.sources
    error = settings.accuracy.error / 2  # the sources and their images share it
    field, _ = remote_field(problem, distance, error, None, False, settings.workers)
    if walls is not None and len(rungs := walls.remote_rungs(sources, problem.heights, 0.0)):
        # No image is nearer to a point between the walls than its charge is.
        images = Problem(lattice, problem.targets, rungs, False)
        field += remote_field(images, distance, error, walls, False, settings.workers)[0]
    return field
