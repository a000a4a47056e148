"""Where a problem's sites are, as far as the arrays of a step depend on it."""

from ..._geometry.neighbours.layers import find_layers, strip_borders
from ..contract import Problem
from .layout import Layout
from .tuning import MeshSettings

_MOST_REUSES = 128  # after which the strips are balanced again, and empty planes dropped


class Placing:
    """One step serves all problems with an equal `key`. `heights` leave the images out."""

    def __init__(
        self, problem: Problem, heights: tuple[float, float], settings: MeshSettings, strips: int
    ) -> None:
        self.layout = layout = Layout(problem, heights, settings.spacing, settings.along_z.width)
        self.layers = layers = find_layers(problem, settings.cutoff, 1)
        self.borders = strip_borders(problem, strips)
        self.key = (
            (problem.mutual, layout.on_grid, bool(len(problem.sources))),
            (layout.first_plane, layout.target_slots, layout.blocks.tobytes()),
            (layers.bottom, layers.height, layers.stored.tobytes()),
            self.borders,
        )
        self._targets = len(problem.targets)
        self._reuses_left = 0 if len(problem.sources) else _MOST_REUSES
        floors, ceilings = zip(layout.unbroken_range, layers.unbroken_range, strict=True)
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
