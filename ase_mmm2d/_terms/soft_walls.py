"""Planes that push sites back along the normal."""

from typing import NamedTuple

import numpy as np

from .._geometry.lattice import Lattice
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.team import Workers
from .bound import Finish, Sums


class SoftWall(NamedTuple):
    """A spring beyond the plane, or, with a cutoff, a 9-3 potential before it."""

    height: float
    inward: float  # +1 for a lower wall, −1 for an upper one
    cutoff: float
    strengths: np.ndarray  # k or ε, for each site; 0 for one that does not feel the wall
    sigmas: np.ndarray

    def start(self, lattice: Lattice, sites: np.ndarray, workers: Workers) -> Finish:
        return lambda sums: self._add(sites, sums)

    def _add(self, sites: np.ndarray, sums: Sums) -> float:
        energy, beyond = _add_wall(self, sites, sums)
        if beyond >= 0:
            raise SlabError(
                f"Atom {beyond} is at height {sites[beyond, 2]:.8g} Å, on or beyond the "
                f"LennardJones93Wall at {self.height:g} Å. Check its side, and the time step."
            )
        return energy


@kernel
def _add_wall(wall: SoftWall, sites: np.ndarray, sums: Sums) -> tuple[float, int]:
    """At a distance d, V = ½ k d² for d < 0; or ε [2/15 (σ/d)⁹ − (σ/d)³], less that at the cutoff.

    Returns the energy, and the first site that is beyond a 9-3 wall, or −1.
    """
    total = 0.0
    for i in range(len(sites)):
        d, strength = wall.inward * (sites[i, 2] - wall.height), wall.strengths[i]
        if d >= wall.cutoff or not strength:
            continue
        energy, push = 0.5 * d * d, -d
        if wall.cutoff:
            if d <= 0:
                return total, i
            cube, end = (wall.sigmas[i] / d) ** 3, (wall.sigmas[i] / wall.cutoff) ** 3
            energy = 2 / 15 * (cube**3 - end**3) - (cube - end)
            push = (18 / 15 * cube**3 - 3 * cube) / d
        sums.per_site[i, 0] += strength * energy
        sums.per_site[i, 3] += strength * push * wall.inward
        sums.virial[2, 2] -= strength * push * wall.inward * sites[i, 2]
        total += strength * energy
    return total, -1
