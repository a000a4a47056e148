"""One evaluation of the mesh method, shared among the parts of a team."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.cell_list import CellList, add_to_origins
from ..._runtime.simd import LANES, Scratch
from ..._runtime.team import Arrays, Team
from ..contract import Problem, Solution
from .convolution import SPARE_ROW, Columns, Convolution
from .decomposition import Decomposition
from .grid import DomainGrid, GridShape, rows_of, rows_shape
from .influence import Influence
from .real_space import PairField, PairPotential
from .tuning import MeshSettings

_HEADROOM = 0.02  # for a domain's entries


class Tables(NamedTuple):
    """What a plan has prepared. `own_potential` is a unit charge's smooth potential on itself."""

    settings: MeshSettings
    influence: Influence
    shape: GridShape
    pair_potential: PairPotential
    own_potential: float


class _MeshDomain:
    """One domain, its rows of the grid, and a share of the wave vectors."""

    def __init__(
        self, cell_list: CellList, grid: DomainGrid, convolution: Convolution, scratch: Scratch
    ) -> None:
        self.cell_list, self.grid, self.convolution, self._scratch = (
            cell_list,
            grid,
            convolution,
            scratch,
        )
        self._pairs: PairField | None = None

    def pairs(self, potential: PairPotential, strains: bool = False) -> PairField:
        if self._pairs is None or self._pairs.entries is not self.cell_list.entries:
            self._pairs = PairField(self.cell_list, potential, strains, self._scratch)
        return self._pairs


class Step:
    """Each part takes a domain, then some wave vectors of all domains, then its domain again.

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
        width = settings.in_plane.width
        spans = list(itertools.pairwise(decomposition.borders))
        rows = [rows_of(it, problem.lattice.ly, settings.counts[1], width) for it in spans]
        self._rows = np.concatenate([[*np.mod(it, settings.counts[1]), SPARE_ROW] for it in rows])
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
            self._parts[n] = _MeshDomain(cell_list, grid, convolution, scratch[n])

    def run(self, problem: Problem, virial: bool) -> Solution:
        team = self._team
        self._problem, self._virial = problem, virial
        team.run(self._spread)
        team.deliver(self._columns)
        self._wave_strains = team.run(self._convolve)
        team.deliver(lambda waves, domain: self._columns(domain, waves))
        results = team.map(self._pair_and_gather)

        field, strain = np.zeros((len(problem.targets), 4)), np.zeros(3)
        for origins, entries, share, _ in results:
            add_to_origins(origins, entries, field)
            strain += share
        contacts = results[0][3] if team.size == 1 else np.concatenate([it[3] for it in results])
        return Solution(field, strain, contacts, problem.sites)

    def _spread(self, number: int) -> None:
        part, problem = self._parts[number], self._problem
        part.cell_list.sort(problem, _HEADROOM)
        part.grid.spread_and_transform(problem.mutual or self._virial, self._team.stop)

    def _columns(self, domain: int, waves: int) -> list[np.ndarray]:
        """The columns p and −p of one part's domain that fall to another part."""
        indices = self._tables.influence.share(waves, self._team.size)
        points, planes = (
            self._tables.shape.counts[0],
            self.decomposition.grid_planes.slot_count * LANES,
        )
        mirrored = points + 1 - indices.stop, min(points + 1 - indices.start, points)
        spans = (indices.start, indices.stop), mirrored
        return [self._domain_rows[domain][:-1, a * planes : b * planes] for a, b in spans if a < b]

    def _convolve(self, number: int) -> np.ndarray:
        convolution = self._parts[number].convolution
        return convolution.apply(self._tables.influence, self._virial, self._team.stop)

    def _pair_and_gather(self, number: int) -> Arrays:
        tables, part = self._tables, self._parts[number]
        pairs = part.pairs(tables.pair_potential)
        strain, contacts = pairs.sum(self._virial, self._team.stop)
        own_potential = tables.own_potential if self._problem.mutual else 0.0
        part.grid.transform_and_gather(pairs.field, own_potential, self._team.stop)
        origins, count = pairs.entries.origins, part.cell_list.target_entries
        if len(contacts):
            contacts = np.where(contacts < 0, contacts, origins[contacts])
        return origins[:count], pairs.field[:count], strain + self._wave_strains[number], contacts


class StrainStep(Step):
    """Gives dφ/dε for xx, yy and xy in place of the electric field. Its team has one part.

    A strain leaves each site at its place on the grid, so only the influence changes.
    """

    def run(self, problem: Problem, virial: bool) -> Solution:
        part, stop = self._parts[0], self._team.stop
        self._problem, self._virial = problem, False
        self._spread(0)
        pairs = part.pairs(self._tables.pair_potential, strains=True)
        _, contacts = pairs.sum(False, stop)
        charges = self._grid.copy()
        for column, influence in enumerate(self._tables.influence.by_strain, 1):
            self._grid[:] = charges
            part.convolution.apply(influence, False, stop)
            gathered = np.zeros_like(pairs.field)
            part.grid.transform_and_gather(gathered, 0.0, stop)
            pairs.field[:, column] += gathered[:, 0]

        origins, count = pairs.entries.origins, part.cell_list.target_entries
        field = np.zeros((len(problem.targets), 4))
        add_to_origins(origins[:count], pairs.field[:count], field)
        contacts = np.where(contacts < 0, contacts, origins[contacts])
        return Solution(field, np.zeros(3), contacts, problem.sites)
