"""Chooses the slices from a cost model, and shares the error out."""

import itertools
import math
import operator
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.errors import SlabError
from ..._runtime.simd import LANES
from ..contract import Accuracy, Problem
from .bounds import far_cutoff
from .near_fit import Shape, Shapes


class SlicedWork(NamedTuple):
    """This counts what one evaluation does. `SECONDS` holds the time of each item."""

    calls: float
    sites: float
    pair_operations: float
    far_calls: float
    waves_by_sites: float
    waves_by_blocks: float


# Fitted by benchmarks/cost_model.py. Only the ratios matter.
SECONDS = SlicedWork(5e-5, 3e-8, 3.2e-11, 1e-5, 1.6e-9, 1.8e-8)

IMAGE_REACH = 2.5  # in slices; images beyond it are summed as ladders, by the far formula
_LADDER = 1.2  # between the slice heights that are tried
_MOST_WAVES = 2e7


class Slicing(NamedTuple):
    """Slices with a border at `anchor`, the near formula's split for them, and the work."""

    anchor: float
    height: float
    shape: Shape
    work: SlicedWork

    @property
    def seconds(self) -> float:
        return seconds_of(self.work)


def least_pair_error(lattice: Lattice) -> float:
    """Round-off in the lattice sum of one pair."""
    return 2e-14 / lattice.lx * max(1.0, 30 / lattice.lx)


def least_error(problem: Problem, accuracy: Accuracy) -> float:
    """Give the least error that round-off allows. It is exact only near the one asked for."""
    if accuracy.pairwise:
        return 2 * least_pair_error(problem.lattice)
    # Round-off in the fit, added up at random over the sites in the near slices.
    lx, _, ly = problem.lattice
    near = 2 * math.sqrt(np.square(problem.emitters[:, 3]).sum() * ly / max(ly, problem.thickness))
    return max(
        2e-14 / lx * max(1.0, 30 / ly) * problem.typical_charge * near,
        problem.round_off(accuracy.error),
    )


class Budget(NamedTuple):
    """The error is shared among the near formula, the far one, and the ladders of images."""

    near: float
    far: float
    ladders: float

    @classmethod
    def of(cls, problem: Problem, accuracy: Accuracy) -> "Budget":
        if accuracy.pairwise:  # a pair takes one formula or the other
            error = accuracy.error - least_pair_error(problem.lattice)
            return cls(error, error, 0.0)
        ladders = 0.1 * accuracy.error if problem.walls else 0.0
        return cls(0.85 * accuracy.error - ladders, 0.15 * accuracy.error, ladders)


def wave_count(lattice: Lattice, cutoff: float) -> float:
    """Estimate how many ±k lie within the cutoff. A narrow cell has a single row of them."""
    return max(lattice.area * cutoff**2 / (8 * math.pi), lattice.ly * cutoff / (2 * math.pi))


def count_work(sites: int, pairs: float, shape: Shape, blocks: int, waves: float) -> SlicedWork:
    """Count the work of a step. `pairs` includes the lanes lost at the ends of runs."""
    padded = sites + blocks * LANES / 2
    return SlicedWork(1, sites, shape.operations * pairs, waves > 0, waves * padded, waves * blocks)


def seconds_of(work: SlicedWork) -> float:
    return sum(map(operator.mul, SECONDS, work))


def _runs(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, and where the last one ends."""
    starts = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:-1])
    return starts.nonzero()[0]


def _least_far_step(numbers: np.ndarray) -> float:
    """Give the least difference of two or more among rising slice numbers, or inf."""
    reached = np.append(numbers, np.inf)[numbers.searchsorted(numbers + 2)]
    return float((reached - numbers).min())


class _SlicingCosts:
    """Estimates what a problem would cost in slices of any height."""

    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        self._problem = problem
        self._budget = Budget.of(problem, accuracy)
        # Of one source in the error; a pairwise error is for unit charges, however many.
        mean_charge = float(np.abs(problem.emitters[:, 3]).sum()) / len(problem.emitters)
        self._weight = (
            0.0
            if accuracy.pairwise
            else problem.typical_charge * max(mean_charge, problem.least_charge)
        )
        self._shapes = Shapes(problem.lattice)
        self.z = np.sort(problem.sites[:, 2])
        self._target_z = np.sort(problem.targets[:, 2]) if len(problem.sources) else self.z

    def slicing(self, anchor: float, height: float) -> tuple[Slicing, float]:
        """Give the slicing, and its number of wave vectors."""
        lattice, z = self._problem.lattice, self.z
        if self._problem.walls:
            z = np.sort(self._problem.with_images(IMAGE_REACH * height).sites[:, 2])
        numbers = np.floor((z - anchor) / height)
        borders = _runs(numbers)
        numbers, counts = numbers[borders[:-1]], borders[1:] - borders[:-1]
        targets = counts
        if len(z) > len(self._target_z):
            target_numbers = np.floor((self._target_z - anchor) / height)
            targets = np.diff(target_numbers.searchsorted(np.append(numbers, np.inf)))
        partners = counts - targets * (0.5 if self._problem.mutual else 1.0)
        adjacent = numbers[1:] - numbers[:-1] == 1
        pairs = targets @ partners
        pairs += adjacent @ (targets[1:] * partners[:-1] + targets[:-1] * partners[1:])
        # About what `Slices.error_weights` will find.
        weight = (
            self._weight * float(pairs) * (2 if self._problem.mutual else 1) / len(self._target_z)
        )
        far_error = self._budget.far / max(1.0, weight / 100)
        distance = (_least_far_step(numbers) - 1) * height
        waves = 0.0
        if distance < np.inf:
            waves = wave_count(lattice, far_cutoff(lattice, distance, far_error))
        shape = self._shapes.cheapest(2 * height, self._budget.near / max(1.0, weight))
        pairs += LANES * len(self._target_z)
        work = count_work(len(z), float(pairs), shape, len(numbers), waves)
        if self._problem.walls:
            more = wave_count(lattice, far_cutoff(lattice, IMAGE_REACH * height, far_error))
            rungs = 3 * len(self._problem.emitters) + 8 * LANES  # four, which only emit
            work = work._replace(waves_by_sites=work.waves_by_sites + more * (len(self.z) + rungs))
        return Slicing(anchor, height, shape, work), waves


def choose_slicing(problem: Problem, accuracy: Accuracy, n_slices: int | None) -> Slicing:
    """Choose the cheapest slicing, or `n_slices` slices, or more if those are too tall."""
    ly = problem.lattice.ly
    costs = _SlicingCosts(problem, accuracy)
    tallest = ly / 2  # beyond it the fit gets dear
    thinnest = min(0.5, ly / 100)
    if n_slices is not None:
        span = 1.02 * problem.thickness + 0.02 * thinnest
        height = min(span / n_slices, ly / 4)  # the paper's limit
        if problem.thickness < 1.9 * thinnest and (n_slices <= 2 or span < 0.1 * thinnest):
            height = thinnest  # a monolayer has nothing to slice
        slicing, waves = costs.slicing(sum(problem.heights) / 2 - span / 2, height)
        if waves > _MOST_WAVES:
            raise SlabError(
                f"n_slices={n_slices} makes slices {height:.3g} Å thin, for which the far formula "
                f"needs {waves:.1e} wave vectors. Use fewer slices, or n_slices=None."
            )
        return slicing

    # Centre on the largest group that no wide gap divides, so that stray atoms change nothing.
    z = costs.z
    groups = [0, *(np.flatnonzero(z[1:] - z[:-1] > 2 * tallest) + 1).tolist(), len(z)]
    first, end = max(itertools.pairwise(groups), key=lambda group: group[1] - group[0])
    bottom, top = z[first], z[end - 1]
    anchor = float(bottom + top) / 2
    height = min(tallest, 0.55 * float(top - bottom) + thinnest)  # two slices hold that group
    best = costs.slicing(anchor, height)[0]
    if len(groups) > 2 or problem.walls:  # others, or images, may be better off in taller slices
        most_images = max(10, 2e6 / len(costs.z)) * (problem.walls.gap if problem.walls else np.inf)
        height = _LADDER * min(tallest, max(height, most_images / (2 * IMAGE_REACH)))
    while (height := min(height / _LADDER, tallest)) > thinnest:
        slicing, waves = costs.slicing(anchor, height)
        best = min(best, slicing, key=lambda candidate: candidate.seconds)
        # All but the pairs only gets dearer as the slices get thinner.
        if (
            waves > _MOST_WAVES
            or seconds_of(slicing.work._replace(pair_operations=0)) > best.seconds
        ):
            break
        if best.seconds < min(slicing.seconds, 3 * SECONDS.calls):
            break  # so small a system has less to gain than the search would cost
    return best
