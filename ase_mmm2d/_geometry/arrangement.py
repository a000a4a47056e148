"""Sites in a lattice, as the search for neighbours needs them."""

import numpy as np

from .._runtime.jit import kernel
from .lattice import Lattice

NO_SITES = np.zeros((0, 4))


class Arrangement:
    """Targets, which meet the sources, and each other if they are `mutual`.

    Sites are (N, 4) arrays of x, y, z, q with 0 ≤ x ≤ lx and 0 ≤ y ≤ ly.
    """

    def __init__(
        self,
        lattice: Lattice,
        targets: np.ndarray,
        sources: np.ndarray = NO_SITES,
        mutual: bool = True,
    ) -> None:
        self.lattice, self.mutual = lattice, mutual
        self.targets, self.sources = targets, sources
        self.sites = (
            np.concatenate((targets, sources)) if len(sources) else np.ascontiguousarray(targets)
        )
        bottom, top, self.squared_charges = _tally(self.sites, len(targets))
        self.heights = bottom, top
        self.thickness = top - bottom


@kernel
def _tally(sites: np.ndarray, targets: int) -> tuple[float, float, float]:
    """The least and the greatest z, and the targets' Σ q²."""
    bottom = np.inf
    top = -np.inf
    squares = 0.0
    for i in range(len(sites)):
        bottom = min(bottom, sites[i, 2])
        top = max(top, sites[i, 2])
        squares += sites[i, 3] ** 2 if i < targets else 0.0
    return bottom, top, squares
