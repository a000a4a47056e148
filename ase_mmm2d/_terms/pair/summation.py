"""Pair potentials, summed over kept lists of neighbours."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._geometry.lattice import COINCIDENT
from ..._geometry.neighbours.cell_list import add_to_origins
from ..._geometry.neighbours.neighbour_list import ListedDomain, NeighbourList, PairSelection
from ..._geometry.neighbours.pair_loop import WORK_SHAPE
from ..._geometry.neighbours.search import GROUP, LONGEST_SINGLE_CUTOFF
from ..._runtime.errors import SlabError
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import Precision, item
from ..._runtime.team import Arrays, Slices, Workers
from ..bound import Configuration, Finish, TermSums
from .curves import COLUMNS, CurveTable, parts_in_use
from .potential import Curve
from .tile_sum import IN_PLANE, OUT_OF_PLANE, TileJob, sum_tiles

_ROUNDING = 1.5e-7  # of a distance in single precision, with a margin
_LARGEST_EXPONENT = 80  # of e; singles overflow soon after
_FURTHEST_HEIGHT = 1e7  # Å, that fixed-point coordinates take
_LEAST_ALLOWED = 2e-6  # eV/Å
_FEW_SITES = 256  # they gain nothing from it
_BLOCKS_IN_A_SLICE = 2048  # after which a thread may turn to more urgent work


class PairPotentials:
    """These are a pair term's tables. The selection's `rows` index the `curves`."""

    def __init__(self, name: str, selection: PairSelection, curves: list[Curve]) -> None:
        self.name, self.selection, self.curves = name, selection, curves
        scales = selection.exclusions.scales
        self.parts_in_use = *parts_in_use(curves), bool(np.any(scales * (1 - scales))) or None
        self.tables: dict[type, CurveTable] = {np.float64: CurveTable.of(curves, np.float64)}
        potentials = [curve.potential for curve in curves]
        exponents = [abs(potential.unit_distance) * potential.rate for potential in potentials]
        if (
            not len(self.tables[np.float64].pieces)
            and selection.cutoff < LONGEST_SINGLE_CUTOFF
            and np.abs(potentials).max() < 1e20
            and max(exponents) < _LARGEST_EXPONENT
        ):
            self.tables[np.float32] = CurveTable.of(curves, np.float32)


class PairSum:
    """Sums the potentials over a neighbour list, in single precision where the tolerance allows."""

    def __init__(self, potentials: PairPotentials, selection: PairSelection) -> None:
        self._potentials, self.neighbour_list = potentials, NeighbourList(selection)
        self._sum_tiles = {precision: pinned(sum_tiles) for precision in potentials.tables}
        self._rounding = 0.0  # the RMS force error of single precision, as last estimated

    def start(self, configuration: Configuration, workers: Workers) -> Finish:
        precision = np.float32 if self._may_be_single(configuration) else np.float64
        parts = self._start(configuration, workers, precision)

        def finish(sums: TermSums) -> float:
            results = parts()
            squares, jumps = map(sum, zip(*[result[2].tolist() for result in results], strict=True))
            rounding = _ROUNDING * math.sqrt(2 * squares / len(configuration.sites))
            error = math.hypot(rounding, math.sqrt(4 * jumps / len(configuration.sites)))
            is_near = self.neighbour_list.furthest_height < _FURTHEST_HEIGHT
            if precision is np.float32 and not (
                error <= configuration.allowed_rounding and is_near
            ):
                results = self._start(configuration, workers, np.float64)()
            self._rounding = rounding
            energy = 0.0
            for origins, entries, _, moments, *virials in results:
                energy += add_to_origins(origins, entries.reshape(-1, 4), sums.per_site)
                if configuration.wants_virial:
                    sums.virial[:] -= moments
                if virials:
                    _fold_virials(origins, virials[0], virials[1], sums.site_virials)
            return energy

        return finish

    def _may_be_single(self, configuration: Configuration) -> bool:
        """Judge by the last step's rounding. The virial would magnify it, so it takes doubles."""
        return (
            configuration.allowed_rounding >= max(_LEAST_ALLOWED, 1.2 * self._rounding)
            and np.float32 in self._potentials.tables
            and len(configuration.sites) >= _FEW_SITES
            and not configuration.wants_virial
        )

    def _start(
        self, configuration: Configuration, workers: Workers, precision: Precision
    ) -> Callable[[], list[Arrays]]:
        lattice, sites = configuration.lattice, configuration.sites
        task = functools.partial(self._sum_part, configuration, workers.threads > 1)
        return self.neighbour_list.start(lattice, sites, workers, task, precision)

    def _sum_part(
        self, configuration: Configuration, in_slices: bool, part: ListedDomain, stop: np.ndarray
    ) -> Slices:
        """Sum the pairs of one domain, pausing between slices of the work.

        It gives the entries' origins, their sums, the two estimates of rounding, the moments Σ r ⊗
        F, and the virials of each site if those are wanted.
        """
        precision = part.sums.dtype.type
        work = part.scratch.take("tiles", WORK_SHAPE, precision)
        curves = part.scratch.take("curves", (GROUP, COLUMNS), precision)
        table, in_use = self._potentials.tables[precision], self._potentials.parts_in_use
        count = len(part.blocks.groups)
        slices = 1 + in_slices * len(part.blocks.scales) // _BLOCKS_IN_A_SLICE
        squares = jumps = 0.0
        for n in range(slices):
            if n:
                yield
            span = count * n // slices, count * (n + 1) // slices
            job = TileJob(part.blocks, *span, part.sites, part.sums, work, curves, stop)
            i, j, more_squares, more_jumps = self._sum_tiles[precision](job, None, table, *in_use)
            if i >= 0:
                raise self._too_close(part, i, j)
            squares, jumps = squares + more_squares, jumps + more_jumps
        moments = np.zeros((3, 3))
        if configuration.wants_virial:
            add_moments(part.sites, part.sums, len(part.origins), moments)
        virials = []
        for which in (IN_PLANE, OUT_OF_PLANE) if configuration.wants_site_virials else ():
            virials.append(np.zeros_like(part.sums))
            sum_tiles(job._replace(first=0, sums=virials[-1]), which, table, *in_use)
        return part.origins, part.sums, np.array((squares, jumps)), moments, *virials

    def _too_close(self, part: ListedDomain, i: int, j: int) -> SlabError:
        sites, kinds = part.sites.reshape(-1, 4), part.blocks.kinds
        least = self._potentials.curves[part.blocks.rows[kinds[i], kinds[j]]].potential.least
        first, second = sorted(part.origins[[i, j]])
        fault = (
            f"below the start of its table at {least:g} Å. Extend the table, or check the time step"
        )
        if least < COINCIDENT:
            fault = "where the force has no value. Move them apart, or list the pair in exclusions"
        distance = np.linalg.norm(sites[i, :3] - sites[j, :3])
        name = self._potentials.name
        return SlabError(f"{name}: atoms {first} and {second} are {distance:.4g} Å apart, {fault}.")


@kernel
def add_moments(sites: np.ndarray, sums: np.ndarray, count: int, moments: np.ndarray) -> None:
    """moments = Σ r ⊗ F over the entries, images included, which is −dE/dε."""
    xx = yy = zz = xy = xz = yz = 0.0
    for n in range(0, 4 * count, 4):
        x, y, z = item(sites, n), item(sites, n + 1), item(sites, n + 2)
        fx, fy, fz = item(sums, n + 1), item(sums, n + 2), item(sums, n + 3)
        xx, yy, zz = xx + x * fx, yy + y * fy, zz + z * fz
        xy, xz, yz = xy + x * fy, xz + x * fz, yz + y * fz
    for n, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
        moments[n // 3, n % 3] = value


@kernel
def _fold_virials(
    origins: np.ndarray, in_plane: np.ndarray, others: np.ndarray, site_virials: np.ndarray
) -> None:
    """Add each entry's virial, as `sum_tiles` gives it, to the site that it stands for."""
    for n in range(len(origins)):
        xx, yy, xy = in_plane[4 * n + 1], in_plane[4 * n + 2], in_plane[4 * n + 3]
        zz, xz, yz = others[4 * n + 1], others[4 * n + 2], others[4 * n + 3]
        for c, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
            site_virials[origins[n], c // 3, c % 3] += value
