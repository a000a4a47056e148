"""Sorts the sites into slices along z. Empty slices do not exist, so a gap costs nothing."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import LANES, Scratch
from ..contract import LEAST_CHARGE, Problem
from .far import ABOVE, BELOW, EMITS, END, RECEIVES, START, Blocks

_PLAIN, _UPWARD, _DOWNWARD = range(3)  # rows of the running sums in `_weigh`


class _SliceArrays(NamedTuple):
    """The arrays of `Slices`, to be filled."""

    sites: np.ndarray
    partners: np.ndarray
    work: np.ndarray
    blocks: np.ndarray
    centres: np.ndarray


class Slices:
    """A problem's sites in slices of one height, with a border at z = `anchor`.

    `sites` is (4, padded): the targets slice by slice, then the sources too. `order` gives
    each one's index in the problem. partners[0] is the range of targets that each target pairs
    with by the near formula, and partners[1] that of sources; `work` is the running total of
    both. `distance` is the least that the far formula must bridge between `blocks`, or inf.
    """

    def __init__(self, problem: Problem, anchor: float, height: float, scratch: Scratch) -> None:
        sites = problem.sites
        targets = len(problem.targets)
        numbers = np.empty(len(sites))
        _number(sites, anchor, height, numbers)
        self.order = numbers[:targets].argsort(kind="stable")
        if len(problem.sources):
            self.order = np.append(self.order, targets + numbers[targets:].argsort(kind="stable"))
        self.sites = scratch.take("sites", (4, (len(sites) // LANES + 2) * LANES))
        self.partners = np.empty((2, 2, targets), dtype=np.int64)
        self.work = np.empty(targets, dtype=np.int64)
        table, centres = np.empty((len(sites), 6), dtype=np.int64), np.empty(len(sites))
        out = _SliceArrays(self.sites, self.partners, self.work, table, centres)
        count, step = _slice(
            sites, numbers[self.order], self.order, problem.mutual, (anchor, height), out
        )
        self.blocks = Blocks(table[:count], centres[:count])
        self._least_charge = problem.least_charge
        self.height, self.distance = height, (step - 1) * height

    def error_weights(self, rate: float) -> tuple[float, float]:
        """Give the factors from a pair's error to the RMS force error, if all add in step.

        That is the RMS over the targets of |q_i| Σ_j |q_j|, first for the near sites j. The second
        is for the far ones, whose errors fall at least as e^(−rate (|z_i − z_j| − distance)).
        """
        blocks = self.blocks
        distance = self.distance if self.distance < math.inf else 0.0
        running = np.zeros((3, len(blocks.centres) + 1))
        decay = distance, rate
        near, far = _weigh(self.sites, blocks, self.height, decay, self._least_charge, running)
        return math.sqrt(near / len(self.work)), math.sqrt(far / len(self.work))

    def unsorted(self, field: np.ndarray, own_images: float) -> np.ndarray:
        """Put `field` back into the targets' order, and add q × `own_images` to the potentials."""
        result = np.empty((len(self.work), 4))
        _unsort(self.sites, self.order, field, own_images, result)
        return result


@inlined
def _advance(numbers: np.ndarray, at: int, end: int, least: float) -> int:
    """Give the first place from `at` on whose number is at least `least`."""
    while at < end and numbers[at] < least:
        at += 1
    return at


@kernel
def _number(sites: np.ndarray, anchor: float, height: float, numbers: np.ndarray) -> None:
    """numbers = ⌊(z − anchor)/height⌋."""
    for i in range(len(sites)):
        numbers[i] = np.floor((sites[i, 2] - anchor) * (1 / height))


@kernel
def _slice(
    sites: np.ndarray,
    numbers: np.ndarray,
    order: np.ndarray,
    mutual: bool,
    borders: tuple[float, float],
    out: _SliceArrays,
) -> tuple[int, float]:
    """Fill the arrays of `Slices` from the sorted slice numbers.

    Returns the number of blocks, and the least difference of two or more between their slices.
    """
    anchor, height = borders
    sorted_sites, partners, work, blocks, centres = out
    targets, total = len(work), len(order)
    for n in range(sorted_sites.shape[1]):
        for c in range(4):
            sorted_sites[c, n] = sites[order[n], c] if n < total else 0.0
    end = 0
    first_source = targets
    end_source = targets
    pairs = 0
    for i in range(targets):
        end = _advance(numbers, end, targets, numbers[i] + 2) if mutual else i + 1
        first_source = _advance(numbers, first_source, total, numbers[i] - 1)
        end_source = _advance(numbers, end_source, total, numbers[i] + 2)
        partners[0, 0, i], partners[0, 1, i] = i + 1, end
        partners[1, 0, i], partners[1, 1, i] = first_source, end_source
        pairs += end - i - 1 + end_source - first_source + LANES
        work[i] = pairs

    block_numbers = centres  # one array: the numbers become centres at the end
    count = 0
    i = 0
    j = targets
    while i < targets or j < total:
        receives = j == total or (i < targets and numbers[i] <= numbers[j])
        start = i if receives else j
        end = _advance(numbers, start, targets if receives else total, numbers[start] + 1)
        i, j = (end, j) if receives else (i, end)
        blocks[count, START], blocks[count, END], block_numbers[count] = start, end, numbers[start]
        blocks[count, EMITS] = mutual or not receives
        blocks[count, RECEIVES] = receives
        count += 1
    below = 0
    above = 0
    step = np.inf
    for g in range(count):
        below = _advance(block_numbers, below, count, block_numbers[g] - 1)
        above = _advance(block_numbers, above, count, block_numbers[g] + 2)
        blocks[g, BELOW], blocks[g, ABOVE] = below, above
        if above < count:
            step = min(step, block_numbers[above] - block_numbers[g])
    for g in range(count):
        centres[g] = anchor + (block_numbers[g] + 0.5) * height
    return count, step


@kernel
def _weigh(
    sites: np.ndarray,
    layers: Blocks,
    height: float,
    decay: tuple[float, float],
    least: float,
    running: np.ndarray,
) -> tuple[float, float]:
    """Give the sums of squares behind `Slices.error_weights`.

    `running` gets Σ|q| of the blocks before each, and that weighted by the decay to the top of
    the last of them; and the like from each block on, to its bottom.
    """
    blocks, centres = layers
    distance, rate = decay
    count = len(centres)
    half = height / 2
    for g in range(count):
        absolute = upward = downward = 0.0
        if blocks[g, EMITS]:
            for i in range(blocks[g, START], blocks[g, END]):
                q = max(abs(sites[3, i]), least)
                t = sites[2, i] - centres[g]
                absolute += q
                upward += q * math.exp(rate * (t - half))
                downward += q * math.exp(-rate * (t + half))
        carried = running[_UPWARD, g] * math.exp(rate * (centres[max(g - 1, 0)] - centres[g]))
        running[_PLAIN, g + 1] = running[_PLAIN, g] + absolute
        running[_UPWARD, g + 1], running[_DOWNWARD, g] = carried + upward, downward
    for g in range(count - 2, -1, -1):
        carried = running[_DOWNWARD, g + 1] * math.exp(rate * (centres[g] - centres[g + 1]))
        running[_DOWNWARD, g] += carried
    near = far = 0.0
    for g in range(count):
        below, above = blocks[g, BELOW], blocks[g, ABOVE]
        floor = centres[below - 1] + half + distance if below else -1e300
        ceiling = centres[above] - half - distance if above < count else 1e300
        if blocks[g, RECEIVES]:
            for i in range(blocks[g, START], blocks[g, END]):
                squared = sites[3, i] ** 2 + max(least, LEAST_CHARGE) ** 2
                felt = running[_UPWARD, below] * math.exp(rate * (floor - sites[2, i]))
                felt += running[_DOWNWARD, above] * math.exp(rate * (sites[2, i] - ceiling))
                near += squared * (running[_PLAIN, above] - running[_PLAIN, below]) ** 2
                far += squared * felt**2
    return near, far


@kernel
def _unsort(
    sites: np.ndarray, order: np.ndarray, field: np.ndarray, own_images: float, result: np.ndarray
) -> None:
    for n in range(len(result)):
        for c in range(4):
            result[order[n], c] = field[c, n]
        result[order[n], 0] += own_images * sites[3, n]
