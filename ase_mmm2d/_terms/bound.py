"""What every term takes and gives, once it is bound to some atoms."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._geometry.lattice import Lattice
from .._runtime.jit import inlined
from .._runtime.team import Workers
from .._values.per_atom import Types


class System(NamedTuple):
    """What a term is bound to. It lasts while the atoms move."""

    types: Types
    exclusions: np.ndarray | None  # the calculator's two options
    exclusion_scales: float | np.ndarray

    @property
    def size(self) -> int:
        return len(self.types.codes)


class Placement(NamedTuple):
    """Where the atoms are, in the slab's frame. The sites' charges mean nothing here."""

    lattice: Lattice
    sites: np.ndarray
    axes: np.ndarray  # rows: the frame's x, y and z
    positions: np.ndarray  # the atoms' own, Cartesian and not wrapped
    wants_virial: bool
    wants_site_virials: bool
    leeway: float  # the RMS force error in eV/Å that rounding may cause in one term


class TermSums(NamedTuple):
    """What the terms add to, in the slab's frame."""

    per_site: np.ndarray  # (N, 4): each site's energy and force
    virial: np.ndarray  # (3, 3): dE/dε
    with_virial: bool  # else a term may leave it out
    site_virials: np.ndarray  # (N, 3, 3): that of each site's own energy; empty unless asked for


@inlined
def add_virial(sums: TermSums, site: int, a: int, b: int, value: float) -> None:
    """To dE/dε_ab, as the share of one site."""
    sums.virial[a, b] += value
    if len(sums.site_virials):
        sums.site_virials[site, a, b] += value


Finish = Callable[[TermSums], float]  # adds a term, and returns its energy


class BoundTerm(Protocol):
    def start(self, placement: Placement, workers: Workers) -> Finish:
        """The term at these places. Idle threads may begin on it."""
