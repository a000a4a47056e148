"""Chooses the cutoff, the grid and the window from the tolerance and a cost model."""

import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.simd import LANES
from ..contract import Problem
from ..refusals import AccuracyError
from .density import DensitySurvey, LocalDensity
from .ewald_splitting import edge_value
from .fft import fast_length
from .window import GREATEST_BANDWIDTH, OVERSAMPLINGS, Resolution

# The estimate is for random charges. Crystals can exceed it severalfold, hence the margins: a
# plan is made with the first, and kept until the second is used up.
PLANNED_MARGIN, LEAST_MARGIN = 6.0, 4.5
LONGEST_CUTOFF = 2**0.4  # over the size of the survey's boxes
_LEAST_BANDWIDTH, _GREATEST_BANDWIDTH = 4.0, 32.5


class MeshWork(NamedTuple):
    """This counts what one evaluation does. `SECONDS` holds the time of each item."""

    calls: float
    sites: float
    entries: float
    rows_searched: float
    pairs: float
    pair_powers: float
    window_vectors: float
    grid_points: float
    plane_pairs: float


# Fitted by benchmarks/cost_model.py. Only the ratios matter.
SECONDS = MeshWork(6e-5, 4e-8, 1e-8, 4e-9, 3.3e-9, 5.8e-11, 1.8e-9, 3.5e-9, 1.4e-10)
# Empty heights cost nothing in a step, but their table must be made. This is a 50th of that.
_PER_EMPTY_TABLE_ENTRY = 5e-10


def least_seconds(problem: Problem) -> float:
    """No settings are cheaper than this."""
    return SECONDS.calls + (SECONDS.sites + SECONDS.entries + 22 * SECONDS.window_vectors) * len(
        problem.sites
    )


class MeshSettings(NamedTuple):
    """`counts` are the grid's points along a and b, and `box` the size of the survey's boxes.

    Along z a window fills a vector at no cost. So it may be wider there, and the planes fewer.
    """

    cutoff: float
    bandwidth: float
    in_plane: Resolution
    along_z: Resolution
    counts: tuple[int, int]
    box: float

    @property
    def band(self) -> float:
        """The greatest wave number."""
        return self.bandwidth / self.cutoff

    @property
    def spacing(self) -> float:
        """The planes are this far apart."""
        return math.pi / (self.along_z.oversampling * self.band)

    def lags(self, thickness: float) -> int:
        """Count how many planes the influence must reach for sites of this thickness."""
        return math.ceil((thickness + self.cutoff) / self.spacing) + self.along_z.width + 2 * LANES

    def thickest(self, lags: int) -> float:
        """Give the greatest thickness that an influence of so many `lags` spans."""
        return (lags - self.along_z.width - 2 * LANES) * self.spacing - self.cutoff

    def lags_with_headroom(self, thickness: float) -> int:
        return fast_length(self.lags(1.5 * thickness + self.cutoff))

    def resolves(self, lattice: Lattice) -> bool:
        """Tell whether the grid is still fine enough; the window bears a hundredth more."""
        needed = _points_needed(lattice, self.in_plane.oversampling * self.band / 1.01)
        return needed[0] <= self.counts[0] and needed[1] <= self.counts[1]


class Choice(NamedTuple):
    settings: MeshSettings
    seconds: float
    memory: float
    work: MeshWork


def _points_needed(lattice: Lattice, wave_number: float) -> tuple[float, float]:
    per_length = wave_number / math.pi
    return lattice.lx * per_length, math.hypot(lattice.shift, lattice.ly) * per_length


def _coarsest(width: int, bandwidth: float) -> Resolution | None:
    """Give the coarsest grid for a window of this width, or None if none will do."""
    for oversampling, limit in zip(OVERSAMPLINGS, GREATEST_BANDWIDTH[width], strict=True):
        if bandwidth <= limit:
            return Resolution(width, oversampling)
    return None


def _error_per_edge_value(
    cutoff: float, band: float, local_density: LocalDensity, charge: float
) -> float:
    """The waves beyond the band hold (8 n ∫ψ² dk)^½ = 2 ψ(1) (n/r_c)^½ of a random field.

    The potential's error is 1/k of that, so a narrow band makes the energy the stricter limit.
    """
    return 2 * charge * math.sqrt(local_density.squared_charge / cutoff) * max(1.0, 0.3 / band)


def estimate_error(settings: MeshSettings, local_density: LocalDensity, charge: float) -> float:
    """Give the RMS force error on charges of the given size, were the sites random."""
    scale = _error_per_edge_value(settings.cutoff, settings.band, local_density, charge)
    return scale * edge_value(settings.bandwidth)


def _bandwidth_for(
    cutoff: float, local_density: LocalDensity, charge: float, error: float
) -> float:
    """Give the least bandwidth, in quarter steps, that meets the error with the planned margin."""
    bandwidth = 12.0
    for _ in range(5):
        scale = PLANNED_MARGIN * _error_per_edge_value(
            cutoff, bandwidth / cutoff, local_density, charge
        )
        exponent = math.log(scale * math.sqrt(4 * math.pi * bandwidth) / error)
        bandwidth = max(_LEAST_BANDWIDTH, exponent)
    return math.ceil(4 * bandwidth) / 4


class Tuner:
    """Chooses the mesh's settings for one problem."""

    def __init__(self, problem: Problem, error: float) -> None:
        self._problem, self._error = problem, error
        self._charge = problem.typical_charge
        self._counts = len(problem.targets), len(problem.sources)
        # The gaps between sites along z tell how many planes any grid has to store.
        self._gaps = []
        for sites in (problem.targets, problem.sources):
            gaps = np.sort(np.diff(np.sort(sites[:, 2])))
            self._gaps.append((gaps, np.append(0.0, gaps.cumsum())))

    def survey(self, box: float) -> LocalDensity:
        problem = self._problem.with_images(LONGEST_CUTOFF * box)
        return DensitySurvey(problem.lattice, box).of(problem)

    def choose(self) -> Choice:
        """Give the cheapest settings, found by climbing a fixed ladder of box sizes.

        The ladder gives similar systems equal settings.
        """
        rung = round(2 * math.log2(2.5 * self._problem.spacing))
        seen = set()
        found = []
        box = 2 ** (rung / 2)
        scale = _error_per_edge_value(
            box, _GREATEST_BANDWIDTH / box, self.survey(box), self._charge
        )
        least = PLANNED_MARGIN * scale * edge_value(_GREATEST_BANDWIDTH - 0.01)
        least = max(least, self._problem.round_off(self._error))
        if self._error < least:
            raise AccuracyError("mesh", least)
        while rung not in seen and (choices := list(self.choices(box := 2 ** (rung / 2)))):
            seen.add(rung)
            found.append(min(choices, key=lambda choice: choice.seconds))
            ratio = found[-1].settings.cutoff / box
            if ratio > 1.2:
                rung += 1
            elif ratio < 1 / 1.2:
                rung -= 1
        return min(found, key=lambda choice: choice.seconds)

    def choices(self, box: float) -> Iterator[Choice]:
        lattice = self._problem.lattice
        local_density = self.survey(box)
        for step in range(-4, 5):
            cutoff = box * 2 ** (step / 10)
            bandwidth = _bandwidth_for(cutoff, local_density, self._charge, self._error)
            for width in GREATEST_BANDWIDTH:
                in_plane = _coarsest(width, bandwidth)
                along_z = _coarsest(max(width, LANES), bandwidth)
                if in_plane is None or along_z is None:
                    continue
                needed = _points_needed(lattice, in_plane.oversampling * bandwidth / cutoff)
                along_a, along_b = (fast_length(math.ceil(n)) for n in needed)
                counts = along_a, along_b
                yield self.cost(
                    MeshSettings(cutoff, bandwidth, in_plane, along_z, counts, box), local_density
                )
                if in_plane.oversampling == OVERSAMPLINGS[0]:
                    break

    def _planes(self, kind: int, settings: MeshSettings) -> float:
        if not self._counts[kind]:
            return 0.0
        gaps, running = self._gaps[kind]
        narrow = int(gaps.searchsorted((settings.along_z.width + LANES) * settings.spacing))
        islands = len(gaps) - narrow + 1
        planes = running[narrow] / settings.spacing + islands * (settings.along_z.width + 1)
        return LANES * (math.ceil(planes / LANES) + 0.5 * (islands - 1))

    def _images_within(self, cutoff: float) -> float:
        """Estimate the number of images within the cutoff, as if the emitters were even."""
        problem, walls = self._problem, self._problem.walls
        if walls is None:
            return 0.0
        clearances = problem.heights[0] - walls.lower, walls.upper - problem.heights[1]
        depth = sum(max(0.0, cutoff - 2 * clearance) for clearance in clearances)
        return len(problem.emitters) * depth / min(walls.gap, max(problem.thickness, cutoff))

    def cost(self, settings: MeshSettings, local_density: LocalDensity) -> Choice:
        """Count the work of one evaluation with these settings, and its time and memory."""
        problem = self._problem
        targets, sources = self._counts
        lattice, cutoff, width = problem.lattice, settings.cutoff, settings.in_plane.width
        images = self._images_within(cutoff)
        entries = (
            (targets + sources + images)
            * (1 + 2.3 * cutoff / lattice.lx)
            * (1 + cutoff / lattice.ly)
        )
        # In units of the half sphere that targets search for each other.
        share = 1 + min(2.0, images / targets) if problem.mutual else 2.0
        thickness = problem.thickness + (2 * cutoff if images else 0.0)
        height = min(1.0, max(thickness, settings.box) / (1.8 * cutoff))
        rows = (5 if problem.mutual else 0) + (9 if sources + images else 0)
        pairs = targets * share * height * 2.1 * cutoff**3 * local_density.sites

        target_planes, source_planes = self._planes(0, settings), self._planes(1, settings)
        emitting_planes = source_planes + (target_planes if problem.mutual else 0.0)
        columns = math.prod(settings.counts)
        waves = lattice.area * settings.band**2 / (8 * math.pi) + lattice.ly * settings.band / 6 + 1
        tables = 2 if problem.walls else 1
        work = MeshWork(
            calls=1,
            sites=targets + sources + images,
            entries=entries,
            rows_searched=targets * rows,
            pairs=pairs,
            pair_powers=(pairs + 4 * targets) * settings.bandwidth,
            window_vectors=(targets + sources / 2) * width**2 * (width + LANES - 1) / LANES,
            grid_points=columns * (target_planes + emitting_planes) / 2,
            plane_pairs=tables * waves * target_planes * emitting_planes,
        )
        lags = settings.lags_with_headroom(problem.thickness)
        empty_lags = max(0.0, lags - 2 * (target_planes + source_planes + 3 * LANES))
        seconds = sum(map(operator.mul, SECONDS, work))
        seconds += _PER_EMPTY_TABLE_ENTRY * 2 * (waves + 4) * empty_lags
        grids = 2 * columns * (target_planes + source_planes)
        memory = 8 * (grids + 4 * (tables * waves + 8) * lags + 14 * entries)
        return Choice(settings, seconds, memory, work)
