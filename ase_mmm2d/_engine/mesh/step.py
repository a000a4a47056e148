"""One evaluation of the mesh method, which has five steps.

1. Sort the sites into a cell list.
2. Spread their charges on the grid.
3. Convolve the grid with the influence function, which turns charge into smooth potential.
4. Sum the short-range rest of 1/r over the pairs within the cutoff, in real space.
5. Gather the smooth potential and its field from the grid.

Each part of a team does steps 1, 2, 4 and 5 for its own domain, a slice of the cell along y. For
step 3 it takes some wave vectors of all domains, so the parts wait for each other around it.
The calls of each part are bound once, so an evaluation takes no Python for it.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.cell_list import NEEDED, TALLY, CellList, likely_room, runs_in, send
from ..._geometry.neighbours.outboxes import Outboxes
from ..._geometry.neighbours.staging import StagedSites
from ..._runtime.chains import Call, Chains, make_calls
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import LANES, Scratch, aligned_zeros
from ..._runtime.team import Team
from ..contacts import NO_CONTACTS, ContactLog, most_contacts, some_of_too_many
from ..contract import Problem, Solution
from .convolution import SPARE_ROW, Columns, Convolution
from .decomposition import Decomposition
from .fft import BACKWARD, FORWARD
from .grid import DomainGrid, GridShape, rows_of, rows_shape
from .influence import Influence
from .real_space import PairField, PairPotential
from .tuning import MeshSettings

_HEADROOM = 1.05  # for a domain's entries
_CONTACTS = 8  # the place of their count in a domain's tally


class Tables(NamedTuple):
    """A plan prepares these. `own_potential` is a unit charge's smooth potential on itself."""

    settings: MeshSettings
    influence: Influence
    shape: GridShape
    pair_potential: PairPotential
    own_potential: float


class _Domain(NamedTuple):
    """One part of the team has a domain, its rows of the grid, and a share of the wave vectors."""

    cell_list: CellList
    grid: DomainGrid
    convolution: Convolution
    scratch: Scratch


class Step:
    """Holds the arrays of an evaluation.

    It serves all problems with the same `Decomposition`, so that a step builds no objects.
    """

    _OF_STRAINS = False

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
        self._tallies = aligned_zeros((team.size, TALLY)).view(np.int64)
        self._virials = aligned_zeros((team.size, 2, LANES))  # of the waves, and of the pairs
        self._room = likely_room(problem, settings.cutoff, team.size)  # for a domain's entries
        self._log_room, self._scratch = len(problem.targets) // team.size + 64, scratch[-1]
        self._staged: StagedSites | None = None  # that the calls are bound to
        self._domains = {}
        for n in team.own:
            cell_list = CellList(
                problem,
                decomposition.layers,
                spans[n],
                settings.cutoff,
                scratch[n],
                self._tallies[n],
            )
            own_rows = rows[n].start, self._domain_rows[n]
            grid = DomainGrid(problem.lattice, shape, grid_planes, cell_list, own_rows, scratch[n])
            waves, middle = tables.influence.share(n, team.size), tables.influence.middle_plane
            columns = Columns(self._grid, self._rows, shape.counts[0], waves.start, waves.stop)
            convolution = Convolution(
                shape, middle, grid_planes, columns, problem.mutual, scratch[n]
            )
            self._domains[n] = _Domain(cell_list, grid, convolution, scratch[n])

    def run(self, problem: Problem, staged: StagedSites, virial: bool) -> Solution:
        """Evaluate the staged sites. A step is asked for the `virial` always, or never."""
        team, most = self._team, most_contacts(len(problem.sites))
        while True:
            if staged is not self._staged:
                team.together(lambda: self._bind(problem, staged, virial))
            self._evaluate()
            team.share_rows(self._tallies)
            entries, contacts = _most_needed(self._tallies)
            if entries > self._room:
                self._room, self._staged = int(_HEADROOM * entries), None
            elif contacts > self._log_room < most:
                self._log_room, self._staged = min(8 * self._log_room, most), None
            else:
                break
        field, strain = np.empty((len(problem.targets), 4)), np.zeros(3)
        self._outboxes.collect(field, problem.team, is_blank=True)
        if virial:
            team.share_rows(self._virials)
            strain += np.einsum("pkc->c", self._virials)[:3]
        return Solution(field, strain, self._contacts() if contacts else NO_CONTACTS, problem.sites)

    def _evaluate(self) -> None:
        team = self._team
        team.run_chains(self._sort_and_spread)
        team.deliver(self._charge_columns)
        team.run_chains(self._convolve)
        team.deliver(self._potential_columns)
        team.run_chains(self._sum_pairs_and_gather)

    def _bind(self, problem: Problem, staged: StagedSites, virial: bool) -> None:
        tables, team, stop, scratch = self._tables, self._team, self._team.stop, self._scratch
        runs = runs_in(problem.lattice, tables.settings.cutoff)
        self._outboxes = Outboxes(team, self._room, runs, self._grid.dtype.type, scratch)
        self._logs = scratch.take("contacts", (team.size, self._log_room, 2), np.int64)
        first, second, third = {}, {}, {}
        for n, (cell_list, grid, convolution, own_scratch) in self._domains.items():
            cell_list.make_room(self._room)
            pairs = PairField(cell_list, tables.pair_potential, self._OF_STRAINS, own_scratch)
            log = ContactLog(self._logs[n], self._tallies[n, _CONTACTS:])
            first[n] = [
                *cell_list.sorting(staged),
                grid.spreading(problem.mutual or virial, stop),
                grid.transforming(FORWARD),
            ]
            second[n] = [
                convolution.convolving(tables.influence, virial, self._virials[n, 0], stop)
            ]
            sent = cell_list.picks, cell_list.bins, cell_list.entries.origins, pairs.field
            third[n] = [
                *pairs.summing(virial, self._virials[n, 1], log, stop),
                *self._gathering(grid, pairs.field, problem.mutual),
                (pinned(send), *sent, self._outboxes[n]),
            ]
        self._sort_and_spread, self._convolve = Chains(first), Chains(second)
        self._sum_pairs_and_gather, self._staged = Chains(third), staged

    def _gathering(self, grid: DomainGrid, field: np.ndarray, is_mutual: bool) -> list[Call]:
        own_potential = self._tables.own_potential if is_mutual else 0.0
        return [grid.transforming(BACKWARD), grid.gathering(field, own_potential, self._team.stop)]

    def _contacts(self) -> np.ndarray:
        counts = self._tallies[:, _CONTACTS].tolist()
        self._team.share_rows(self._logs)
        contacts = np.concatenate([log[:n] for log, n in zip(self._logs, counts, strict=True)])
        return some_of_too_many(contacts) if max(counts) > self._log_room else contacts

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


@pinned
@kernel
def _most_needed(tallies: np.ndarray) -> tuple[int, int]:
    """Give the most entries and the most contacts of any domain."""
    entries = contacts = 0
    for n in range(len(tallies)):
        entries, contacts = max(entries, tallies[n, NEEDED]), max(contacts, tallies[n, _CONTACTS])
    return entries, contacts


class StrainStep(Step):
    """Gives dφ/dε for xx, yy and xy in place of the electric field. Its team has one part.

    A strain leaves each site at its place on the grid, so only the influence changes.
    """

    _OF_STRAINS = True

    def _gathering(self, grid: DomainGrid, field: np.ndarray, is_mutual: bool) -> list[Call]:
        self._field = field
        return []

    def _evaluate(self) -> None:
        (_, grid, convolution, _), stop = self._domains[0], self._team.stop
        *summing, sending = self._sum_pairs_and_gather.calls[0]
        self._team.run(lambda _: make_calls([*self._sort_and_spread.calls[0], *summing]))
        charges = self._grid.copy()
        for column, influence in enumerate(self._tables.influence.by_strain, 1):
            self._grid[:], gathered = charges, np.zeros_like(self._field)
            convolving = convolution.convolving(influence, False, self._virials[0, 0], stop)
            make_calls([convolving, *super()._gathering(grid, gathered, False)])
            self._field[column::4] += gathered[::4]
        make_calls([sending])
