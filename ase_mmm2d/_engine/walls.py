"""Dielectric and metal walls, as image charges (Tyagi, Arnold and Holm, ICMMM2D, 2007).

With image factors Δ_l, Δ_u and a gap L, a charge has four ladders of images. Two start at its
mirror images, with weights Δ_l and Δ_u, and two at 2L below and above it, with D = Δ_l Δ_u. Each
further rung is 2L further out and D times as strong, so for a wave k a whole ladder is its first
rung over 1 − D e^(−2kL). The term k = 0 of all the images together is `uniform_part`.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.errors import SlabError

_MOST_IMAGES = 3e7


class Ladder(NamedTuple):
    """Images at z = mirror × z_charge + offset + 2L n × direction, with weight × Dⁿ."""

    mirror: float
    offset: float
    direction: float
    weight: float


class Walls(NamedTuple):
    """Each wall has a height and a transmission 1 + Δ, which keeps its digits near a metal's 0.

    A missing wall has Δ = 0 and an infinite height.
    """

    lower: float
    upper: float
    lower_transmission: float
    upper_transmission: float

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def round_trip(self) -> float:
        """An image is weaker by D = Δ_l Δ_u after a reflection in both walls."""
        return (self.lower_transmission - 1) * (self.upper_transmission - 1)

    def ladders(self) -> list[Ladder]:
        ladders = [
            Ladder(-1.0, 2 * self.lower, -1.0, self.lower_transmission - 1),
            Ladder(-1.0, 2 * self.upper, 1.0, self.upper_transmission - 1),
            Ladder(1.0, -2 * self.gap, -1.0, self.round_trip),
            Ladder(1.0, 2 * self.gap, 1.0, self.round_trip),
        ]
        return [ladder for ladder in ladders if ladder.weight]

    @property
    def period(self) -> float:
        """The rungs of a ladder are this far apart. It is 0 if there is only one."""
        return 2 * self.gap if self.round_trip else 0.0

    def ladder_sum(self, k: np.ndarray) -> np.ndarray:
        """1/(1 − D e^(−2kL))."""
        return 1 / (1 - self.round_trip - self.round_trip * np.expm1(-k * self.period))

    def rungs_within(self, distances: np.ndarray, reach: float) -> np.ndarray:
        """Count how many rungs are nearer than `reach`, given the distances of the first ones."""
        if not self.round_trip:
            return (distances < reach).astype(np.int64)
        return np.ceil(np.maximum(reach - distances, 0.0) / self.period).astype(np.int64)

    def images(self, sites: np.ndarray, heights: tuple[float, float], reach: float) -> np.ndarray:
        """Give the images of the sites that are within `reach` of the heights."""
        parts = [sites[:0]]
        for ladder in self.ladders():
            counts = self._rung_counts(ladder, sites, heights, reach)
            if counts.sum(dtype=float) > _MOST_IMAGES:
                raise SlabError(
                    f"The walls are only {self.gap:.3g} Å apart, which puts more than "
                    f"{_MOST_IMAGES:.0e} images among the charges. Check the walls' heights."
                )
            if (most := counts.max(initial=0)) > len(sites):  # a few charges in a huge cell
                each = zip(sites, counts, strict=True)
                parts += (self._rung(ladder, np.tile(s, (n, 1)), np.arange(n)) for s, n in each)
            else:
                parts += (self._rung(ladder, sites.compress(counts > n, 0), n) for n in range(most))
        return np.concatenate(parts)

    def remote_rungs(
        self, sites: np.ndarray, heights: tuple[float, float], reach: float
    ) -> np.ndarray:
        """Give the first rung of each ladder that `images` leaves out."""
        parts = [sites[:0]]
        for ladder in self.ladders():
            parts.append(
                self._rung(ladder, sites, self._rung_counts(ladder, sites, heights, reach))
            )
        rungs = np.concatenate(parts)
        return rungs.compress(rungs[:, 3] != 0, axis=0)

    def _rung_counts(
        self, ladder: Ladder, sites: np.ndarray, heights: tuple[float, float], reach: float
    ) -> np.ndarray:
        edge = heights[ladder.direction > 0]
        first = ladder.mirror * sites[:, 2] + ladder.offset
        return self.rungs_within(ladder.direction * (first - edge), reach)

    def _rung(self, ladder: Ladder, sites: np.ndarray, rung: int | np.ndarray) -> np.ndarray:
        images = sites.copy()
        offset = ladder.offset + ladder.direction * self.period * rung
        images[:, 2] = ladder.mirror * sites[:, 2] + offset
        images[:, 3] *= ladder.weight * self.round_trip**rung
        return images

    def uniform_part(self, area: float, sites: np.ndarray) -> tuple[float, float, float]:
        """(z₀, φ₀, E): the images' mean potential between the walls is φ₀ − E (z − z₀).

        With s, s' the heights above the lower wall, a unit charge gives 2π/A times

            s + s' − 2 s s'/L   between two metals, and otherwise
            −(Δ_l − Δ_u)(s + s')/(1 − D) − 2L Δ_u (1 + Δ_l)²/(1 − D)².
        """
        lower, upper = self.lower_transmission, self.upper_transmission
        origin = self.lower if math.isfinite(self.lower) else self.upper
        charge = float(sites[:, 3].sum())
        moment = float(np.einsum("i,i", sites[:, 3], sites[:, 2] - origin))
        loss = lower + upper - lower * upper  # 1 − D
        if loss == 0:
            value, slope = moment, charge - 2 * moment / self.gap
        else:
            linear = (upper - lower) / loss
            gap = self.gap if math.isfinite(self.gap) else 0.0
            constant = 2 * gap * (1 - upper) * (lower / loss) ** 2
            value, slope = linear * moment + constant * charge, linear * charge
        return origin, 2 * np.pi / area * value, -2 * np.pi / area * slope
