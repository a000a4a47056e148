"""The interaction of listed pairs of clouds.

Two clouds have erf(r/w)/r, with w² = w_i² + w_j². The methods give 1/r, but for contacts, so the
correction is erf(r/w)/r − h(r) for every pair, and h(r) more for a contact. h is 1/r, rounded off
below a tiny radius, so that clouds may coincide and no huge number ever appears.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice, nearest_offsets
from ..._runtime.binding import Part
from ..._runtime.chains import Call, make_calls
from ..._runtime.jit import inlined, kernel

_X, _Y, _Z, VALUE, _PUSH = range(5)  # columns of `CloudPairs.terms`


class CloudPairs(NamedTuple):
    ends: np.ndarray  # (M, 2): sites i and j
    terms: np.ndarray  # (M, 5): the offset from j to i, a potential f, and −f'/r

    @classmethod
    def of_nearest(cls, lattice: Lattice, sites: np.ndarray, ends: np.ndarray) -> "CloudPairs":
        """List pairs with the offsets between their minimum images, and no potential yet."""
        pairs = cls(np.ascontiguousarray(ends), np.empty((len(ends), 5)))
        pairs.terms[:, :3] = nearest_offsets(lattice, sites, ends)
        return pairs

    def evaluated(
        self, lattice: Lattice, widths: np.ndarray, of_clouds: float | np.ndarray, of_points: float
    ) -> "CloudPairs":
        """Set f to `of_clouds` erf(r/w)/r + `of_points` h(r)."""
        weights = np.full(len(self.ends), of_clouds), of_points
        make_calls([self.evaluating(lattice, widths, np.array([len(self.ends)]), *weights)])
        return self

    def evaluating(
        self,
        lattice: Lattice,
        widths: np.ndarray,
        count: np.ndarray,
        of_clouds: np.ndarray,
        of_points: float,
    ) -> Call:
        """The call that does so for the first count[0] pairs. One weight may serve for all."""
        core = min(1e-2, 1e-3 * lattice.lx)  # below every method's contact radius
        return _evaluate, self, count, widths, of_clouds, of_points, core

    def as_points(self, weights: np.ndarray) -> "CloudPairs":
        """Set f to weight/r."""
        squares = np.einsum("ic,ic->i", self.terms[:, :3], self.terms[:, :3])
        self.terms[:, VALUE] = weights / np.sqrt(squares)
        self.terms[:, _PUSH] = self.terms[:, VALUE] / squares
        return self


@inlined
def cloud_potential(r: float, w: float) -> tuple[float, float]:
    """f = erf(r/w)/r and −f'/r; from their series where r is small."""
    x = r / w
    peak, xx = 2 / (math.sqrt(math.pi) * w), x * x
    if x < 0.03:
        value = 1 - xx * (1 / 3 - xx * (1 / 10 - xx * (1 / 42 - xx / 216)))
        return peak * value, peak / (w * w) * (2 / 3 - xx * (2 / 5 - xx * (1 / 7 - xx / 27)))
    value = math.erf(x) / r
    return value, (value - peak * math.exp(-xx)) / (r * r)


@kernel
def _evaluate(
    _: Part,
    pairs: CloudPairs,
    count: np.ndarray,
    widths: np.ndarray,
    of_clouds: np.ndarray,
    of_points: float,
    core: float,
) -> None:
    """Within `core`, h = (3 core² − r²)/(2 core³), which meets 1/r in value and slope."""
    ends, terms = pairs
    for n in range(count[0]):
        weight = of_clouds[min(n, len(of_clouds) - 1)]
        r = math.sqrt(terms[n, _X] ** 2 + terms[n, _Y] ** 2 + terms[n, _Z] ** 2)
        value, push = cloud_potential(
            r, math.sqrt(widths[ends[n, 0]] ** 2 + widths[ends[n, 1]] ** 2)
        )
        inverse = 1 / max(r, core)
        plain = inverse if r >= core else (1.5 - 0.5 * (r * inverse) ** 2) * inverse
        terms[n, VALUE] = weight * value + of_points * plain
        terms[n, _PUSH] = weight * push + of_points * inverse**3


@kernel
def add_pairs(pairs: CloudPairs, sites: np.ndarray, field: np.ndarray, virial: np.ndarray) -> None:
    """Add q f and its field to both ends, or to the first alone if the second is no target."""
    ends, terms = pairs
    assert ends.shape[1] == 2 and terms.shape[1] == 5 and sites.shape[1] == field.shape[1] == 4
    xx = yy = xy = 0.0
    for n in range(len(ends)):
        i, j = np.uintp(ends[n, 0]), np.uintp(ends[n, 1])
        x, y, z, push = terms[n, _X], terms[n, _Y], terms[n, _Z], terms[n, _PUSH]
        value, qi, qj = terms[n, VALUE], sites[i, 3], sites[j, 3]
        for c, term in enumerate((value, push * x, push * y, push * z)):
            field[i, c] += qj * term
        if ends[n, 1] < len(field):
            for c, term in enumerate((-value, push * x, push * y, push * z)):
                field[j, c] -= qi * term
        strength = push * qi * qj
        xx, yy, xy = xx + strength * x * x, yy + strength * y * y, xy + strength * x * y
    virial[0] -= xx
    virial[1] -= yy
    virial[2] -= xy


@kernel
def add_strains(pairs: CloudPairs, sites: np.ndarray, strains: np.ndarray) -> None:
    """Add dφ/dε_ab = q r_a r_b f'/r to both ends, as xx, yy and xy in columns 1 to 3."""
    ends, terms = pairs
    for n in range(len(ends)):
        i, j = ends[n, 0], ends[n, 1]
        x, y, push = terms[n, _X], terms[n, _Y], terms[n, _PUSH]
        for c, term in enumerate((push * x * x, push * y * y, push * x * y)):
            strains[i, c + 1] -= sites[j, 3] * term
            if j < len(strains):
                strains[j, c + 1] -= sites[i, 3] * term
