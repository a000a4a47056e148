"""What a cutoff leaves out, averaged over the plane (Janeček, J. Phys. Chem. B 110, 6264).

The pairs take the potential V with its force shifted. The rest R is V's tangent within the cutoff,
and V beyond. Over the plane that is u(z) = (2π/A) ∫ R(r) r dr from |z| on, a potential in z alone,
which a grid of cubic B-splines sums. It includes R between an atom and itself, and that of excluded
pairs, so those are taken out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.exclusions import Exclusions
from ..._geometry.lattice import Lattice, offset
from ..._geometry.triples import dot, scaled
from ..._runtime.jit import disjoint, inlined, kernel
from ..._runtime.simd import LANES, item, load, store
from ..._runtime.team import Workers
from ..bonded.listed import PIVOT, Rows, book
from ..bound import BoundTerm, Finish, Placement, TermSums
from .potential import Curve, Potential

_STEPS_A_CUTOFF = 10
_NODES = 2 * LANES  # of a block, which only heights with atoms have
_CELLS = _NODES - 3  # an atom reaches four nodes
_REACH = 40  # blocks; u has fallen to 1e-7 of its peak there
_MIDDLE = _REACH * _CELLS + _NODES  # the column of z = 0 in the table
_EMPTY = -(1 << 62)
# The shares of a cell's four nodes, in powers of the fraction t of the cell.
_SPLINES = np.array([(1, -3, 3, -1), (4, 0, -6, 3), (1, 3, 3, -3), (0, 0, 0, 1)]) / 6
_CUTOFF, _A, _SIGMA, _RATE, _C12, _C6, _C8 = map(
    Potential._fields.index, ("cutoff", "a", "sigma", "rate", "c12", "c6", "c8")
)
_VALUE, _SLOPE, _WEIGHT = range(len(Potential._fields), len(Potential._fields) + 3)


class _Members(NamedTuple):
    """The atoms that the term acts on, and A u between nodes for each pair of their kinds."""

    atoms: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray  # of the table, by two kinds; −1 for none
    table: np.ndarray
    per_step: float
    own: np.ndarray  # by kind: R(0)


class _SparsePlanes(NamedTuple):
    """Work arrays. `keys` is a hash table of the blocks' numbers, which lead to their `slots`."""

    keys: np.ndarray
    slots: np.ndarray
    numbers: np.ndarray  # of the block in each slot
    counts: np.ndarray  # (slots, kinds, nodes)
    potentials: np.ndarray  # likewise
    moments: np.ndarray  # (slots × kinds × cells, powers of t)
    cubics: np.ndarray  # likewise: the potential within each cell
    homes: np.ndarray  # each member's row of those
    fractions: np.ndarray  # its t


def _blocks(capacity: int, members: _Members) -> _SparsePlanes:
    kinds, count = len(members.rows), len(members.atoms)
    keys, slots = np.zeros((2, 4 * capacity), dtype=np.int64)
    numbers = np.zeros(capacity, dtype=np.int64)
    counts, potentials = np.zeros((2, capacity, kinds, _NODES))
    moments, cubics = np.zeros((2, capacity * kinds * _CELLS, 4))
    homes, fractions = np.zeros(count, dtype=np.int64), np.zeros(count)
    return _SparsePlanes(
        keys, slots, numbers, counts, potentials, moments, cubics, homes, fractions
    )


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
    values = _over_the_plane(curve, step * np.arange(-_MIDDLE - 1, _MIDDLE + 2))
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
        self._members = _Members(
            atoms, kinds[atoms], rows, table, 1 / step, at_zero[rows.diagonal()]
        )
        self._blocks = _blocks(16, self._members)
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
        while not _sum_planes(self._members, sites, weights, self._blocks, self._found):
            self._blocks = _blocks(4 * len(self._blocks.numbers), self._members)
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


@inlined
def _slot_of(blocks: _SparsePlanes, number: int, used: int) -> int:
    """That of a block, which is the next free one if it is new."""
    mask = len(blocks.keys) - 1
    at = number & mask
    while blocks.keys[at] != number:
        if blocks.keys[at] == _EMPTY:
            blocks.keys[at], blocks.slots[at] = number, used
        else:
            at = (at + 1) & mask
    return blocks.slots[at]


@inlined
def _row_of(blocks: _SparsePlanes, slot: int, kind: int, cell: int) -> int:
    return (slot * blocks.counts.shape[1] + kind) * _CELLS + cell


@inlined
def _locate(z: float, per_step: float) -> tuple[int, int, float]:
    """A height's block, its cell there, and how far it is through that."""
    number = math.floor(z * per_step * (1 / _CELLS))
    steps = max(z * per_step - _CELLS * number, 0.0)
    cell = min(int(steps), _CELLS - 1)
    return number, cell, steps - cell


@kernel
def _sum_planes(
    members: _Members,
    sites: np.ndarray,
    weights: np.ndarray,
    blocks: _SparsePlanes,
    found: np.ndarray,
) -> bool:
    """found = Σ_j weight_j A u(z − z_j) at each member, and its slope. False if blocks run out."""
    used = _sum_moments(members, sites, weights, blocks)
    if used < 0:
        return False
    _spread_moments(blocks, used)
    _convolve_blocks(members, blocks, used)
    _fit_cubics(blocks, used)
    _evaluate_cubics(blocks, members.per_step, found)
    return True


@disjoint
def _sum_moments(
    members: _Members, sites: np.ndarray, weights: np.ndarray, blocks: _SparsePlanes
) -> int:
    """Σ weight tᵖ in each cell. Gives the number of blocks in use, or −1 if they run out."""
    moments = blocks.moments
    for at in range(len(blocks.keys)):
        blocks.keys[at] = _EMPTY
    used = 0
    for n in range(len(members.atoms)):
        number, cell, t = _locate(item(sites, (item(members.atoms, n), 2)), members.per_step)
        slot = _slot_of(blocks, number, used)
        if slot == used:
            if used == len(blocks.numbers):
                return -1
            blocks.numbers[slot] = number
            used += 1
            for home in range(_row_of(blocks, slot, 0, 0), _row_of(blocks, used, 0, 0)):
                for power in range(4):
                    moments[home, power] = 0.0
        home = _row_of(blocks, slot, members.kinds[n], cell)
        blocks.homes[n], blocks.fractions[n] = home, t
        moment = weights[n]
        for power in range(4):
            moments[np.uintp(home), power] += moment
            moment *= t
    return used


@inlined
def _spread_moments(blocks: _SparsePlanes, used: int) -> None:
    for slot in range(used):
        for kind in range(blocks.counts.shape[1]):
            for node in range(_NODES):
                blocks.counts[slot, kind, node] = blocks.potentials[slot, kind, node] = 0.0
            for cell in range(_CELLS):
                row = _row_of(blocks, slot, kind, cell)
                for at in range(4):
                    count = 0.0
                    for power in range(4):
                        count += _SPLINES[at, power] * blocks.moments[row, power]
                    blocks.counts[slot, kind, cell + at] += count


@inlined
def _fit_cubics(blocks: _SparsePlanes, used: int) -> None:
    for slot in range(used):
        for kind in range(blocks.counts.shape[1]):
            for cell in range(_CELLS):
                for power in range(4):
                    factor = 0.0
                    for at in range(4):
                        factor += _SPLINES[at, power] * blocks.potentials[slot, kind, cell + at]
                    blocks.cubics[_row_of(blocks, slot, kind, cell), power] = factor


@disjoint
def _evaluate_cubics(blocks: _SparsePlanes, per_step: float, found: np.ndarray) -> None:
    cubics = blocks.cubics
    for n in range(len(found)):
        home, t = np.uintp(blocks.homes[n]), blocks.fractions[n]
        linear, square, cube = cubics[home, 1], cubics[home, 2], cubics[home, 3]
        found[n, 0] = cubics[home, 0] + t * (linear + t * (square + t * cube))
        found[n, 1] = per_step * (linear + t * (2 * square + 3 * t * cube))


@inlined
def _convolve_blocks(members: _Members, blocks: _SparsePlanes, used: int) -> None:
    for target in range(used):
        for source in range(used):
            apart = blocks.numbers[target] - blocks.numbers[source]
            if abs(apart) > _REACH:
                continue
            for kind in range(len(members.rows)):
                low = load(blocks.potentials, (target, kind, 0))
                high = load(blocks.potentials, (target, kind, LANES))
                for other in range(len(members.rows)):
                    row = members.rows[kind, other]
                    if row < 0:
                        continue
                    for node in range(_NODES):
                        count = item(blocks.counts, (source, other, node))
                        lag = _MIDDLE + apart * _CELLS - node
                        low = low + count * load(members.table, (row, lag))
                        high = high + count * load(members.table, (row, lag + LANES))
                store(blocks.potentials, (target, kind, 0), low)
                store(blocks.potentials, (target, kind, LANES), high)


@kernel
def _book_planes(
    members: _Members, sites: np.ndarray, found: np.ndarray, per_area: float, sums: TermSums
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
