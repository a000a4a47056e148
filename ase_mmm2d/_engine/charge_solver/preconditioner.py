"""An approximate inverse of the responsive sites' matrix, as GᵀG with a sparse triangular G.

The sites go from coarse to fine. The first ones get the exact factor of their periodic matrix. Each
later row is the neutral pattern of charge, on a site and its nearest predecessors, that has the
least energy in open space. Walls and exclusions are left to the iteration.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice, nearest_offsets, offset
from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import LANES, in_precision_of, item, load, splat, store, total
from ..._runtime.team import Workers, share_of, team_for
from ..._values.checks import plain
from ..gaussian_charges.interaction import VALUE, cloud_potential
from ..gaussian_charges.overlaps import Overlaps
from ..mmm2d.matrix import periodic_matrix
from .ordering import coarse_to_fine, predecessors

_ALL_EXACT, _EXACT = 1300, 1024  # sites: all of so many, or else the first so many
_NEIGHBOURS = 48
_ENTRIES_AN_ATOM = 100  # of the factor, that are worth a thread as much as an atom in a pass
_ROWS_AT_ONCE = 16384
_LEAST_PIVOT = 1e-6  # of the diagonal; what is below is singular, or has no minimum
_CROWDED = 0.5  # a width over the distance to the nearest site
_CONTACT = 0.3  # Å; points that are closer would swamp the rest


class _Factor(NamedTuple):
    order: np.ndarray  # the site at each place
    block: np.ndarray  # float32, since reading it takes the time: the first rows, padded to LANES
    columns: np.ndarray  # int32, (later rows, neighbours + 1): places
    values: np.ndarray  # float32, of the same shape


class Preconditioner:
    """Applies the approximate inverse, whose `diagonal` tells how soft each charge is.

    That may be far too little if the clouds are `crowded`, which is to say wide for their spacing.
    """

    def __init__(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        widths: np.ndarray,
        hardness: np.ndarray,
        threads: int,
    ) -> None:
        count = len(sites)
        order, spacings = coarse_to_fine(lattice, sites)
        sites, widths, hardness = sites[order], widths[order], hardness[order]
        self.crowded = bool((widths > _CROWDED * spacings).any())
        exact = count if count <= _ALL_EXACT else _EXACT
        block = np.zeros((exact, -(-exact // LANES) * LANES), dtype=np.float32)
        block[:, :exact] = _exact_factor(lattice, sites[:exact], widths[:exact], hardness[:exact])
        columns = np.zeros((count - exact, _NEIGHBOURS + 1), dtype=np.int32)
        values = np.zeros(columns.shape, dtype=np.float32)
        first = exact
        work = np.empty((_NEIGHBOURS + 3, _NEIGHBOURS + 1))
        while first < count:
            end = min(count, first + min(first // 2, max(_ROWS_AT_ONCE, first // 8)))
            numbers, places = predecessors(
                lattice, sites[:end], spacings[first], first, _NEIGHBOURS
            )
            rows = slice(first - exact, end - exact)
            _fill_patterns(numbers, places, widths, hardness, work, values[rows])
            columns[rows] = np.maximum(numbers, 0)
            first = end
        self._factor = _Factor(order, block, columns, values)
        self._team = team_for(threads, (block.size // 2 + 4 * values.size) // _ENTRIES_AN_ATOM)
        self._work = np.zeros((self._team.size, 2, count + 2 * LANES))
        squares = np.bincount(columns.ravel(), np.square(values).ravel(), count).astype(float)
        squares[:exact] += np.square(block[:, :exact]).sum(axis=0)
        self.diagonal = squares[order.argsort()]

    def __call__(self, potentials: np.ndarray) -> np.ndarray:
        """Give about the charges that make these potentials."""
        charges = np.empty(len(potentials))
        self._team.each(_apply, self._factor, plain(potentials), self._work)
        _add_up(self._factor.order, self._work, charges)
        return charges


def _exact_factor(
    lattice: Lattice, sites: np.ndarray, widths: np.ndarray, hardness: np.ndarray
) -> np.ndarray:
    from scipy.linalg import lapack  # slow to import

    matrix = periodic_matrix(lattice, sites, 1e-5 / lattice.ly)
    _add_nearest(lattice, sites, widths, hardness, matrix)
    if widths.max() > lattice.lx / 12:  # further images overlap too
        for ends, terms in Overlaps(widths, 1e-5, 1.0).pairs(lattice, sites, Workers()):
            # By the offset and not its length, since several images may be equally near.
            nearest = nearest_offsets(lattice, sites, ends)
            further = np.abs(terms[:, :2] - nearest[:, :2]).sum(axis=1) > lattice.lx / 2
            np.add.at(matrix, (*ends[further].T,), terms[further, VALUE])
            np.add.at(matrix, (*ends[further, ::-1].T,), terms[further, VALUE])
    # A net charge has no energy of its own in a slab. This gives it one, as of a distant ground.
    matrix += 8 * np.pi * (float(np.ptp(sites[:, 2])) + lattice.ly + widths.max()) / lattice.area
    scale = float(np.abs(matrix.diagonal()).mean())
    for shift in scale * 10.0 ** np.arange(-8, 20):
        factor, failure = lapack.dpotrf(
            matrix + shift * np.eye(len(matrix)), lower=True, clean=True
        )
        if not failure:
            break
    return lapack.dtrtri(factor, lower=True)[0]


@inlined
def _entry(squared: float, widths: np.ndarray, i: int, j: int) -> float:
    """Give the potential between two sites in open space."""
    width, r = math.sqrt(widths[i] ** 2 + widths[j] ** 2), math.sqrt(squared)
    return cloud_potential(r, width)[0] if r < 5 * width else 1 / max(r, _CONTACT)


@inlined
def _own(widths: np.ndarray, hardness: np.ndarray, i: int) -> float:
    return hardness[i] + (math.sqrt(2 / math.pi) / widths[i] if widths[i] else 0.0)


@kernel
def _add_nearest(
    lattice: Lattice,
    sites: np.ndarray,
    widths: np.ndarray,
    hardness: np.ndarray,
    matrix: np.ndarray,
) -> None:
    for i in range(len(sites)):
        matrix[i, i] += _own(widths, hardness, i)
        for j in range(i):
            x, y, z = offset(lattice, sites, i, j)
            matrix[i, j] = matrix[j, i] = matrix[i, j] + _entry(x * x + y * y + z * z, widths, i, j)


@kernel
def _fill_patterns(
    numbers: np.ndarray,
    places: np.ndarray,
    widths: np.ndarray,
    hardness: np.ndarray,
    work: np.ndarray,
    values: np.ndarray,
) -> None:
    """With each row's own matrix K, u = K⁻¹(e₀ − μ1) is neutral, and u/√u₀ has unit energy.

    `work` gets K's Cholesky factor, and in its last two rows K⁻¹e₀ and K⁻¹1.
    """
    last = len(work) - 2
    for row in range(len(numbers)):
        size = 0
        while size < numbers.shape[1] and numbers[row, size] >= 0:
            size += 1
        for a in range(size):
            i = numbers[row, a]
            for b in range(a + 1):
                squared = 0.0
                for c in range(3):
                    squared += (places[row, a, c] - places[row, b, c]) ** 2
                entry = (
                    _own(widths, hardness, i)
                    if a == b
                    else _entry(squared, widths, i, numbers[row, b])
                )
                rest = entry
                for k in range(b):
                    rest -= item(work, (a, k)) * item(work, (b, k))
                if a > b:
                    work[a, b] = rest / work[b, b]
                else:  # where K is not positive, the site is left nearly uncoupled
                    work[a, a] = math.sqrt(rest if rest > _LEAST_PIVOT * abs(entry) else 1e3)
        for side in range(last, last + 2):
            for a in range(size):
                rest = 1.0 if side > last or a == 0 else 0.0
                for k in range(a):
                    rest -= work[a, k] * work[side, k]
                work[side, a] = rest / work[a, a]
            for a in range(size - 1, -1, -1):
                for k in range(a + 1, size):
                    work[side, a] -= work[k, a] * work[side, k]
                work[side, a] /= work[a, a]
        net = uniform = 0.0
        for a in range(size):
            net, uniform = net + work[last, a], uniform + work[last + 1, a]
        mu = net / uniform if size > 1 else 0.0
        scale = 1 / math.sqrt(work[last, 0] - mu * work[last + 1, 0])
        for a in range(size):
            values[row, a] = (work[last, a] - mu * work[last + 1, a]) * scale


@pinned
@kernel
def _apply(part: Part, factor: _Factor, potentials: np.ndarray, all_work: np.ndarray) -> None:
    """Gᵀ G potentials for a part's rows of G, each of which is read once."""
    (order, block, columns, values), work = factor, all_work[part.number]
    for n in range(len(order)):
        work[0, n] = item(potentials, order[n])
        work[1, n] = 0.0
    for row in range(part.number, len(block), part.count):
        sums = splat(0.0)
        for at in range(0, row + 1, LANES):
            sums = sums + in_precision_of(work, load(block, (row, at))) * load(work, (0, at))
        amount = total(sums)
        for at in range(0, row + 1, LANES):
            store(
                work,
                (1, at),
                load(work, (1, at)) + amount * in_precision_of(work, load(block, (row, at))),
            )
    first, end = share_of(part, len(columns))
    for row in range(first, end):
        amount = others = 0.0
        for n in range(columns.shape[1]):  # two sums take turns, so that neither waits
            term = values[row, n] * item(work, (0, item(columns, (row, n))))
            amount, others = others + term, amount
        amount += others
        for n in range(columns.shape[1]):
            work[1, np.uintp(columns[row, n])] += amount * values[row, n]


@pinned
@kernel
def _add_up(order: np.ndarray, work: np.ndarray, charges: np.ndarray) -> None:
    """charges = the sum of what the parts have found."""
    for n in range(len(order)):
        charge = 0.0
        for other in range(len(work)):
            charge += work[other, 1, n]
        charges[np.uintp(order[n])] = charge
