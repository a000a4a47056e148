"""Signs that a run has not settled: halves that disagree, a stuck ion, a polarised middle."""

from typing import NamedTuple

import numpy as np

from .._values.words import counted, first_few
from .bins import Key
from .means import WATER, Means, Ratio
from .residence import Residence
from .table import METRE_PER_SECOND
from .waves import wave_powers

_FEWEST_BLOCKS = 20
_LAYER = 2.5  # Å; single bins would be many tests, of few atoms each
_CHANCE = 0.002  # of a false alarm, among all layers of all profiles
_WAVES = 8  # of a half
# A random walk has a steepness of 10, and the means of its halves scatter 49 times as much.
_STEEPEST, _EXTRAPOLATION = 10.0, 1.5
_THINNEST_BULK = 15.0  # Å of water
# Smaller differences are of no concern, however certain they are.
_LEAST_SHARE = 0.02  # of a density
_LEAST_ATOMS = 0.3  # in a layer, at a time
_LEAST_COSINE = 0.01
_LEAST_POTENTIAL = 0.005  # V
_LEAST_SPEED = 0.1 * METRE_PER_SECOND


class _Halves(NamedTuple):
    """The two means of each layer, and their variances, (2, layers)."""

    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, blocks: Ratio) -> "_Halves":
        count = len(blocks.sums) // 2
        halves = [Ratio(*(a[part] for a in blocks)) for part in (slice(count), slice(-count, None))]
        means = np.array([half.total().value for half in halves])
        return cls(means, np.array([_variances(half.deviations()) for half in halves]))

    def of_counts(self) -> "_Halves":
        """A count's variance goes with its mean, also in a layer that chance has left empty."""
        totals = np.maximum(self.means.sum(axis=1, keepdims=True), 1e-300)
        usual = self.variances.sum(axis=1, keepdims=True) / totals * self.means.mean(axis=0)
        return self._replace(variances=np.maximum(self.variances, usual))

    def disagree(self, chance: float) -> np.ndarray:
        """Student's test, also by the quieter half alone: a relaxation swells the other's noise."""
        difference = np.abs(self.means[0] - self.means[1])
        by_both = _student(2 * _WAVES, chance / 2) * np.sqrt(self.variances.sum(axis=0))
        by_one = _student(_WAVES, chance / 4) * np.sqrt(2 * self.variances.min(axis=0))
        return difference > np.minimum(by_both, by_one)


def _variances(blocks: np.ndarray) -> np.ndarray:
    """The variance of each layer's mean over a half, without any steady drift within it.

    Ions take long to cross a slit, so their waves may still grow towards the slowest. That of
    frequency zero, which is the mean, then scatters more than any of them.
    """
    times = np.linspace(-1, 1, len(blocks))
    powers = wave_powers(blocks - np.outer(times, times @ blocks) / (times @ times))[1 : 2 * _WAVES]
    shares = (powers / np.maximum(powers.sum(axis=0), 1e-300)).sum(axis=1)  # of all layers
    steepness = shares[:3].mean() / max(shares[3:].mean(), 1e-300)
    return powers[:_WAVES].mean(axis=0) * np.clip(steepness, 1, _STEEPEST) ** _EXTRAPOLATION


def _student(degrees_of_freedom: int, chance: float) -> float:
    """The number of standard errors that chance exceeds so rarely, on either side."""
    from scipy.special import stdtrit  # slow to import

    return -float(stdtrit(degrees_of_freedom, chance / 2))


def signs_of_no_equilibrium(means: Means, residence: Residence, area: float) -> list[str]:
    """A sentence for each, in plain ASCII."""
    if means.bins.block_count < _FEWEST_BLOCKS:
        return []
    signs = _halves(means, area), _stuck_atoms(residence), _middle(means, residence)
    return [sign for sign in signs if sign]


def _halves(means: Means, area: float) -> str:
    bins = means.bins
    starts = np.arange(0, bins.count, max(1, round(_LAYER / bins.width)))
    sizes = np.diff(starts, append=bins.count)
    heights = bins.centres[starts] + (sizes - 1) * bins.width / 2

    def in_layers(key: Key) -> _Halves:
        return _Halves.of(Ratio(*(np.add.reduceat(a, starts, axis=1) for a in means.by_block(key))))

    # Each has a name, its halves, and the least difference that matters in each layer.
    tests: list[tuple[str, _Halves, np.ndarray]] = []
    one_atom = 1 / (area * bins.width * sizes)
    for name in means.types:
        halves = in_layers(("density", name)).of_counts()
        least = np.maximum(_LEAST_ATOMS * one_atom, _LEAST_SHARE * halves.means.max(axis=0))
        tests.append(
            (f"the density of {name}", halves, np.where(halves.means.any(0), least, np.inf))
        )
    is_filled = np.sum([test[1].means for test in tests], axis=0).min(axis=0) >= one_atom
    is_visited = np.isfinite([least for *_, least in tests]).any(axis=0)
    least = np.where(is_visited, _LEAST_POTENTIAL, np.inf)
    tests.append(("the potential", in_layers(("potential", "")), least))
    if WATER in bins.sums:
        is_wet = in_layers(WATER).means.min(axis=0) * sizes >= 1
        least = np.where(is_wet, _LEAST_COSINE, np.inf)
        tests.append(("the orientation of water", in_layers(("cosine", "")), least))
    for axis in "xyz":
        least = np.where(is_filled, _LEAST_SPEED, np.inf)
        tests.append((f"the flow along {axis}", in_layers(("momentum", axis)), least))

    chance, places = _CHANCE / max(1, np.isfinite([test[2] for test in tests]).sum()), []
    for name, halves, least in tests:
        difference = np.abs(halves.means[0] - halves.means[1])
        if (is_off := halves.disagree(chance) & (difference > least)).any():
            places.append(f"{name} near {heights[(difference * is_off).argmax()]:.1f} Ang")
    if not places:
        return ""
    return (
        f"The first and the second half of the run disagree in {first_few(places, 4)}. Unless you "
        "drive that change, equilibrate for longer before you sample"
    )


def _stuck_atoms(residence: Residence) -> str:
    if not (stuck := residence.stuck_atoms()):
        return ""
    atom, name, height, share = stuck[0]
    others = f", and {counted(len(stuck) - 1, 'other')} for long too" if len(stuck) > 1 else ""
    return (
        f"Atom {atom} ({name}) is stuck: it has stayed near {height:.1f} Ang for {share:.0%} of "
        f"the run{others}. Neither the errors nor the two halves of the run may show that, so "
        "run for longer, or from several starts"
    )


def _middle(means: Means, residence: Residence) -> str:
    """Salt screens any field from a bulk, so in equilibrium the water there points nowhere."""
    bins = means.bins
    if WATER not in bins.sums or not bins.sums[WATER].any():
        return ""
    below = np.cumsum(bins.sums[WATER]) / bins.sums[WATER].sum()
    lowest, low, high, highest = below.searchsorted([0.01, 1 / 3, 2 / 3, 0.99])
    bottom, top = bins.centres[[lowest, highest]]
    if top - bottom < _THINNEST_BULK:
        return ""
    blocks = means.by_block(("cosine", ""))
    halves = _Halves.of(Ratio(*(a[:, low : high + 1].sum(axis=1, keepdims=True) for a in blocks)))
    (first, second), error = halves.means[:, 0], np.sqrt(halves.variances[1, 0])
    place = f"between {bins.centres[low]:.1f} and {bins.centres[high]:.1f} Ang"
    if halves.disagree(_CHANCE)[0] and abs(first - second) > _LEAST_COSINE:
        return (
            f"The first and the second half of the run disagree in the middle, {place}: water's "
            f"mean cosine goes from {first:.3f} to {second:.3f}, so its polarisation still changes"
        )
    is_certain = abs(second) > _student(_WAVES, _CHANCE / 2) * error
    is_polarised = is_certain and min(first * np.sign(second), abs(second)) > _LEAST_COSINE
    if is_polarised and residence.has_salt_between(bottom - _LAYER, top + _LAYER):
        return (
            f"The middle is polarised, and so is no bulk: {place}, water's mean cosine is "
            f"{second:.3f}. The ions have not found their places yet, are too few to screen a "
            "field, or swing more slowly than the run lasts"
        )
    return ""
