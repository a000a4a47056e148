"""Both methods fulfil this contract.

Sites are as in `SiteSet`. Fields are (N, 4) arrays of the potential and the three components of
the electric field.
"""

import functools
import math
import sys
from typing import NamedTuple, Protocol

import numpy as np

from .._geometry.lattice import Lattice
from .._geometry.site_set import NO_SITES, SiteSet
from .._runtime.team import Workers
from .walls import Walls

# Potentials may be wrong by ten times the force error, per Å and e: as if no charge were smaller.
LEAST_CHARGE = 0.1


class Accuracy(NamedTuple):
    """This error in e²/Å² is of the RMS force, or if `pairwise` of any two unit charges."""

    error: float
    pairwise: bool = False


class Rounding(NamedTuple):
    """Single precision may add this much to a method's error, in quadrature."""

    share: float  # of that error
    least_charge: float = 0.0  # it is reckoned as if no charge were smaller


USUAL_ROUNDING = Rounding(0.75)
NO_ROUNDING = Rounding(0.0)  # for results that go into differences


class Problem(SiteSet):
    """Find the field at the targets, which is made by the sources and by the other targets.

    If not `mutual`, the targets make no field, and their charges only weigh the error and the
    virial. With `walls` the field includes that of all images, less their term k = 0. The last
    `images` of the sources are the nearest of those, once a method has asked for them. Errors
    are reckoned as if no charge were below `least_charge`, so that a plan outlasts their changes.
    """

    def __init__(
        self,
        lattice: Lattice,
        targets: np.ndarray,
        sources: np.ndarray = NO_SITES,
        mutual: bool = True,
        walls: Walls | None = None,
        *,
        images: int = 0,
        least_charge: float = 0.0,
        rounding: Rounding = USUAL_ROUNDING,
        threads: int = 1,
    ) -> None:
        super().__init__(lattice, targets, sources, mutual, threads)
        self.walls, self.images = walls, images
        self.least_charge, self.rounding = least_charge, rounding
        self.emitters = self.sites if mutual else sources
        rms_charge = math.sqrt(self.squared_charges / len(targets))
        # The targets' RMS charge, or more if their potentials need it.
        self.typical_charge = max(LEAST_CHARGE, least_charge, rms_charge)

    def with_images(self, reach: float) -> "Problem":
        """Give this problem with the images within `reach` of its sites as further sources."""
        if self.walls is None:
            return self
        images = self.walls.images(self.emitters, self.heights, reach)
        sources = np.concatenate((self.sources, images))
        return Problem(
            self.lattice,
            self.targets,
            sources,
            self.mutual,
            self.walls,
            images=len(images),
            least_charge=self.least_charge,
            rounding=self.rounding,
            threads=self.threads,
        )

    @functools.cached_property
    def spacing(self) -> float:
        """Neighbouring emitters are about this far apart, if empty heights are left out."""
        gaps = np.sort(np.diff(np.sort(self.emitters[:, 2])))
        in_plane = math.sqrt(self.lattice.area / len(self.emitters))
        filled = np.minimum(gaps, self.lattice.ly)[: len(gaps) - len(gaps) // 100].sum()
        return max(in_plane, float(in_plane**2 * filled) ** (1 / 3))

    def round_off(self, error: float) -> float:
        """Give the RMS force error of rounded coordinates, or 0 if it is surely below `error`."""
        count = len(self.emitters)
        ly = self.lattice.ly
        scale = 10 * sys.float_info.epsilon * float(np.square(self.emitters[:, 3]).sum()) / count
        if scale * (ly + max(map(abs, self.heights))) * (count / self.lattice.area) ** 1.5 < error:
            return 0.0
        return scale * (ly + float(np.median(np.abs(self.emitters[:, 2])))) / self.spacing**3


class Solution(NamedTuple):
    """A solution has the field at the targets.

    `virial` is dE/dε for the strains xx, yy and xy, with E = ½ Σ qφ over the targets; it means
    nothing unless asked for. `contacts` lists once each pair (target, site) so close that the
    plain 1/r between its minimum images was left out, for the caller to add, scale or refuse.
    `sites` are the problem's, and then any images that the method made.
    """

    field: np.ndarray
    virial: np.ndarray
    contacts: np.ndarray
    sites: np.ndarray


class Plan(Protocol):
    """A plan has a method's tables for one lattice and accuracy, and serves many steps."""

    @property
    def errors(self) -> dict[str, Accuracy]:
        """These are the bounds or the estimate for the last solution, by name."""

    def solve(self, problem: Problem, virial: bool, workers: Workers) -> Solution | None:
        """Solve, or give None if the sites have changed beyond what the plan was made for."""

    def strained(self, problem: Problem) -> "Plan | None":
        """Give a plan with the same settings for a slightly strained lattice, if they serve."""

    def describe(self) -> dict[str, str]:
        """Put the settings into words."""
