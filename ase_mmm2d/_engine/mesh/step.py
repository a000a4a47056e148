"""One evaluation of the mesh method, shared among the parts of a team."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.layers import find_layers, strip_borders
from ..._geometry.neighbours.strip import Strip, add_to_origins
from ..._runtime.simd import LANES, Scratch
from ..._runtime.team import Arrays, Team
from ..contract import Problem, Solution
from .convolution import convolve
from .grid import GridShape, StripGrid, rows_of, rows_shape
from .influence import Influence
from .layout import Layout
from .real_space import PairPotential, sum_pairs
from .tuning import MeshSettings
from .window import Window


class Tables(NamedTuple):
    """What a plan has prepared. `own_potential` is a unit charge's smooth potential on itself."""

    settings: MeshSettings
    window: Window
    influence: Influence
    shape: GridShape
    pair_potential: PairPotential
    own_potential: float


class Step:
    """Each part takes a strip, then some wave vectors of all strips, then its strip again."""

    def __init__(
        self,
        tables: Tables,
        problem: Problem,
        heights: tuple[float, float],
        virial: bool,
        team: Team,
        scratch: Mapping[int, Scratch],
    ) -> None:
        self._tables, self._problem, self._virial, self._team = tables, problem, virial, team
        self._scratch = [scratch[part] for part in range(team.size)]
        settings = tables.settings
        self._layout = Layout(problem, heights, settings.spacing, settings.width)
        self._layers = find_layers(problem, settings.cutoff, 1)
        self._spans = list(itertools.pairwise(strip_borders(problem, team.size)))
        # Another rank's strip has an array here too, of which only our columns are ever touched.
        self._grids = []
        for span, part_scratch in zip(self._spans, self._scratch, strict=True):
            first, rows = rows_of(span, problem.lattice.ly, settings.counts[1], settings.width)
            shape = rows_shape(tables.shape, self._layout, rows)
            self._grids.append(
                (first, part_scratch.take("grid", shape, tables.influence.tables.dtype.type))
            )

    def run(self) -> Solution:
        team, problem = self._team, self._problem
        self._strips = team.run(self._spread)
        team.deliver(self._columns)
        self._wave_strains = team.run(self._convolve)
        team.deliver(lambda waves, strip: self._columns(strip, waves))
        results = team.map(self._pair_and_gather)

        field, strain = np.zeros((len(problem.targets), 4)), np.zeros(3)
        for origins, entries, share, _ in results:
            add_to_origins(origins, entries, field)
            strain += share
        contacts = results[0][3] if team.size == 1 else np.concatenate([it[3] for it in results])
        return Solution(field, strain, contacts, problem.sites)

    def _spread(self, part: int) -> tuple[Strip, StripGrid]:
        tables, problem, scratch = self._tables, self._problem, self._scratch[part]
        strip = Strip(problem, self._layers, self._spans[part], tables.settings.cutoff, scratch)
        grid = StripGrid(
            problem.lattice, tables.shape, tables.window, self._layout,
            strip, self._grids[part], scratch,
        )  # fmt: skip
        grid.spread_and_transform(problem.mutual or self._virial, self._team.stop)
        return strip, grid

    def _columns(self, strip: int, waves: int) -> list[np.ndarray]:
        """The columns p and −p of one part's strip that fall to another part."""
        indices = self._tables.influence.share(waves, self._team.size)
        points, planes = self._tables.shape.counts[0], self._layout.slot_count * LANES
        mirrored = points + 1 - indices.stop, min(points + 1 - indices.start, points)
        spans = (indices.start, indices.stop), mirrored
        return [self._grids[strip][1][:, a * planes : b * planes] for a, b in spans if a < b]

    def _convolve(self, part: int) -> np.ndarray:
        influence = self._tables.influence
        return convolve(
            self._tables.shape, influence, self._layout, self._grids,
            influence.share(part, self._team.size), self._problem.mutual, self._virial,
            self._scratch[part], self._team.stop,
        )  # fmt: skip

    def _pair_and_gather(self, part: int) -> Arrays:
        tables = self._tables
        mutual = self._problem.mutual
        strip, grid = self._strips[part]
        entries, strain, contacts = sum_pairs(
            strip, tables.pair_potential, self._virial, self._scratch[part], self._team.stop
        )
        own_potential = tables.own_potential if mutual else 0.0
        grid.transform_and_gather(entries, own_potential, self._team.stop)
        if len(contacts):
            contacts = np.where(contacts < 0, contacts, strip.entries.origins[contacts])
        count = strip.target_entries
        return (
            strip.entries.origins[:count],
            entries[:count],
            strain + self._wave_strains[part],
            contacts,
        )


class StrainStep(Step):
    """Gives dφ/dε for xx, yy and xy in place of the electric field. Its team has one part.

    A strain leaves each site at its place on the grid, so only the influence changes.
    """

    def run(self) -> Solution:
        tables, scratch, stop = self._tables, self._scratch[0], self._team.stop
        strip, grid = self._spread(0)
        entries, _, contacts = sum_pairs(strip, tables.pair_potential, False, scratch, stop, True)
        charges = grid.values.copy()
        for column, influence in enumerate(tables.influence.by_strain, 1):
            grid.values[:] = charges
            waves = influence.share(0, 1)
            convolve(
                tables.shape,
                influence,
                self._layout,
                self._grids,
                waves,
                True,
                False,
                scratch,
                stop,
            )
            gathered = np.zeros_like(entries)
            grid.transform_and_gather(gathered, 0.0, stop)
            entries[:, column] += gathered[:, 0]

        origins, count = strip.entries.origins, strip.target_entries
        field = np.zeros((len(self._problem.targets), 4))
        add_to_origins(origins[:count], entries[:count], field)
        contacts = np.where(contacts < 0, contacts, origins[contacts])
        return Solution(field, np.zeros(3), contacts, self._problem.sites)
