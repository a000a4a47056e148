"""Sums a potential in z alone, on cubic B-splines whose nodes exist only where atoms are.

The atoms are spread on the nodes, convolved with the potential's table, and the result is
interpolated back. The potentials of all pairs of kinds are sums of a few *shapes*, so many types
need few tables.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.machine import usable_memory
from ..._runtime.simd import LANES, item, load, store
from .potential import Curve, Potential

_NODES = 2 * LANES  # of a block, which only heights with atoms have
_CELLS = _NODES - 3  # an atom reaches four nodes
_REACH = 40  # blocks; u has fallen to 1e-7 of its peak there
_MIDDLE_COLUMN = _REACH * _CELLS + _NODES  # the column of z = 0 in the table
_MOST_SHAPES = 10_000
_EMPTY = -(1 << 62)
# The shares of a cell's four nodes, in powers of the fraction t of the cell.
_SPLINES = np.array([(1, -3, 3, -1), (4, 0, -6, 3), (1, 3, 3, -3), (0, 0, 0, 1)]) / 6


class TailMembers(NamedTuple):
    """The atoms that the term acts on."""

    atoms: np.ndarray
    kinds: np.ndarray
    per_step: float
    own: np.ndarray  # by kind: R(0)


class TailShapes(NamedTuple):
    """Entry n says that kinds[n] feels others[n] with weights[n] times the shape shapes[n]."""

    table: np.ndarray  # A u for each shape, and each distance between two nodes

    kinds: np.ndarray
    shapes: np.ndarray
    others: np.ndarray
    weights: np.ndarray
    ends_a_run: np.ndarray  # of entries with one kind and shape


def shapes_of(curves: list[Curve], rows: np.ndarray, step: float) -> TailShapes:
    """Tabulate the shapes at nodes `step` apart. `rows` has each two kinds' curve, or −1."""
    numbers: dict[Potential, int] = {}
    parts = [
        [(numbers.setdefault(shape, len(numbers)), weight) for shape, weight in _parts(curve)]
        for curve in curves
    ]
    if len(numbers) > _MOST_SHAPES:
        raise SlabError(
            f"tail=True takes up to {_MOST_SHAPES} different cutoffs or ranges ρ, each counted "
            f"once for each power, and this term has {len(numbers)}. Give it one cutoff."
        )
    entries = sorted(
        (kind, shape, other, weight)
        for (kind, other), row in np.ndenumerate(rows)
        if row >= 0
        for shape, weight in parts[row]
    )
    kinds, shapes, others, weights = map(np.array, zip(*entries, strict=True))
    ends_a_run = np.append((np.diff(kinds) != 0) | (np.diff(shapes) != 0), True)
    z = step * np.arange(-_MIDDLE_COLUMN - 1, _MIDDLE_COLUMN + 2)
    table = np.array([_over_the_plane(shape, z) for shape in numbers])
    # Sharpened by what the splines of two atoms blur, to fourth order in the step.
    table = table[:, 1:-1] - np.diff(table, 2) / 3
    return TailShapes(table, kinds, shapes, others, weights, ends_a_run)


def _parts(curve: Curve) -> Iterator[tuple[Potential, float]]:
    """Split a curve into potentials of unit strength, and give each with its weight."""
    potential = curve.potential
    for power in ("c12", "c6", "c8"):
        if weight := getattr(potential, power):
            yield Potential(potential.cutoff, **{power: 1.0}), weight
    if potential.a:
        weight = potential.a * np.exp((potential.sigma - potential.cutoff) * potential.rate)
        yield (
            Potential(potential.cutoff, a=1.0, sigma=potential.cutoff, rate=potential.rate),
            weight,
        )


def _over_the_plane(shape: Potential, z: np.ndarray) -> np.ndarray:
    """A u(z) = 2π ∫ R r dr from |z| on."""
    cutoff, (value, slope) = shape.cutoff, Curve(shape).at_cutoff()
    inner, outer = np.minimum(np.abs(z), cutoff), np.maximum(np.abs(z), cutoff)
    area = (value - slope * cutoff) * (cutoff**2 - inner**2) / 2
    area += slope * (cutoff**3 - inner**3) / 3
    area += shape.c12 / (10 * outer**10) - shape.c6 / (4 * outer**4) - shape.c8 / (6 * outer**6)
    if shape.a:
        wall = shape.a * np.exp((shape.sigma - outer) * shape.rate)
        area += wall * (outer + 1 / shape.rate) / shape.rate
    return 2 * np.pi * area


class SparsePlanes(NamedTuple):
    """Work arrays. `keys` is a hash table of the blocks' numbers, which lead to their `slots`."""

    keys: np.ndarray
    slots: np.ndarray
    numbers: np.ndarray  # of the block in each slot
    counts: np.ndarray  # (slots, kinds, nodes)
    potentials: np.ndarray  # (slots, kinds, nodes)
    moments: np.ndarray  # (slots × kinds × cells, powers of t)
    cubics: np.ndarray  # the same shape: the potential within each cell
    homes: np.ndarray  # each member's row of those
    fractions: np.ndarray  # its t
    near: np.ndarray  # the slots within reach of one block
    mixed: np.ndarray  # (nodes,): that block's counts, weighted


def empty_planes(capacity: int, members: TailMembers) -> SparsePlanes:
    kinds, count = len(members.own), len(members.atoms)
    if 8 * capacity * kinds * (2 * _NODES + 8 * _CELLS) > usable_memory():
        raise SlabError(
            f"With tail=True, {kinds} types at more than {capacity // 4} far-apart heights need "
            "more memory than there is. Remove the stray atoms, or leave the tail out."
        )
    keys, slots = np.zeros((2, 4 * capacity), dtype=np.int64)
    numbers = np.zeros(capacity, dtype=np.int64)
    counts, potentials = np.zeros((2, capacity, kinds, _NODES))
    moments, cubics = np.zeros((2, capacity * kinds * _CELLS, 4))
    homes, fractions = np.zeros(count, dtype=np.int64), np.zeros(count)
    work = np.zeros(2 * _REACH + 1, dtype=np.int64), np.zeros(_NODES)
    return SparsePlanes(
        keys, slots, numbers, counts, potentials, moments, cubics, homes, fractions, *work
    )


@inlined
def _slot_of(blocks: SparsePlanes, number: int, used: int) -> int:
    """Give a block's slot. A new block takes the next free one."""
    at = _place_of(blocks, number)
    if blocks.keys[at] == _EMPTY:
        blocks.keys[at], blocks.slots[at] = number, used
    return blocks.slots[at]


@inlined
def _place_of(blocks: SparsePlanes, number: int) -> int:
    """Find where the hash table has a block, or would have it."""
    mask = len(blocks.keys) - 1
    at = (number + (number >> 5) * 7919) & mask
    while blocks.keys[at] != number and blocks.keys[at] != _EMPTY:
        at = (at + 1) & mask
    return at


@inlined
def _row_of(blocks: SparsePlanes, slot: int, kind: int, cell: int) -> int:
    return (slot * blocks.counts.shape[1] + kind) * _CELLS + cell


@inlined
def _locate(z: float, per_step: float) -> tuple[int, int, float]:
    """Give a height's block, its cell in that block, and the fraction t of that cell."""
    number = math.floor(z * per_step * (1 / _CELLS))
    steps = max(z * per_step - _CELLS * number, 0.0)
    cell = min(int(steps), _CELLS - 1)
    return number, cell, steps - cell


@kernel
def sum_planes(
    members: TailMembers,
    shapes: TailShapes,
    sites: np.ndarray,
    weights: np.ndarray,
    blocks: SparsePlanes,
    found: np.ndarray,
) -> bool:
    """found = Σ_j weight_j A u(z − z_j) at each member, and its slope. False if blocks run out."""
    used = _sum_moments(members, sites, weights, blocks)
    if used < 0:
        return False
    _spread_moments(blocks, used)
    for source in range(used):
        _convolve_block(shapes, blocks, source)
    _fit_cubics(blocks, used)
    _evaluate_cubics(blocks, members.per_step, found)
    return True


@inlined
def _sum_moments(
    members: TailMembers, sites: np.ndarray, weights: np.ndarray, blocks: SparsePlanes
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
def _spread_moments(blocks: SparsePlanes, used: int) -> None:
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
def _fit_cubics(blocks: SparsePlanes, used: int) -> None:
    for slot in range(used):
        for kind in range(blocks.counts.shape[1]):
            for cell in range(_CELLS):
                for power in range(4):
                    factor = 0.0
                    for at in range(4):
                        factor += _SPLINES[at, power] * blocks.potentials[slot, kind, cell + at]
                    blocks.cubics[_row_of(blocks, slot, kind, cell), power] = factor


@inlined
def _evaluate_cubics(blocks: SparsePlanes, per_step: float, found: np.ndarray) -> None:
    cubics = blocks.cubics
    for n in range(len(found)):
        home, t = np.uintp(blocks.homes[n]), blocks.fractions[n]
        linear, square, cube = cubics[home, 1], cubics[home, 2], cubics[home, 3]
        found[n, 0] = cubics[home, 0] + t * (linear + t * (square + t * cube))
        found[n, 1] = per_step * (linear + t * (2 * square + 3 * t * cube))


@inlined
def _convolve_block(shapes: TailShapes, blocks: SparsePlanes, source: int) -> None:
    """Add what one block's counts make at the nodes of all blocks within its reach."""
    number, near = blocks.numbers[source], 0
    for other in range(number - _REACH, number + _REACH + 1):
        at = _place_of(blocks, other)
        blocks.near[near] = blocks.slots[at]
        near += blocks.keys[at] == other
    table, mixed = shapes.table, blocks.mixed
    for n in range(len(shapes.kinds)):
        for node in range(_NODES):
            mixed[node] += shapes.weights[n] * item(blocks.counts, (source, shapes.others[n], node))
        if not shapes.ends_a_run[n]:
            continue
        kind, shape = shapes.kinds[n], shapes.shapes[n]
        for target in blocks.near[:near]:
            middle = _MIDDLE_COLUMN + (blocks.numbers[target] - number) * _CELLS
            low = load(blocks.potentials, (target, kind, 0))
            high = load(blocks.potentials, (target, kind, LANES))
            for node in range(_NODES):
                low = low + mixed[node] * load(table, (shape, middle - node))
                high = high + mixed[node] * load(table, (shape, middle - node + LANES))
            store(blocks.potentials, (target, kind, 0), low)
            store(blocks.potentials, (target, kind, LANES), high)
        for node in range(_NODES):
            mixed[node] = 0.0
