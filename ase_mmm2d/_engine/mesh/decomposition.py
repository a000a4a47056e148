"""Where a problem's sites are, as far as the arrays of a step depend on it."""

from ..._geometry.neighbours.layers import domain_borders, find_layers
from ..contract import Problem
from .planes import GridPlanes
from .tuning import MeshSettings

_MOST_REUSES = 128  # after which the domains are balanced again, and empty planes dropped


class Decomposition:
    """One step serves all problems with an equal `key`. `heights` leave the images out."""

    def __init__(
        self, problem: Problem, heights: tuple[float, float], settings: MeshSettings, domains: int
    ) -> None:
        self.grid_planes = grid_planes = GridPlanes(
            problem, heights, settings.spacing, settings.along_z.width
        )
        self.layers = layers = find_layers(problem, settings.cutoff)
        self.borders = domain_borders(problem, domains)
        self.key = (
            (problem.mutual, grid_planes.on_grid, bool(len(problem.sources))),
            (grid_planes.first_plane, grid_planes.target_slots, grid_planes.blocks.tobytes()),
            (layers.bottom, layers.height, layers.stored.tobytes()),
            self.borders,
        )
        self._targets = len(problem.targets)
        self._reuses_left = 0 if len(problem.sources) else _MOST_REUSES
        floors, ceilings = zip(grid_planes.unbroken_range, layers.unbroken_range, strict=True)
        self._floor, self._ceiling = max(floors), min(ceilings)

    def still_holds(self, problem: Problem) -> bool:
        """If the heights alone show it, which spares a look at each site."""
        self._reuses_left -= 1
        lowest, highest = problem.heights
        return (
            self._reuses_left >= 0
            and len(problem.sites) == len(problem.targets) == self._targets
            and self._floor < lowest <= highest < self._ceiling
        )
