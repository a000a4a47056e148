"""Sites in a lattice, as the search for neighbours needs them."""

import numpy as np

from .._runtime.jit import kernel
from .._runtime.simd import (
    LANES,
    greatest,
    keep,
    lane_numbers,
    load_records,
    maximum,
    run_of_rows,
    splat,
    total,
)
from .lattice import Lattice

NO_SITES = np.zeros((0, 4))


class SiteSet:
    """The targets pair with the sources, and with each other if they are `mutual`.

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
        bottom, top, self.squared_charges, self.charged_targets = _tally(self.sites, len(targets))
        self.heights = bottom, top
        self.thickness = top - bottom


@kernel
def _tally(sites: np.ndarray, targets: int) -> tuple[float, float, float, int]:
    """Give the least and the greatest z, the targets' Σ q², and how many of them are charged."""
    assert sites.shape[1] == 4
    depth = top = splat(-np.inf)
    squares = charged = zero = splat(0.0)
    for first in range(0, len(sites), LANES):
        _, _, z, q = load_records(sites, run_of_rows(first, len(sites) - 1))
        depth, top = maximum(depth, zero - z), maximum(top, z)
        q = keep(lane_numbers() < targets - first, q)
        squares += q * q
        charged += keep(zero < maximum(q, zero - q), splat(1.0))
    return -greatest(depth), greatest(top), total(squares), int(total(charged))
