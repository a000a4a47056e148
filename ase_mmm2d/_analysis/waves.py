"""The standard error of a mean over time, from the slowest cosine waves of its series.

The mean is the series' cosine wave of frequency zero, so it scatters as the slowest other waves do.
That holds for any mixture of correlation times that are short beside the run. A sum over the
autocorrelation would stop at the fast noise, and miss a weak, slow part behind it.

In a short run the waves still grow towards the slowest, and the mean scatters more than any of
them. So each of many spectra is followed to frequency zero, and counts by how well it fits.
"""

import functools
from typing import NamedTuple

import numpy as np

FITTED_WAVES = 48
UNLIKELY = 0.05
SLOW_WAVES, _LEAST_BLOCKS = 16, 40
STEEPEST_SPECTRUM = 3.5  # that of a series which spans about 60 correlation times
_STEEPEST_PROFILE = 8.0  # of the 8 slowest waves over those beyond 16: about 30 correlation times
_MANY_TIMES, _OF_MANY_TIMES = (50, 120, 1e6), np.array([0.2, 0.2, 0.6])  # and their chances
_OF_SHAPES = 0.24, 0.68, 0.05, 0.03  # the chances of the four shapes
_NEIGHBOURS, _LAYERS = 9, 16  # bins, and groups of bins
_SERIES_AT_ONCE = 4096  # each takes some 15 kB


class Prior(NamedTuple):
    """What is expected of a series, before its waves are seen."""

    long_chance: float = 0.9  # that the run is long beside all its correlation times
    fewest_times: float = 0.3  # of those in the run, if it is not
    is_short: bool = False  # for certain, whatever the waves say

    @classmethod
    def among_ions(cls, crossings: float) -> "Prior":
        """That of a series which follows ions that have crossed the film so often.

        Its own fast noise would hide them. They screen each other before they have got far.
        """
        return cls(UNLIKELY, min(max(crossings / 5, 0.02), _MANY_TIMES[0]))


def wave_powers(values: np.ndarray) -> np.ndarray:
    """Give the squares of the cosine waves along the first axis, from the slowest on.

    For uncorrelated values, each is an estimate of the variance of their mean.
    """
    from scipy.fft import dct  # slow to import

    if not len(values):
        return values
    return dct(values - values[0], norm="ortho", axis=0)[1:] ** 2 / len(values)


@functools.lru_cache(maxsize=16)
def _spectra(waves: int, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Give the powers that each spectrum has in the waves, over that of the mean, and its chance.

    Each is noise plus a relaxation, of which the run spans r correlation times. Wave k of that has
    the power r²/d − 2r³(1 − (−1)ᵏe⁻ʳ)/d², with d = r² + π²k², and the mean has half the last term.
    The root of it stands for diffusion, and its square for a motion that is smooth. A rate of
    change, such as the force on a free film, has k² instead.
    """
    times = np.append(np.geomspace(prior.fewest_times, _MANY_TIMES[0], 8, False), _MANY_TIMES)
    r, k = times[:, None], np.arange(waves + 1)
    d = r**2 + (np.pi * k) ** 2
    plain = r**2 / d - np.where(k, 2, 1) * r**3 * (1 - (-1.0) ** k * np.exp(-r)) / d**2
    plain /= plain[:, 1:2]
    rate = np.broadcast_to(3 * (k / waves) ** 2, plain.shape)
    shapes = np.stack((np.sqrt(plain), plain, np.where(k, plain**2, plain), rate))
    noises = 3.0 ** np.arange(1, -8, -1)  # beside the slowest wave
    powers = (shapes[:, :, None] + noises[:, None]).reshape(-1, waves + 1)
    of_times = np.append(
        np.full(8, (1 - prior.long_chance) / 8), prior.long_chance * _OF_MANY_TIMES
    )
    chances = np.repeat(np.outer(_OF_SHAPES, of_times), len(noises))
    return powers[:, 1:] / powers[:, :1], chances


def mean_errors(powers: np.ndarray, prior: Prior, independent: int = 1) -> np.ndarray:
    """Give the standard error of each series' mean, from its powers, (waves, series).

    One series can hardly tell a slow part from chance, but nine neighbouring bins can. They err
    together, and so count only as a few `independent` ones.
    """
    errors = np.full(powers.shape[1], 0.0 if len(powers) else np.nan)
    varying = np.flatnonzero(powers.any(axis=0))
    for start in range(0, len(varying), _SERIES_AT_ONCE):
        some = varying[start : start + _SERIES_AT_ONCE]
        errors[some] = _fitted_errors(powers[:FITTED_WAVES, some], prior, independent)
    return errors


def _fitted_errors(powers: np.ndarray, prior: Prior, independent: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d  # slow to import

    spectra, chances = _spectra(waves := len(powers), prior)
    sums = (1 / spectra) @ powers
    # Each wave is Gaussian. This is the logarithm of their likelihood, at any common size.
    fits = -(np.log(spectra).sum(axis=1)[:, None] + waves * np.log(sums)) / 2
    fits = independent * uniform_filter1d(fits, _NEIGHBOURS)
    weights = chances[:, None] * np.exp(fits - fits.max(axis=0))
    # A geometric mean, or spectra that are barely possible would set it. Student's factor allows
    # for the size being itself estimated.
    return np.exp(np.average(np.log(sums / max(waves - 2, 0.5)), 0, weights) / 2)


def of_the_neighbours(errors: np.ndarray) -> np.ndarray:
    """Give the root mean square of the errors in the bins around each."""
    from scipy.ndimage import convolve1d  # slow to import

    return np.sqrt(convolve1d(errors**2, np.full(_NEIGHBOURS, 1 / _NEIGHBOURS)))


def steepness(powers: np.ndarray) -> float:
    """The power of one series' slowest waves over that of the next. It is 1 in a long run."""
    if len(powers) + 1 < _LEAST_BLOCKS:
        return np.inf
    slow, faster = powers[:SLOW_WAVES], powers[SLOW_WAVES : 4 * SLOW_WAVES]
    return float(slow.mean() / max(faster.mean(), 1e-300))


def spans_many_times(blocks: np.ndarray, is_suspect: bool = False) -> bool:
    """Whether the blocks of a profile, (blocks, bins), span many of its correlation times."""
    steepest = STEEPEST_SPECTRUM if is_suspect else _STEEPEST_PROFILE
    # Slow changes are wide, and hide behind the noise of single bins.
    starts = np.arange(0, blocks.shape[1], 1 + blocks.shape[1] // _LAYERS)
    return len(blocks) >= 2 * SLOW_WAVES and all(
        each[: SLOW_WAVES // 2].mean() <= steepest * each[SLOW_WAVES:].mean()
        for each in map(wave_powers, (blocks, np.add.reduceat(blocks, starts, axis=1)))
    )
