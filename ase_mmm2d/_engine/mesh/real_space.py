"""The short-range part of 1/r, (1 − Φ(r/r_c))/r, over the pairs within the cutoff."""

import functools
from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.cell_list import CellList
from ..._geometry.neighbours.search import END, FIRST, SIZE, Lists, PairSearch
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    GROUP,
    TILE,
    Scratch,
    Vector,
    accumulate,
    add_to_records,
    bits,
    by_neighbour,
    by_owner,
    difference,
    fetch_records,
    for_neighbours,
    for_owners,
    item,
    keep,
    load_tile,
    put_place,
    rsqrt,
    running_sums,
    splat_like,
    store,
    total,
)
from ..contacts import note_contact, with_contact_log

_X, _Y, _Z, _Q, _SQUARED, _PHI, _PUSH = range(7)  # rows of `_FieldSums.work`
_CHUNK = 32  # tiles
_WORK_SHAPE = _CHUNK, 7, TILE
_FAR = 1e30  # Å²


class PairPotential(NamedTuple):
    smooth: np.ndarray  # the powers of s(t), highest first; their precision is that of the sum
    cutoff: float
    contact_radius: float


class _FieldSums(NamedTuple):
    field: np.ndarray  # flat: four values for each entry
    virial: np.ndarray  # (3,)
    work: np.ndarray  # a table for each tile of a chunk


@functools.cache
def _vetoes(mutual: bool, precision: np.dtype) -> np.ndarray:
    """What to add to r² where a lane is no pair: in a list's first tile and later, by size."""
    neighbour, owner = np.divmod(np.arange(TILE), GROUP)
    is_absent = owner >= np.arange(GROUP + 1)[:, None]
    is_repeat = (owner > neighbour) & mutual
    return np.where([is_absent | is_repeat, is_absent], _FAR, 0.0).astype(precision)


class PairField:
    """Sums over the pairs of a domain, for as long as that keeps its `entries`.

    With `strains`, dφ/dε for xx, yy and xy takes the place of the electric field.
    """

    def __init__(
        self, cell_list: CellList, potential: PairPotential, strains: bool, scratch: Scratch
    ) -> None:
        precision = potential.smooth.dtype.type
        self.entries, self._cell_list, self._potential = cell_list.entries, cell_list, potential
        self._search = PairSearch(cell_list, potential.cutoff, scratch)
        self._places = cell_list.entries.sites.reshape(-1)
        if precision is np.float32:
            self._places = scratch.take("places", self._places.shape, precision)
        self.field = scratch.take("field", cell_list.entries.sites.shape, precision)
        self._sums = _FieldSums(
            self.field.reshape(-1), np.zeros(3), scratch.take("chunk", _WORK_SHAPE, precision)
        )
        self._strains, self._pairs = strains or None, pinned(_pairs)
        self._vetoes = _vetoes(cell_list.mutual, self.field.dtype)

    def sum(self, virial: bool, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set `field` at the entries. Returns the virial, and the contacts among them."""
        places, sums, targets = self._places, self._sums, self._cell_list.target_entries

        def run(log: np.ndarray) -> int:
            _begin(self.entries.sites, places, sums.field, sums.virial)
            logged = 0
            for lists in self._search.batches(stop):
                logged = self._pairs(
                    places, targets, lists, self._vetoes, self._potential, sums, log, logged,
                    virial, self._strains,
                )  # fmt: skip
                if logged > len(log):
                    break
            return logged

        return sums.virial, with_contact_log(self._cell_list.count, run)


@kernel
def _begin(sites: np.ndarray, places: np.ndarray, field: np.ndarray, virial: np.ndarray) -> None:
    """Write the records of the sites' places, and clear the sums."""
    for n in range(len(sites)):
        put_place(places, 4 * n, (sites[n, 0], sites[n, 1], sites[n, 2], sites[n, 3]))
    for n in range(len(field)):
        field[n] = 0.0
    virial[0] = virial[1] = virial[2] = 0.0


@inlined
def _evaluate(potential: PairPotential, work: np.ndarray, tiles: int) -> None:
    """φ = 1/r − s(t), t = 2r²/r_c² − 1, and −φ'/r, from r². Contacts lack the 1/r."""
    smooth, cutoff, contact_radius = potential
    scale = 2 / (cutoff * cutoff)
    for n in range(tiles):
        squared = load_tile(work, (n, _SQUARED, 0))
        paired = squared < cutoff * cutoff
        inverse = keep(paired & (squared >= contact_radius**2), rsqrt(squared))
        t = keep(paired, squared * scale - 1.0)
        slope = splat_like(t, item(smooth, 0))
        value = slope * t + item(smooth, 1)
        for power in range(2, len(smooth)):
            slope = slope * t + value
            value = value * t + item(smooth, power)
        store(work, (n, _PHI, 0), keep(paired, inverse - value))
        store(work, (n, _PUSH, 0), keep(paired, inverse * inverse * inverse + slope * (2 * scale)))


@inlined
def _add_virial(
    sums: _FieldSums, listed: np.ndarray, first: int, tiles: int, own_q: Vector, targets: int
) -> None:
    """−Σ q_i q_j r ⊗ (−∇φ) over a chunk, in which a pair with a source counts half."""
    work = sums.work
    xx = yy = xy = splat_like(own_q, 0.0)
    for n in range(tiles):
        for neighbour in range(GROUP):
            if item(listed, first + GROUP * n + neighbour) >= targets:
                for lane in range(GROUP * neighbour, GROUP * (neighbour + 1)):
                    work[n, _Q, lane] *= 0.5
        strength = load_tile(work, (n, _PUSH, 0)) * load_tile(work, (n, _Q, 0)) * own_q
        x, y = load_tile(work, (n, _X, 0)), load_tile(work, (n, _Y, 0))
        xx, yy, xy = xx + strength * x * x, yy + strength * y * y, xy + strength * x * y
    sums.virial[0] -= total(xx)
    sums.virial[1] -= total(yy)
    sums.virial[2] -= total(xy)


@kernel
def _pairs(
    sites: np.ndarray,
    target_entries: int,
    lists: Lists,
    vetoes: np.ndarray,
    potential: PairPotential,
    sums: _FieldSums,
    log: np.ndarray,
    logged: int,
    with_virial: bool,
    strains: bool | None,
) -> int:
    """Add φ and −∇φ of each listed pair to both its sites, without the 1/r of contacts.

    Returns the count of those. A chunk goes through several short loops, whose turns the processor
    overlaps. Numba leaves the code for `strains` out if it is None.
    """
    listed, groups = lists
    field, _, work = sums
    assert work.shape == _WORK_SHAPE
    contact = potential.contact_radius**2
    end = 0
    for group in range(len(groups)):
        owner, size = groups[group, FIRST], groups[group, SIZE]
        begin, end = end, groups[group, END]
        own_x, own_y, own_z, own_q = by_owner(load_tile(sites, 4 * owner))
        veto, later_veto = load_tile(vetoes, (0, size, 0)), load_tile(vetoes, (1, size, 0))
        for first in range(begin, end, GROUP * _CHUNK):
            tiles = min(_CHUNK, (end - first) >> 2)
            for n in range(tiles):
                x, y, z, q = by_neighbour(fetch_records(listed, first + GROUP * n, sites))
                x, y, z = difference(x, own_x), difference(y, own_y), difference(z, own_z)
                squared = veto + x * x + y * y + z * z
                veto = later_veto
                for row, values in enumerate((x, y, z, q, squared)):
                    store(work, (n, row, 0), values)
                touching = bits(squared < contact)
                lane = 0
                while touching:
                    j = item(listed, first + GROUP * n + lane // GROUP)
                    if touching & 1 and j < len(sites) // 4 - TILE:  # a spare one may wrap to here
                        logged = note_contact(log, logged, owner + lane % GROUP, j)
                    touching, lane = touching >> 1, lane + 1
            _evaluate(potential, work, tiles)
            own_phi = own_ex = own_ey = own_ez = running_sums(own_q)
            for n in range(tiles):
                q, phi = load_tile(work, (n, _Q, 0)), load_tile(work, (n, _PHI, 0))
                x, y = load_tile(work, (n, _X, 0)), load_tile(work, (n, _Y, 0))
                z, push = load_tile(work, (n, _Z, 0)), load_tile(work, (n, _PUSH, 0))
                there, here = push * own_q, push * q
                if strains is not None:
                    x, y, z, there = x * x, y * y, x * y, 0.0 - there
                own_phi, own_ex = accumulate(own_phi, q * phi), accumulate(own_ex, here * x)
                own_ey, own_ez = accumulate(own_ey, here * y), accumulate(own_ez, here * z)
                theirs = for_neighbours(own_q * phi, there * x, there * y, there * z)
                add_to_records(listed, first + GROUP * n, field, theirs)
            ours = for_owners(own_phi, 0.0 - own_ex, 0.0 - own_ey, 0.0 - own_ez)
            store(field, 4 * owner, load_tile(field, 4 * owner) + ours)
            if with_virial:
                _add_virial(sums, listed, first, tiles, own_q, target_entries)
    return logged
