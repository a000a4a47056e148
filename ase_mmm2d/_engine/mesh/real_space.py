"""The short-range part of 1/r, (1 − Φ(r/r_c))/r, over the pairs within the cutoff."""

from typing import NamedTuple

import numpy as np

from ..._geometry.neighbours.search import (
    BEFORE_THE_FIRST,
    Lists,
    Search,
    next_batch,
    prepare_search,
)
from ..._geometry.neighbours.strip import Strip
from ..._runtime.jit import inlined, kernel, subroutine
from ..._runtime.simd import (
    LANES,
    Scratch,
    add_to_records,
    add_totals,
    bits,
    halves,
    in_precision_of,
    item,
    join,
    keep,
    load,
    offsets_from,
    poll,
    put_place,
    rsqrt,
    splat_like,
    store,
    total,
)
from ..contacts import note_contact, with_contact_log

_X, _Y, _Z, _Q, _SQUARED, _PHI, _PUSH = range(7)  # rows of `_FieldSums.work`
_CHUNK = 32 * LANES


class PairPotential(NamedTuple):
    smooth: np.ndarray  # the powers of s(t), highest first; their precision is that of the sum
    cutoff: float
    contact_radius: float


class _FieldSums(NamedTuple):
    field: np.ndarray  # flat: four values for each entry
    virial: np.ndarray  # (3,)
    log: np.ndarray  # of contacts
    work: np.ndarray  # a column for each pair of a chunk


def sum_pairs(
    strip: Strip,
    potential: PairPotential,
    virial: bool,
    scratch: Scratch,
    stop: np.ndarray,
    strains: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The field at the strip's entries, the virial, and the contacts among the entries.

    With `strains`, dφ/dε for xx, yy and xy takes the place of the electric field.
    """
    precision = potential.smooth.dtype.type
    search, lists = prepare_search(strip, scratch, precision)
    sites = strip.entries.sites
    places = sites.reshape(-1)
    if precision is np.float32:
        places = scratch.take("places", places.shape, precision)
        _put_places(sites, places)
    field = scratch.take("field", sites.shape, precision)
    strain = np.zeros(3)
    work = scratch.take("chunk", (7, _CHUNK + LANES), precision)

    def run(log: np.ndarray) -> int:
        field.fill(0.0)
        strain.fill(0.0)
        sums = _FieldSums(field.reshape(-1), strain, log, work)
        return _pairs(
            places,
            strip.target_entries,
            search,
            lists,
            potential,
            sums,
            virial,
            strains or None,
            stop,
        )

    return field, strain, with_contact_log(len(sites), run)


@kernel
def _put_places(sites: np.ndarray, places: np.ndarray) -> None:
    for n in range(len(sites)):
        put_place(places, 4 * n, (sites[n, 0], sites[n, 1], sites[n, 2], sites[n, 3]))


@inlined
def _evaluate(potential: PairPotential, work: np.ndarray, length: int) -> None:
    """φ = 1/r − s(t), t = 2r²/r_c² − 1, and −φ'/r; without the 1/r of contacts."""
    smooth, cutoff, contact_radius = potential
    scale = 2 / (cutoff * cutoff)
    for at in range(0, length, LANES):
        squared = load(work, (_SQUARED, at))
        store(work, (_PHI, at), keep(squared >= contact_radius * contact_radius, rsqrt(squared)))
    for at in range(0, length, 2 * LANES):
        squared = join(load(work, (_SQUARED, at)), load(work, (_SQUARED, at + LANES)))
        t = keep(squared < cutoff * cutoff, squared * scale - 1.0)
        slope = splat_like(t, item(smooth, 0))
        value = slope * t + item(smooth, 1)
        for power in range(2, len(smooth)):
            slope = slope * t + value
            value = value * t + item(smooth, power)
        values, slopes = halves(value), halves(slope)
        for half in range(2):
            here = at + half * LANES
            inverse = load(work, (_PHI, here))
            paired = load(work, (_SQUARED, here)) < cutoff * cutoff
            push = inverse * inverse * inverse + slopes[half] * (2 * scale)
            store(work, (_PHI, here), keep(paired, inverse - values[half]))
            store(work, (_PUSH, here), keep(paired, push))


@subroutine
def _sum_list(
    sites: np.ndarray,
    target_entries: int,
    lists: Lists,
    side: int,
    length: int,
    potential: PairPotential,
    sums: _FieldSums,
    logged: int,
    with_virial: bool,
    strains: bool | None,
) -> int:
    """Add φ and −∇φ of each listed pair to both its sites. Returns the count of contacts.

    The virial is −Σ q_i q_j r ⊗ (−∇φ), in which a pair with a source counts half. A chunk goes
    through several short loops, whose turns the processor overlaps. Numba leaves the code for
    `strains` out if it is None.
    """
    listed, owners = lists
    field, virial, log, work = sums
    xx = yy = xy = in_precision_of(work, 0.0)
    for first in range(0, length, _CHUNK):
        count = min(_CHUNK, length - first)
        for at in range(0, count, LANES):
            i = item(owners, (side, (first + at) // LANES))
            x, y, z, q = offsets_from(listed, (side, first + at), sites, i)
            squared = x * x + y * y + z * z
            for row, values in enumerate((x, y, z, q, squared)):
                store(work, (row, at), values)
            touching = bits(squared < potential.contact_radius**2)
            lane = 0
            while touching:
                j = listed[side, first + at + lane]
                if touching & 1 and j < len(sites) // 4 - LANES:  # a spare one may wrap to here
                    logged = note_contact(log, logged, i, j)
                touching, lane = touching >> 1, lane + 1
        _evaluate(potential, work, count)
        for at in range(0, count, LANES):
            i = item(owners, (side, (first + at) // LANES))
            qi = item(sites, 4 * i + 3)
            qj = load(work, (_Q, at))
            push = load(work, (_PUSH, at))
            phi = load(work, (_PHI, at))
            ex = push * load(work, (_X, at))
            ey, ez = push * load(work, (_Y, at)), push * load(work, (_Z, at))
            back = -qi
            if strains is not None:
                x, y = 0.0 - load(work, (_X, at)), 0.0 - load(work, (_Y, at))
                ex, ey, ez, back = ex * x, ey * y, ex * y, qi
            add_totals(field, 4 * i, (qj * phi, qj * ex, qj * ey, qj * ez), (1.0, 1.0, 1.0, 1.0))
            add_to_records(
                listed, (side, first + at), field, (phi, ex, ey, ez), (qi, back, back, back)
            )
        if with_virial:
            for at in range(0, count, LANES):
                qi = item(sites, 4 * item(owners, (side, (first + at) // LANES)) + 3)
                strength = load(work, (_PUSH, at)) * load(work, (_Q, at)) * (0.5 * qi)
                strength = strength + keep(
                    load(listed, (side, first + at)) < target_entries, strength
                )
                x, y = load(work, (_X, at)), load(work, (_Y, at))
                xx, yy, xy = xx + strength * x * x, yy + strength * y * y, xy + strength * x * y
    virial[0] -= total(xx)
    virial[1] -= total(yy)
    virial[2] -= total(xy)
    return logged


@kernel
def _pairs(
    sites: np.ndarray,
    target_entries: int,
    search: Search,
    lists: Lists,
    potential: PairPotential,
    sums: _FieldSums,
    with_virial: bool,
    strains: bool | None,
    stop: np.ndarray,
) -> int:
    """`_sum_list` for all of the strip's own targets. Returns the number of contacts."""
    batch = BEFORE_THE_FIRST
    logged = 0
    while not poll(stop) and logged <= len(sums.log):
        batch = next_batch(search, lists, batch)
        if batch.first == batch.end:
            break
        for side, length in enumerate(batch.lengths):
            logged = _sum_list(
                sites,
                target_entries,
                lists,
                side,
                length,
                potential,
                sums,
                logged,
                with_virial,
                strains,
            )
    return logged
