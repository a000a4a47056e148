"""Springs along bonds and across angles, between nearest images."""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice, offset
from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.team import Workers
from ..bound import Finish, Sums

_Triple = tuple[float, float, float]


class Springs(NamedTuple):
    """½ k (x − rest)², where x is the length of a pair, or the angle of a triple in radians."""

    atoms: np.ndarray  # (M, 2) or (M, 3), the apex in the middle
    k: np.ndarray
    rest: np.ndarray

    def start(self, lattice: Lattice, sites: np.ndarray, workers: Workers) -> Finish:
        return lambda sums: self._add(lattice, sites, sums)

    def _add(self, lattice: Lattice, sites: np.ndarray, sums: Sums) -> float:
        if self.atoms.shape[1] == 2:
            return _add_bonds(lattice, sites, self, sums)
        energy, bad = _add_angles(lattice, sites, self, sums)
        if bad >= 0:
            raise SlabError(
                f"HarmonicAngles: two of atoms {self.atoms[bad].tolist()} coincide, so they have "
                "no angle. Move them apart."
            )
        return energy


@inlined
def _pull(sums: Sums, i: int, j: int, arm: _Triple, force: _Triple) -> None:
    """A force on i, which lies at `arm` from j, and its opposite on j."""
    for a in range(3):
        sums.per_site[np.uintp(i), a + 1] += force[a]
        sums.per_site[np.uintp(j), a + 1] -= force[a]
        for b in range(3):
            sums.virial[a, b] -= arm[a] * force[b]


@kernel
def _add_bonds(lattice: Lattice, sites: np.ndarray, springs: Springs, sums: Sums) -> float:
    """V = ½ k (r − rest)²."""
    total = 0.0
    for n in range(len(springs.atoms)):
        i, j, k, rest = springs.atoms[n, 0], springs.atoms[n, 1], springs.k[n], springs.rest[n]
        x, y, z = offset(lattice, sites, i, j)
        r = math.sqrt(x * x + y * y + z * z)
        energy, push = 0.5 * k * (r - rest) ** 2, k * (rest / r - 1) if r else 0.0
        _pull(sums, i, j, (x, y, z), (push * x, push * y, push * z))
        sums.per_site[i, 0] += energy / 2
        sums.per_site[j, 0] += energy / 2
        total += energy
    return total


@kernel
def _add_angles(
    lattice: Lattice, sites: np.ndarray, springs: Springs, sums: Sums
) -> tuple[float, int]:
    """V = ½ k (θ − rest)². With the arms u, v and the unit normal n, ∂θ/∂u = u × n/u².

    Returns the energy, and the first triple with an arm of no length, or −1.
    """
    total = 0.0
    for n in range(len(springs.atoms)):
        apex = springs.atoms[n, 1]
        ux, uy, uz = offset(lattice, sites, springs.atoms[n, 0], apex)
        vx, vy, vz = offset(lattice, sites, springs.atoms[n, 2], apex)
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        sine = math.sqrt(nx * nx + ny * ny + nz * nz)
        bend = math.atan2(sine, ux * vx + uy * vy + uz * vz) - springs.rest[n]
        energy, torque = 0.5 * springs.k[n] * bend**2, springs.k[n] * bend / sine if sine else 0.0
        for end, (x, y, z), sign in ((0, (ux, uy, uz), -1.0), (2, (vx, vy, vz), 1.0)):
            squared = x * x + y * y + z * z
            if not squared:
                return total, n
            push = sign * torque / squared
            force = push * (y * nz - z * ny), push * (z * nx - x * nz), push * (x * ny - y * nx)
            _pull(sums, springs.atoms[n, end], apex, (x, y, z), force)
        for corner in range(3):
            sums.per_site[springs.atoms[n, corner], 0] += energy / 3
        total += energy
    return total, -1
