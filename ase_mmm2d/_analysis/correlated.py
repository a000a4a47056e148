"""The mean and the variance of a series in time, with errors that allow for its correlation."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from .._values.storable import State
from .._values.words import counted
from .waves import (
    FITTED_WAVES,
    SLOW_WAVES,
    STEEPEST_SPECTRUM,
    UNLIKELY,
    Prior,
    mean_errors,
    steepness,
    wave_powers,
)

_MOST_BLOCKS = 2048
_ALL_IN_DOUBT = 15.0  # the steepness of a series that spans about 20 correlation times
_SLOWEST = 3  # waves
_USUAL = Prior()


class Estimate(NamedTuple):
    mean: float
    error: float
    is_reliable: bool


class Series:
    """A series keeps means over blocks that double in length, so its memory does not grow."""

    def __init__(self) -> None:
        self._blocks: list[float] = []
        self._length = 1  # of a block
        self._total = self._open = 0.0  # the sums of all, and of those in no block yet
        self.count = 0

    def todict(self) -> State:
        sums = {"total": self._total, "open": self._open, "count": self.count}
        return sums | {"blocks": list(self._blocks), "length": self._length}

    def resume(self, stored: State) -> None:
        self._total, self._open, self.count = stored["total"], stored["open"], stored["count"]
        self._blocks, self._length = list(stored["blocks"]), stored["length"]

    def add(self, value: float) -> None:
        self.count += 1
        self._total += value
        self._open += value
        if self.count % self._length == 0:
            self._blocks.append(self._open / self._length)
            self._open = 0.0
        if len(self._blocks) == _MOST_BLOCKS:
            self._blocks = np.reshape(self._blocks, (-1, 2)).mean(axis=1).tolist()
            self._length *= 2

    def estimate(self, prior: Prior = _USUAL) -> Estimate:
        blocks = estimate_mean(np.array(self._blocks), prior)
        return blocks._replace(mean=self._total / self.count)


def warn_too_short(result: str, samples: int, stacklevel: int) -> None:
    """Say that the run is too short for a result. The level counts from the caller."""
    warnings.warn(
        f"The run is too short for {result}: with {counted(samples, 'sample')}, it spans too few "
        "of its correlation times. The error is widened for that, and is rough. Run for longer.",
        stacklevel=stacklevel + 1,
    )


def estimate_mean(values: np.ndarray, prior: Prior = _USUAL, waves: int = FITTED_WAVES) -> Estimate:
    """Estimate the mean, and its error from at most so many of the slowest waves."""
    powers = wave_powers(values)
    is_reliable = steepness(powers) <= STEEPEST_SPECTRUM and not prior.is_short
    if not is_reliable:  # an error that is too small misleads more than one that is too large
        prior = prior._replace(long_chance=UNLIKELY)
    [error] = mean_errors(powers[:waves, None], prior)
    return Estimate(float(values.mean()), float(error), is_reliable)


def estimate_variance(values: np.ndarray, prior: Prior = _USUAL) -> Estimate:
    """Estimate the variance."""
    centre, lack, doubt = centre_and_lack(values, prior)
    squares = estimate_mean((values - centre.mean) ** 2)
    is_reliable = centre.is_reliable and squares.is_reliable
    return Estimate(squares.mean + lack, math.hypot(squares.error, doubt), is_reliable)


def centre_and_lack(values: np.ndarray, prior: Prior) -> tuple[Estimate, float, float]:
    """Give the mean; its own variance, which squares about it lack; and the error of that.

    The mean's error leans to the large side and the slowest waves to the small, so it is taken
    between them. It is the square of one Gaussian number, and so scatters by √2 times its mean.
    """
    usual, expected = (estimate_mean(values, each) for each in (_USUAL, prior))
    if len(values) < 2:
        return expected, 0.0, 0.0
    powers, variance = wave_powers(values), float(values.var())
    doubts = [
        math.sqrt(2) * usual.error * expected.error,
        # A slow part that is merely expected is not taken for more than all that has been seen.
        min(math.sqrt(2) * expected.error**2, variance),
        variance * prior.is_short,
    ]
    if not usual.is_reliable:  # it may have missed every large swing by chance
        share = min(steepness(powers) / _ALL_IN_DOUBT, 1.0)
        doubts.append(share * math.sqrt(variance * powers[:SLOW_WAVES].sum()))
    return expected, usual.error * math.sqrt(powers[:_SLOWEST].mean()), max(doubts)
