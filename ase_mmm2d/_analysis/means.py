"""Profiles and their standard errors, from the sums over the bins."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .bins import HeightBins, Key
from .conditions import flow_shares, layer_flow
from .residence import Roaming
from .waves import UNLIKELY, Prior, mean_errors, of_the_neighbours, spans_many_times, wave_powers

WATER: Key = "water", ""  # how many molecules
WITH_MOMENTA: Key = "samples", "with momenta"
_WEIGHTS = {"momentum": ("mass", ""), "cosine": WATER, "current": WITH_MOMENTA}
_ROUND_OFF = 1e-12
_OF_A_BIN = Prior(fewest_times=1.0)  # whose atoms leave it sooner than a whole film changes
# Slow ions change these slowly, which their own fast noise would hide.
_SET_BY_IONS = "density", "charge", "potential", "cosine"
_SET_FROM_AFAR = "potential", "cosine"  # and so only as fast as the ions cross the film
_OF_VISITS = "charge", "current", "pressure"  # a bin may have had none, or one that lasts
_INDEPENDENT_BINS, _INDEPENDENT_FROM_AFAR = 5, 2  # among nine neighbours


class Ratio(NamedTuple):
    """Each profile is a sum over its weight: the samples, or the mass, or the molecules."""

    sums: np.ndarray
    weights: np.ndarray

    @property
    def value(self) -> np.ndarray:
        """It is zero where there is no weight."""
        return np.divide(self.sums, self.weights, np.zeros_like(self.sums), where=self.weights > 0)

    def total(self) -> "Ratio":
        """That of all blocks together, if the first axis counts blocks."""
        return Ratio(self.sums.sum(axis=0), self.weights.sum(axis=0))

    def deviations(self) -> np.ndarray:
        """A series of blocks whose mean scatters as the ratio of their totals does."""
        total = self.total()
        excess = self.sums - total.value * self.weights
        excess[np.abs(excess) <= _ROUND_OFF * np.abs(self.sums)] = 0.0
        return Ratio(excess * len(excess), total.weights).value


class Means:
    """The profiles as they are after some number of samples. A key names each by its sum."""

    def __init__(
        self, bins: HeightBins, samples: int, flow: list[float] | None, roaming: Roaming
    ) -> None:
        """`flow` has the normal and the area, if a flow is to be left out of the pressure."""
        self.bins, self.samples, self._flow, self._roaming = bins, samples, flow, roaming
        # Files of release 0.7 and earlier have sums, but no blocks.
        self.samples_in_blocks = bins.block_count * bins.block_length + bins.open_samples
        self._errors: dict[Key, np.ndarray] = {}

    @property
    def types(self) -> list[str]:
        return [name for quantity, name in self.bins.sums if quantity == "density"]

    def value(self, key: Key) -> np.ndarray:
        return self._ratio(key, self.bins.sums.__getitem__, self.samples).value

    def by_block(self, key: Key) -> Ratio:
        return self._ratio(key, self.bins.by_block, self.bins.block_length)

    def is_long(self, key: Key) -> bool:
        """Whether the run spans many correlation times of a profile, and of all that sets it."""
        blocks = self.by_block(key).deviations()
        return spans_many_times(blocks) and not (blocks.any() and self._waits_for_ions(key))

    def _waits_for_ions(self, key: Key) -> bool:
        return key[0] in _SET_BY_IONS and self.has_slow_ions

    @functools.cached_property
    def has_slow_ions(self) -> bool:
        """Ions that have not crossed the film may also be those of a solid."""
        _, ions, crossings = self._roaming
        densities = (self.by_block(("density", ion)).deviations() for ion in ions)
        return not all(spans_many_times(density, crossings < 1) for density in densities)

    def error(self, key: Key) -> np.ndarray:
        """The standard errors."""
        if key not in self._errors:
            self._errors[key] = self._error(key)
        return self._errors[key]

    def _error(self, key: Key) -> np.ndarray:
        bins, blocks = self.bins, self.by_block(key)
        prior, independent, is_density = _OF_A_BIN, _INDEPENDENT_BINS, key[0] == "density"
        if self._waits_for_ions(key) and key[0] in _SET_FROM_AFAR:
            prior, independent = Prior.among_ions(self._roaming.crossings), _INDEPENDENT_FROM_AFAR
        elif self._waits_for_ions(key) or (is_density and not self.is_long(key)):
            prior = Prior(UNLIKELY)
        errors = mean_errors(wave_powers(blocks.deviations()), prior, independent)
        if is_density:
            errors = self._with_one_more_visit(key, errors, blocks.total().value)
        elif key[0] in _OF_VISITS:
            errors = np.where(errors == 0, of_the_neighbours(errors), errors)
        whole = self._ratio(key, bins.sums.__getitem__, self.samples)
        errors *= np.sqrt(Ratio(blocks.total().weights, whole.weights).value)
        if self.samples_in_blocks < self.samples:
            # Nothing says that the older samples are like the newer. So the error also has the
            # distance by which they have moved the mean.
            rest = self._ratio(
                key, lambda key: bins.open_sums.get(key, np.zeros(bins.count)), bins.open_samples
            )
            newer = Ratio(*np.add(blocks.total(), rest))
            older_share = Ratio(whole.weights - newer.weights, whole.weights).value.clip(0, 1)
            errors = np.hypot(errors, (whole.value - newer.value) * np.sqrt(older_share))
        # A bin that was visited once has no scatter, but its value may be nothing but chance.
        is_single = np.count_nonzero(blocks.weights, axis=0) < 2
        return np.where(is_single, np.maximum(errors, np.abs(whole.value)), errors)

    def _with_one_more_visit(self, key: Key, errors: np.ndarray, density: np.ndarray) -> np.ndarray:
        """Where chance has brought no atom, there is no scatter either, but one might have come.

        Visits are counted as Poisson's are, so the variance over the density is what each adds.
        """
        visit, sums = np.sum(errors**2) / max(density.sum(), 1e-300), self.bins.sums
        keys = {key, WATER, *(("density", name) for name in self._roaming.types)} & sums.keys()
        liquid = np.sum(
            [sums[each] / sums[each].sum() for each in keys if sums[each].any()], axis=0
        )
        # It may reach any bin between the liquid's faces, but none on the way to a stray molecule.
        below = np.cumsum(liquid) / max(np.sum(liquid), 1e-300)
        return np.hypot(errors, visit * ((liquid > 0) | (np.abs(below - 0.5) < 0.49)))

    def _ratio(self, key: Key, sums_of: Callable[[Key], np.ndarray], samples: int) -> Ratio:
        sums, (quantity, part) = sums_of(key), key
        if quantity == "pressure":
            sums = sums - self._of_the_flow(part, sums_of)
        weights = _WEIGHTS.get(quantity)
        return Ratio(sums, sums_of(weights) if weights else np.full_like(sums, samples))

    @property
    def tension_of_the_flow(self) -> float:
        normal, tangential = (
            self._of_the_flow(part, self.bins.sums.__getitem__) for part in ("normal", "tangential")
        )
        return float(np.sum(normal - tangential)) * self.bins.width / self.samples

    def _of_the_flow(self, part: str, sums_of: Callable[[Key], np.ndarray]) -> np.ndarray | float:
        """What a flow has added to the sums of the normal or the tangential pressure."""
        if not self._flow:
            return 0.0
        *normal, area = self._flow
        shares = flow_shares(self._layer_flow, *_motion(sums_of), np.array(normal))
        return shares[part] / (area * self.bins.width)

    @functools.cached_property
    def _layer_flow(self) -> np.ndarray:
        assert self._flow
        sums, volume = self.bins.sums, self._flow[-1] * self.bins.width
        counts = np.sum([sums["density", name] for name in self.types], axis=0) * volume
        return layer_flow(counts, *_motion(sums.__getitem__))


def _motion(sums_of: Callable[[Key], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The masses and the momenta. Both are zero where a mass is unknown."""
    masses = np.nan_to_num(sums_of(("mass", "")))
    momenta = np.stack([sums_of(("momentum", axis)) for axis in "xyz"], axis=-1)
    return masses, np.where(masses[..., None] > 0, momenta, 0.0)
