"""The short-range part of 1/r, (1 − Φ(r/r_c))/r, over the pairs within the cutoff."""

import functools
from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.cell_list import CellList
from ..._geometry.neighbours.search import END, FIRST, SIZE, Lists, PairSearch
from ..._geometry.neighbours.tiles import (
    CHUNK,
    add_to_neighbours,
    add_to_owners,
    no_sums,
    offsets_to,
    owners_at,
    plus_tile,
)
from ..._runtime.jit import inlined, kernel
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    GROUP,
    TILE,
    Scratch,
    Vector,
    bits,
    item,
    keep,
    load_tile,
    put_place,
    rsqrt,
    splat_like,
    store,
    total,
)
from ..contacts import ContactLog, is_full, note_contact, with_contact_log

_X, _Y, _Z, _Q, _SQUARED, _PHI, _PUSH = range(7)  # rows of `_FieldSums.work`
_WORK_SHAPE = CHUNK, 7, TILE
_FAR = 1e30  # Å²


class PairPotential(NamedTuple):
    smooth: np.ndarray  # the powers of s(t), highest first; their precision is that of the sum
    cutoff: float
    contact_radius: float


class _Sites(NamedTuple):
    places: np.ndarray  # flat: a record for each entry
    target_entries: int
    vetoes: np.ndarray
    with_virial: bool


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
        sums = self._sums
        sites = _Sites(self._places, self._cell_list.target_entries, self._vetoes, virial)

        def run(log: ContactLog) -> None:
            _begin(self.entries.sites, sites.places, sums.field, sums.virial)
            for lists in self._search.batches(stop):
                self._pairs(sites, lists, self._potential, sums, log, self._strains)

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
    sites: _Sites,
    lists: Lists,
    potential: PairPotential,
    sums: _FieldSums,
    log: ContactLog,
    strains: bool | None,
) -> None:
    """Add φ and −∇φ of each listed pair to both its sites. Contacts are logged, and lack their 1/r.

    Numba leaves the code for `strains` out if it is None.
    """
    places, target_entries, vetoes, with_virial = sites
    listed, groups = lists
    field, _, work = sums
    assert work.shape == _WORK_SHAPE
    contact = potential.contact_radius**2
    end = 0
    for group in range(len(groups)):
        if is_full(log):
            return
        owner, size = groups[group, FIRST], groups[group, SIZE]
        begin, end = end, groups[group, END]
        owners = owners_at(places, owner)
        own_q = owners[3]
        veto, later_veto = load_tile(vetoes, (0, size, 0)), load_tile(vetoes, (1, size, 0))
        for first in range(begin, end, GROUP * CHUNK):
            tiles = min(CHUNK, (end - first) >> 2)
            for n in range(tiles):
                x, y, z, q = offsets_to(listed, first + GROUP * n, places, owners)
                squared = veto + x * x + y * y + z * z
                veto = later_veto
                for row, values in enumerate((x, y, z, q, squared)):
                    store(work, (n, row, 0), values)
                touching = bits(squared < contact)
                lane = 0
                while touching:
                    j = item(listed, first + GROUP * n + lane // GROUP)
                    if touching & 1 and j < len(places) // 4 - TILE:  # a spare one may wrap to here
                        note_contact(log, owner + lane % GROUP, j)
                    touching, lane = touching >> 1, lane + 1
            _evaluate(potential, work, tiles)
            ours = no_sums(own_q)
            for n in range(tiles):
                q, phi = load_tile(work, (n, _Q, 0)), load_tile(work, (n, _PHI, 0))
                x, y = load_tile(work, (n, _X, 0)), load_tile(work, (n, _Y, 0))
                z, push = load_tile(work, (n, _Z, 0)), load_tile(work, (n, _PUSH, 0))
                there, here = push * own_q, push * q
                if strains is not None:
                    x, y, z, there = x * x, y * y, x * y, 0.0 - there
                ours = plus_tile(ours, (q * phi, here * x, here * y, here * z))
                theirs = own_q * phi, there * x, there * y, there * z
                add_to_neighbours(listed, first + GROUP * n, field, theirs)
            add_to_owners(field, owner, ours)
            if with_virial:
                _add_virial(sums, listed, first, tiles, own_q, target_entries)
