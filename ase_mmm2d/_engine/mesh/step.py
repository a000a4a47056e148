"""One evaluation of the mesh method, which has five steps.

1. Sort the sites into a cell list.
2. Spread their charges on the grid.
3. Convolve the grid with the influence function, which turns charge into smooth potential.
4. Sum the short-range rest of 1/r over the pairs within the cutoff, in real space.
5. Gather the smooth potential and its field from the grid.

Each part of a team does steps 1, 2, 4 and 5 for its own domain, a slice of the cell along y. For
step 3 it takes some wave vectors of all domains, so the parts wait for each other around it.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.cell_list import CellList, add_to_origins
from ..._runtime.simd import LANES, Scratch
from ..._runtime.team import Arrays, Team
from ..contacts import renumbered
from ..contract import Problem, Solution
from .convolution import SPARE_ROW, Columns, Convolution
from .decomposition import Decomposition
from .fft import BACKWARD, FORWARD
from .grid import DomainGrid, GridShape, rows_of, rows_shape
from .influence import Influence
from .real_space import PairField, PairPotential
from .tuning import MeshSettings

_HEADROOM = 0.02  # for a domain's entries


class Tables(NamedTuple):
    """A plan prepares these. `own_potential` is a unit charge's smooth potential on itself."""

    settings: MeshSettings
    influence: Influence
    shape: GridShape
    pair_potential: PairPotential
    own_potential: float


@dataclasses.dataclass
class _Part:
    """One part of the team has a domain, its rows of the grid, and a share of the wave vectors."""

    cell_list: CellList
    grid: DomainGrid
    convolution: Convolution
    scratch: Scratch
    _pairs: PairField | None = None

    def pairs(self, potential: PairPotential, strains: bool = False) -> PairField:
        if self._pairs is None or self._pairs.entries is not self.cell_list.entries:
            self._pairs = PairField(self.cell_list, potential, strains, self.scratch)
        return self._pairs


class Step:
    """Holds the arrays of an evaluation.

    It serves all problems with the same `Decomposition`, so that a step builds no objects.
    """

    def __init__(
        self,
        tables: Tables,
        problem: Problem,
        decomposition: Decomposition,
        team: Team,
        scratch: Mapping[int, Scratch],
    ) -> None:
        self._tables, self.decomposition, self._team = tables, decomposition, team
        settings, shape, grid_planes = tables.settings, tables.shape, decomposition.grid_planes
        width, count = settings.in_plane.width, settings.counts[1]
        spans = list(itertools.pairwise(decomposition.borders))
        rows = [rows_of(span, problem.lattice.ly, count, width) for span in spans]
        self._rows = np.concatenate([[*np.mod(domain, count), SPARE_ROW] for domain in rows])
        # Another rank's domain has rows here too, of which only our columns are ever touched.
        precision = tables.influence.tables.dtype.type
        self._grid = scratch[0].take(
            "grid", rows_shape(shape, grid_planes, len(self._rows)), precision
        )
        self._domain_rows = np.split(self._grid, np.flatnonzero(self._rows == SPARE_ROW)[:-1] + 1)
        self._parts = {}
        for n in team.own:
            cell_list = CellList(
                problem, decomposition.layers, spans[n], settings.cutoff, scratch[n]
            )
            own_rows = rows[n].start, self._domain_rows[n]
            grid = DomainGrid(problem.lattice, shape, grid_planes, cell_list, own_rows, scratch[n])
            waves, middle = tables.influence.share(n, team.size), tables.influence.middle_plane
            columns = Columns(self._grid, self._rows, shape.counts[0], waves.start, waves.stop)
            convolution = Convolution(
                shape, middle, grid_planes, columns, problem.mutual, scratch[n]
            )
            self._parts[n] = _Part(cell_list, grid, convolution, scratch[n])

    def run(self, problem: Problem, virial: bool) -> Solution:
        team = self._team
        self._problem, self._virial = problem, virial
        team.run(self._sort_and_spread)
        team.deliver(self._charge_columns)
        self._wave_virials = team.run(self._convolve)
        team.deliver(self._potential_columns)
        results = team.map(self._sum_pairs_and_gather)

        field, strain = np.zeros((len(problem.targets), 4)), np.zeros(3)
        for origins, entries, share, _ in results:
            add_to_origins(origins, entries, field)
            strain += share
        contacts = results[0][3]
        if team.size > 1:
            contacts = np.concatenate([result[3] for result in results])
        return Solution(field, strain, contacts, problem.sites)

    def _sort_and_spread(self, number: int) -> None:
        part, problem = self._parts[number], self._problem
        part.cell_list.sort(problem, _HEADROOM)
        part.grid.spread(problem.mutual or self._virial, self._team.stop)
        part.grid.transform(FORWARD)

    def _convolve(self, number: int) -> np.ndarray:
        convolution = self._parts[number].convolution
        return convolution.apply(self._tables.influence, self._virial, self._team.stop)

    def _sum_pairs_and_gather(self, number: int) -> Arrays:
        """Give the origins of a domain's targets, their field, its virial and its contacts."""
        tables, part, stop = self._tables, self._parts[number], self._team.stop
        pairs = part.pairs(tables.pair_potential)
        strain, contacts = pairs.sum(self._virial, stop)
        part.grid.transform(BACKWARD)
        part.grid.gather(pairs.field, tables.own_potential if self._problem.mutual else 0.0, stop)

        origins, count = pairs.entries.origins, part.cell_list.target_entries
        if len(contacts):
            contacts = renumbered(contacts, origins)
        return origins[:count], pairs.field[:count], strain + self._wave_virials[number], contacts

    def _charge_columns(self, domain: int, convolver: int) -> list[np.ndarray]:
        """Give the columns p and −p of one part's domain that another part convolves."""
        indices = self._tables.influence.share(convolver, self._team.size)
        points = self._tables.shape.counts[0]
        planes = self.decomposition.grid_planes.slot_count * LANES
        mirrored = points + 1 - indices.stop, min(points + 1 - indices.start, points)
        spans = (indices.start, indices.stop), mirrored
        return [self._domain_rows[domain][:-1, a * planes : b * planes] for a, b in spans if a < b]

    def _potential_columns(self, convolver: int, domain: int) -> list[np.ndarray]:
        """The same columns travel back once they hold the potential."""
        return self._charge_columns(domain, convolver)


class StrainStep(Step):
    """Gives dφ/dε for xx, yy and xy in place of the electric field. Its team has one part.

    A strain leaves each site at its place on the grid, so only the influence changes.
    """

    def run(self, problem: Problem, virial: bool) -> Solution:
        part, stop = self._parts[0], self._team.stop
        self._problem, self._virial = problem, False
        self._sort_and_spread(0)
        pairs = part.pairs(self._tables.pair_potential, strains=True)
        _, contacts = pairs.sum(False, stop)
        charges = self._grid.copy()
        for column, influence in enumerate(self._tables.influence.by_strain, 1):
            self._grid[:] = charges
            part.convolution.apply(influence, False, stop)
            part.grid.transform(BACKWARD)
            gathered = np.zeros_like(pairs.field)
            part.grid.gather(gathered, 0.0, stop)
            pairs.field[:, column] += gathered[:, 0]
        origins, count = pairs.entries.origins, part.cell_list.target_entries
        field = np.zeros((len(problem.targets), 4))
        add_to_origins(origins[:count], pairs.field[:count], field)
        return Solution(field, np.zeros(3), renumbered(contacts, origins), problem.sites)
