"""The tail is what a cutoff leaves out, averaged over the plane.

The method is Janeček's, J. Phys. Chem. B 110, 6264.

The pairs take the potential V with its force shifted. The rest R is V's tangent within the cutoff,
and V beyond. Over the plane that is u(z) = (2π/A) ∫ R(r) r dr from |z| on, a potential in z alone,
which a grid of cubic B-splines sums. It includes R between an atom and itself, and that of excluded
pairs, so those are taken out.
"""

import math

import numpy as np

from ..._geometry.triples import dot, scaled
from ..._runtime.binding import Part
from ..._runtime.jit import kernel
from ..._runtime.simd import bits, choose, item, keep, splat, sqrt
from ..._runtime.team import Workers
from ..._runtime.vector_math import exp2
from ..bonded.listed import (
    DealtRows,
    Rows,
    add_rows,
    arm_to,
    own_rows,
    parameter,
    pivot,
)
from ..bound import Configuration, Finish, TermEvaluator, TermSums, add_virial
from .potential import Curve, Potential
from .rigid_parts import SplitPairSum
from .summation import PairPotentials
from .tail_clusters import ClusterWatch
from .tail_grid import TailMembers, empty_planes, shapes_of, sum_planes

_STEPS_A_CUTOFF = 10
_THIN = 5  # cutoffs
_LOG2_E = math.log2(math.e)
_CUTOFF, _A, _SIGMA, _RATE, _C12, _C6, _C8 = map(
    Potential._fields.index, ("cutoff", "a", "sigma", "rate", "c12", "c6", "c8")
)
_VALUE, _SLOPE, _WEIGHT = range(len(Potential._fields), len(Potential._fields) + 3)


class Tail:
    """A pair term with a tail has force-shifted `pairs`, and the rest R of the unshifted `curves`.

    `kinds` has one for every atom, which is −1 for those that take no part.
    """

    def __init__(self, pairs: PairPotentials, kinds: np.ndarray, curves: list[Curve]) -> None:
        rows, exclusions = pairs.selection.rows, pairs.selection.exclusions
        tangents = np.array([(*curve.potential, *curve.at_cutoff()) for curve in curves])
        self.tangents, self.cutoff = tangents, min(curve.potential.cutoff for curve in curves)
        step = self.cutoff / _STEPS_A_CUTOFF
        at_zero = np.append(tangents[:, _VALUE] - tangents[:, _SLOPE] * tangents[:, _CUTOFF], 0.0)
        atoms = np.flatnonzero(kinds >= 0)
        self.members = TailMembers(atoms, kinds[atoms], 1 / step, at_zero[rows.diagonal()])
        self.pairs, self.shapes = pairs, shapes_of(curves, rows, step)
        self.excluded: list[Rows] = []
        ends = kinds[exclusions.pairs]
        of_pairs = np.where(ends.min(axis=1) >= 0, rows[ends[:, 0], ends[:, 1]], -1)
        acts = (of_pairs >= 0) & (exclusions.scales != 1)
        if acts.any():
            parameters = np.column_stack((tangents[of_pairs[acts]], exclusions.scales[acts] - 1))
            self.excluded = [Rows("The tail", _add_excluded, exclusions.pairs[acts], parameters)]

    def evaluator(self) -> "_TailSum":
        return _TailSum(self)


class _TailSum:
    def __init__(self, tail: Tail) -> None:
        self._members, self._shapes, self._cutoff = tail.members, tail.shapes, tail.cutoff
        self._inner = SplitPairSum(tail.pairs)
        self._parts: list[TermEvaluator] = [
            self._inner,
            *(rows.evaluator() for rows in tail.excluded),
        ]
        self._blocks = empty_planes(16, self._members)
        self._ones = np.ones(len(self._members.atoms))
        self._own = self._members.own[self._members.kinds]
        self._found = np.zeros((len(self._members.atoms), 2))
        self._watch = ClusterWatch(tail.pairs, tail.tangents)
        self._listing_seen = -1

    def start(self, configuration: Configuration, workers: Workers) -> Finish:
        started = [part.start(configuration, workers) for part in self._parts]
        return lambda sums: (
            sum([finish(sums) for finish in started]) + self._add(configuration, sums)
        )

    def _sum(self, sites: np.ndarray, weights: np.ndarray) -> np.ndarray:
        while not sum_planes(
            self._members, self._shapes, sites, weights, self._blocks, self._found
        ):
            self._blocks = empty_planes(4 * len(self._blocks.numbers), self._members)
        return self._found

    def _add(self, configuration: Configuration, sums: TermSums) -> float:
        sites, per_area = configuration.sites, 1 / configuration.lattice.area
        found = self._sum(sites, self._ones)
        if self._inner.listings != self._listing_seen:
            self._watch.check(configuration, per_area * found[:, 0] - self._own)
            self._listing_seen = self._inner.listings
        energy = _add_planes(self._members, found, per_area, sums)
        if sums.with_virial:
            shares = per_area * self._normal_virials(sites, found[:, 1].copy())
            sums.virial[2, 2] += shares.sum()
            if len(sums.site_virials):
                sums.site_virials[self._members.atoms, 2, 2] += shares
        return energy

    def _normal_virials(self, sites: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Give each member's ½ Σ_j (z − z_j) A u', which no distant atom can upset.

        Σ z dE/dz is the exact derivative of the grid's energy, as a cell filter wants it. But it
        multiplies the grid's small net force by the heights, so it serves thin slabs alone.
        """
        heights = sites[self._members.atoms, 2]
        heights -= heights.min()
        shares = 0.5 * (heights * slopes - self._sum(sites, heights)[:, 1])
        if heights.max() < _THIN * self._cutoff:
            shares += (np.sum(heights * slopes) - shares.sum()) / len(shares)
        return shares


@kernel
def _add_planes(members: TailMembers, found: np.ndarray, per_area: float, sums: TermSums) -> float:
    """Each member's energy is ½ (Σ u − R(0)). The sum goes as 1/A, and depends on heights alone."""
    total = 0.0
    for n in range(len(members.atoms)):
        atom = item(members.atoms, n)
        own = 0.5 * per_area * found[n, 0]
        energy = own - 0.5 * item(members.own, members.kinds[n])
        sums.per_site[atom, 0] += energy
        sums.per_site[atom, 3] -= per_area * found[n, 1]
        total += energy
        if sums.with_virial:
            add_virial(sums, atom, 0, 0, -own)
            add_virial(sums, atom, 1, 1, -own)
    return total


@kernel
def _add_excluded(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = weight R(r). A row has a `Potential`, V and V' at the cutoff, and the weight."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        arm = arm_to(rows, batch, 0, 1)
        r, cutoff = sqrt(dot(arm, arm)), parameter(rows, batch, _CUTOFF)
        slope, weight = parameter(rows, batch, _SLOPE), parameter(rows, batch, _WEIGHT)
        value = parameter(rows, batch, _VALUE) + (r - cutoff) * slope
        if bits(cutoff < r):
            rate, second = parameter(rows, batch, _RATE), 1.0 / (r * r)
            exponent = (parameter(rows, batch, _SIGMA) - r) * rate
            wall = parameter(rows, batch, _A) * exp2(_LOG2_E * exponent)
            sixth = second * second * second
            c12, c6 = parameter(rows, batch, _C12) * sixth, parameter(rows, batch, _C6)
            c8 = parameter(rows, batch, _C8) * second
            value = choose(cutoff < r, wall + sixth * (c12 - c6 - c8), value)
            beyond = sixth * (6.0 * c6 + 8.0 * c8 - 12.0 * c12) / r - rate * wall
            slope = choose(cutoff < r, beyond, slope)
        pull = keep(splat(0.0) < r, weight * slope / r)
        forces = scaled(0.0 - pull, arm), scaled(pull, arm)
        energies += add_rows(rows, batch, sums, weight * value, (arm, pivot()), forces)
    return energies, -1
