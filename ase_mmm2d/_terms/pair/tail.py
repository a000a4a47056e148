"""What a cutoff leaves out, averaged over the plane (Janeček, J. Phys. Chem. B 110, 6264).

The pairs take the potential V with its force shifted. The rest R is V's tangent within the cutoff,
and V beyond. Over the plane that is u(z) = (2π/A) ∫ R(r) r dr from |z| on, a potential in z alone,
which a grid of cubic B-splines sums. It includes R between an atom and itself, and that of excluded
pairs, so those are taken out.
"""

import math

import numpy as np

from ..._geometry.exclusions import Exclusions
from ..._geometry.lattice import Lattice, offset
from ..._geometry.triples import dot, scaled
from ..._runtime.jit import kernel
from ..._runtime.simd import item
from ..._runtime.team import Workers
from ..bonded.listed import PIVOT, Rows, book
from ..bound import BoundTerm, Finish, Placement, TermSums
from .potential import Curve, Potential
from .tail_grid import MIDDLE_COLUMN, TailMembers, empty_planes, sum_planes

_STEPS_A_CUTOFF = 10
_CUTOFF, _A, _SIGMA, _RATE, _C12, _C6, _C8 = map(
    Potential._fields.index, ("cutoff", "a", "sigma", "rate", "c12", "c6", "c8")
)
_VALUE, _SLOPE, _WEIGHT = range(len(Potential._fields), len(Potential._fields) + 3)


def _over_the_plane(curve: Curve, z: np.ndarray) -> np.ndarray:
    """A u(z)."""
    it, (value, slope) = curve.potential, curve.at_cutoff()
    inner, outer = np.minimum(np.abs(z), it.cutoff), np.maximum(np.abs(z), it.cutoff)
    area = (value - slope * it.cutoff) * (it.cutoff**2 - inner**2) / 2
    area += slope * (it.cutoff**3 - inner**3) / 3
    area += it.c12 / (10 * outer**10) - it.c6 / (4 * outer**4) - it.c8 / (6 * outer**6)
    if it.a:
        area += it.a * np.exp((it.sigma - outer) * it.rate) * (outer + 1 / it.rate) / it.rate
    return 2 * np.pi * area


def _between_nodes(curve: Curve, step: float) -> np.ndarray:
    """Sharpened by what the splines of two atoms blur, to fourth order in the step."""
    values = _over_the_plane(curve, step * np.arange(-MIDDLE_COLUMN - 1, MIDDLE_COLUMN + 2))
    return values[1:-1] - np.diff(values, 2) / 3


class WithTail:
    """`kinds` is −1 for atoms that take no part. `rows` count the curves, which are unshifted."""

    def __init__(
        self,
        inner: BoundTerm,
        kinds: np.ndarray,
        rows: np.ndarray,
        curves: list[Curve],
        exclusions: Exclusions,
    ) -> None:
        step = min(curve.potential.cutoff for curve in curves) / _STEPS_A_CUTOFF
        table = np.array([_between_nodes(curve, step) for curve in curves])
        tangents = np.array([(*curve.potential, *curve.at_cutoff()) for curve in curves])
        at_zero = np.append(tangents[:, _VALUE] - tangents[:, _SLOPE] * tangents[:, _CUTOFF], 0.0)
        atoms = np.flatnonzero(kinds >= 0)
        self._members = TailMembers(
            atoms, kinds[atoms], rows, table, 1 / step, at_zero[rows.diagonal()]
        )
        self._blocks = empty_planes(16, self._members)
        self._ones = np.ones(len(atoms))
        self._found = np.zeros((len(atoms), 2))

        self._parts = [inner]
        ends = kinds[exclusions.pairs]
        of_pairs = np.where(ends.min(axis=1) >= 0, rows[ends[:, 0], ends[:, 1]], -1)
        acts = (of_pairs >= 0) & (exclusions.scales != 1)
        if acts.any():
            parameters = np.column_stack((tangents[of_pairs[acts]], exclusions.scales[acts] - 1))
            self._parts.append(Rows("The tail", _add_excluded, exclusions.pairs[acts], parameters))

    def start(self, placement: Placement, workers: Workers) -> Finish:
        started = [part.start(placement, workers) for part in self._parts]
        return lambda sums: sum([it(sums) for it in started]) + self._add(placement, sums)

    def _sum(self, sites: np.ndarray, weights: np.ndarray) -> np.ndarray:
        while not sum_planes(self._members, sites, weights, self._blocks, self._found):
            self._blocks = empty_planes(4 * len(self._blocks.numbers), self._members)
        return self._found

    def _add(self, placement: Placement, sums: TermSums) -> float:
        sites, area, atoms = placement.sites, placement.lattice.area, self._members.atoms
        found = self._sum(sites, self._ones)
        energy = _book_planes(self._members, sites, found, 1 / area, sums)
        if len(sums.site_virials):
            heights = sites[atoms, 2] - sites[atoms[0], 2]
            potentials, slopes = found.T / area
            normal = 0.5 * (heights * slopes - self._sum(sites, heights)[:, 1] / area)
            normal += (np.sum(heights * slopes) - normal.sum()) / len(atoms)  # the grid's error
            for axis, values in enumerate((-0.5 * potentials, -0.5 * potentials, normal)):
                sums.site_virials[atoms, axis, axis] += values
        return energy


@kernel
def _book_planes(
    members: TailMembers, sites: np.ndarray, found: np.ndarray, per_area: float, sums: TermSums
) -> float:
    """Each member's energy is ½ (Σ u − R(0)). The sum goes as 1/A, and depends on heights alone."""
    origin = sites[members.atoms[0], 2]
    total = of_planes = moment = 0.0
    for n in range(len(members.atoms)):
        atom = np.uintp(members.atoms[n])
        own, slope = 0.5 * per_area * found[n, 0], per_area * found[n, 1]
        energy = own - 0.5 * item(members.own, members.kinds[n])
        sums.per_site[atom, 0] += energy
        sums.per_site[atom, 3] -= slope
        total += energy
        of_planes += own
        moment += slope * (sites[atom, 2] - origin)
    sums.virial[0, 0] -= of_planes
    sums.virial[1, 1] -= of_planes
    sums.virial[2, 2] += moment
    return total


@kernel
def _add_excluded(
    lattice: Lattice, sites: np.ndarray, atoms: np.ndarray, parameters: np.ndarray, sums: TermSums
) -> tuple[float, int]:
    """weight R(r). A row has a `Potential`, then V and V' at the cutoff, and the weight."""
    total = 0.0
    for row in range(len(atoms)):
        arm = offset(lattice, sites, atoms[row, 0], atoms[row, 1])
        r = math.sqrt(dot(arm, arm))
        it = parameters[row]
        value, slope = it[_VALUE] + (r - it[_CUTOFF]) * it[_SLOPE], it[_SLOPE]
        if r > it[_CUTOFF]:
            wall = it[_A] * math.exp((it[_SIGMA] - r) * it[_RATE])
            steep, sixth, eighth = it[_C12] / r**12, it[_C6] / r**6, it[_C8] / r**8
            value = wall + steep - sixth - eighth
            slope = (6 * sixth + 8 * eighth - 12 * steep) / r - it[_RATE] * wall
        push = -it[_WEIGHT] * slope / r if r else 0.0
        forces = scaled(push, arm), scaled(-push, arm)
        book(sums, atoms, row, it[_WEIGHT] * value, (arm, PIVOT), forces)
        total += it[_WEIGHT] * value
    return total, -1
