"""Holds the bonds of stars, such as CH₃, CH₂ and OH: one to three, from one centre.

The equations are those of SHAKE and RATTLE, solved together, and for a star in each lane. With the
bonds e_l and the inverse masses w, impulses λ_l e_l change bond k by Σ_l (w₀ + δ_kl w_k) λ_l e_l.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.triples import (
    Triples,
    dot,
    either,
    minus,
    mix,
    plus,
    put_triples,
    scaled,
    solve,
    triples_in,
)
from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel, subroutine
from ..._runtime.simd import (
    EVERY_LANE,
    LANES,
    Rows,
    Vector,
    bits,
    first_lane,
    keep,
    listed_rows,
    load_rows,
    run_of_rows,
    splat,
)
from ..._runtime.team import share_of
from .bond_vectors import (
    TOLERANCE,
    PeriodicCell,
    bond_vectors_in_lanes,
    keeps_direction,
    nearly_fits,
)
from .clusters import Clusters

_Bonds = tuple[Triples, Triples, Triples]
_MOST_ITERATIONS = 50


class Stars(NamedTuple):
    """A star with fewer than three bonds has its centre again for each end that it lacks."""

    atoms: np.ndarray  # (M, 4): the centre, and the ends
    table: np.ndarray  # (M, 7): their inverse masses, then the squared lengths; 0 for what lacks


def split_off_stars(clusters: Clusters) -> tuple[Stars, Clusters]:
    """Split the clusters into the stars whose ends are free, and the others."""
    pairs, lengths, starts, inverse = clusters
    sizes = np.diff(starts)
    of_bonds = np.repeat(np.arange(len(sizes)), sizes)
    degrees = np.bincount(pairs.ravel(), minlength=len(inverse))
    claims = degrees[pairs] + 0.5 * (inverse[pairs] == 0)
    ordered = np.where((claims[:, 1] > claims[:, 0])[:, None], pairs[:, ::-1], pairs)
    is_ray = (degrees[ordered[:, 0]] == sizes[of_bonds]) & (degrees[ordered[:, 1]] == 1)
    is_ray &= inverse[ordered[:, 1]] > 0
    is_star = (np.bincount(of_bonds, is_ray, len(sizes)) == sizes) & (sizes <= 3)
    in_star = is_star[of_bonds]
    rows = (is_star.cumsum() - 1)[of_bonds[in_star]]
    rays = (np.arange(len(pairs)) - starts[of_bonds])[in_star]
    atoms = np.repeat(ordered[starts[:-1][is_star], :1], 4, axis=1)
    table = np.zeros((len(atoms), 7))
    atoms[rows, 1 + rays] = ordered[in_star, 1]
    table[:, 0], table[rows, 1 + rays] = inverse[atoms[:, 0]], inverse[ordered[in_star, 1]]
    table[rows, 4 + rays] = lengths[in_star] ** 2
    rest = np.append(0, sizes[~is_star].cumsum())
    return Stars(atoms, table), Clusters(pairs[~in_star], lengths[~in_star], rest, inverse)


@subroutine
def _bonds(cell: PeriodicCell, positions: np.ndarray, atoms: np.ndarray, rows: Rows) -> _Bonds:
    centre = triples_in(positions, listed_rows(atoms, rows, 0), 0)
    return (
        bond_vectors_in_lanes(cell, centre, triples_in(positions, listed_rows(atoms, rows, 1), 0)),
        bond_vectors_in_lanes(cell, centre, triples_in(positions, listed_rows(atoms, rows, 2), 0)),
        bond_vectors_in_lanes(cell, centre, triples_in(positions, listed_rows(atoms, rows, 3), 0)),
    )


@inlined
def _impulses(
    along: _Bonds, now: _Bonds, of_centre: Vector, of_ends: Triples, wanted: Triples
) -> Triples:
    """Find the λ that change now_k · bond_k by `wanted`, to first order; 0 for a lacking bond."""
    zero, one = splat(0.0), splat(1.0)
    first = scaled(of_centre, (dot(now[0], along[0]), dot(now[0], along[1]), dot(now[0], along[2])))
    second = scaled(
        of_centre, (dot(now[1], along[0]), dot(now[1], along[1]), dot(now[1], along[2]))
    )
    third = scaled(of_centre, (dot(now[2], along[0]), dot(now[2], along[1]), dot(now[2], along[2])))
    a = of_ends[0] * dot(now[0], along[0])
    b = of_ends[1] * dot(now[1], along[1]) + keep(zero >= of_ends[1], one)
    c = of_ends[2] * dot(now[2], along[2]) + keep(zero >= of_ends[2], one)
    rows = plus(first, (a, zero, zero)), plus(second, (zero, b, zero)), plus(third, (zero, zero, c))
    return solve(rows, wanted)


@inlined
def _total(impulses: Triples, along: _Bonds) -> Triples:
    return plus(mix(impulses[0], along[0], impulses[1], along[1]), scaled(impulses[2], along[2]))


@inlined
def _moved(
    bond: Triples, shared: Triples, of_end: Vector, impulse: Vector, along: Triples
) -> Triples:
    return either(
        splat(0.0) < of_end, plus(plus(bond, shared), scaled(of_end * impulse, along)), bond
    )


@inlined
def _velocity(momenta: np.ndarray, stars: Stars, rows: Rows, column: int) -> Triples:
    own = triples_in(momenta, listed_rows(stars.atoms, rows, column), 0)
    return scaled(load_rows(stars.table, rows, column), own)


@subroutine
def _add_to(values: np.ndarray, atoms: Rows, weight: Vector, change: Triples) -> None:
    put_triples(values, atoms, plus(triples_in(values, atoms, 0), scaled(weight, change)))


@inlined
def _directions(old: _Bonds, new: _Bonds, squares: Triples) -> _Bonds:
    """Choose the old bonds to move along, unless the star is from another frame."""
    misfits = turns = splat(0.0)
    for n in range(3):
        is_there = keep(splat(0.0) < squares[n], splat(1.0))
        misfits += is_there - keep(nearly_fits(new[n], squares[n]), is_there)
        turns += is_there - keep(keeps_direction(old[n], new[n]), is_there)
    is_new = (misfits < 1.0) & (turns >= 1.0)
    return (
        either(is_new, new[0], old[0]),
        either(is_new, new[1], old[1]),
        either(is_new, new[2], old[2]),
    )


@kernel
def place_stars(
    part: Part, cell: PeriodicCell, stars: Stars, old: np.ndarray, new: np.ndarray
) -> int:
    """Give the bonds in `new` their lengths, by Newton's method. Returns one that fails, or −1."""
    atoms, table = stars
    assert old.shape[1] == new.shape[1] == 3 and atoms.shape[1] == 4 and table.shape[1] == 7
    begin, end = share_of(part, len(atoms))
    for first in range(np.intp(begin), np.intp(end), LANES):
        rows = run_of_rows(first, len(atoms) - 1)
        of_centre, of_ends = load_rows(table, rows, 0), triples_in(table, rows, 1)
        squares = triples_in(table, rows, 4)
        now = free = _bonds(cell, new, atoms, rows)
        along = _directions(_bonds(cell, old, atoms, rows), free, squares)
        impulses = splat(0.0), splat(0.0), splat(0.0)
        for iteration in range(_MOST_ITERATIONS + 1):
            misfits = minus(
                squares, (dot(now[0], now[0]), dot(now[1], now[1]), dot(now[2], now[2]))
            )
            fits = bits(dot(misfits, misfits) < TOLERANCE**2 * dot(squares, squares))
            if fits == EVERY_LANE:
                break
            if iteration == _MOST_ITERATIONS:
                return first + first_lane(~fits)
            step = _impulses(along, now, of_centre, of_ends, scaled(splat(0.5), misfits))
            impulses = plus(impulses, step)
            shared = scaled(of_centre, _total(impulses, along))
            now = (
                _moved(free[0], shared, of_ends[0], impulses[0], along[0]),
                _moved(free[1], shared, of_ends[1], impulses[1], along[1]),
                _moved(free[2], shared, of_ends[2], impulses[2], along[2]),
            )
        for n in range(3):
            _add_to(new, listed_rows(atoms, rows, 1 + n), of_ends[n] * impulses[n], along[n])
        _add_to(new, listed_rows(atoms, rows, 0), 0.0 - of_centre, _total(impulses, along))
    return -1


@kernel
def rattle_stars(
    part: Part, cell: PeriodicCell, stars: Stars, positions: np.ndarray, momenta: np.ndarray
) -> int:
    """Add the impulses after which no bond changes its length. Returns one that fails, or −1."""
    atoms, table = stars
    assert (
        positions.shape[1] == momenta.shape[1] == 3 and atoms.shape[1] == 4 and table.shape[1] == 7
    )
    begin, end = share_of(part, len(atoms))
    for first in range(np.intp(begin), np.intp(end), LANES):
        rows = run_of_rows(first, len(atoms) - 1)
        of_centre, of_ends = load_rows(table, rows, 0), triples_in(table, rows, 1)
        bonds = _bonds(cell, positions, atoms, rows)
        centre = _velocity(momenta, stars, rows, 0)
        wanted = (
            dot(bonds[0], minus(centre, _velocity(momenta, stars, rows, 1))),
            dot(bonds[1], minus(centre, _velocity(momenta, stars, rows, 2))),
            dot(bonds[2], minus(centre, _velocity(momenta, stars, rows, 3))),
        )
        impulses = _impulses(bonds, bonds, of_centre, of_ends, wanted)
        solved = bits(dot(impulses, impulses) < np.inf)
        if solved != EVERY_LANE:
            return first + first_lane(~solved)
        for n in range(3):
            _add_to(momenta, listed_rows(atoms, rows, 1 + n), impulses[n], bonds[n])
        recoil = keep(splat(0.0) < of_centre, splat(-1.0))  # a fixed centre takes none
        _add_to(momenta, listed_rows(atoms, rows, 0), recoil, _total(impulses, bonds))
    return -1
