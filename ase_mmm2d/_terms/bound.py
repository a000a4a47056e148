"""What every short-range term takes and gives."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._geometry.lattice import Lattice
from .._runtime.team import Workers


class Sums(NamedTuple):
    """What the terms add to."""

    per_site: np.ndarray  # (N, 4): each site's energy and force
    virial: np.ndarray  # (3, 3): dE/dε


Finish = Callable[[Sums], float]  # adds a term, and returns its energy


class BoundTerm(Protocol):
    def start(self, lattice: Lattice, sites: np.ndarray, workers: Workers) -> Finish:
        """The term at these sites, whose charges are ignored. Idle threads may begin on it."""
