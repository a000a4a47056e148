"""The plain 1/r of listed pairs: contacts, which the methods leave out, and exclusions."""

import functools
from typing import NamedTuple

import numpy as np

from .._geometry.exclusions import NO_EXCLUSIONS, Exclusions
from .._geometry.lattice import COINCIDENT, Lattice, minimum_images, nearest_offsets
from .._runtime.binding import Part
from .._runtime.dealing import END_BATCH, FIRST_BATCH, HIGH, LOW, deal
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._runtime.simd import (
    LANES,
    add_records,
    bits,
    in_batches,
    item,
    keep,
    load,
    load_indices,
    load_records,
    rsqrt,
    splat,
    total,
)
from .._runtime.team import ALONE, Team, share_of
from .contract import Solution
from .gaussian_charges.interaction import CloudPairs, add_pairs, add_strains
from .refusals import CoincidenceError


class _DealtPairs(NamedTuple):
    """Pairs as a `Deal` has them, in batches. A repeat that fills one has no weight."""

    ends: np.ndarray  # (batches, 2, LANES)
    weights: np.ndarray  # flat: of 1/r
    counts: np.ndarray  # flat: the share of a pair's virial; one with a source has half
    hands: np.ndarray


class _Places(NamedTuple):
    """Where the excluded pairs are among the dealt ones. Those from `starts[i]` on begin with i."""

    starts: np.ndarray
    partners: np.ndarray
    places: np.ndarray  # (pairs, 2): the first and the last


class ListedPairs:
    """Completes solutions that have so many `targets`, with the threads of a team.

    `widths` are those of the problem's sites, if any is a cloud. An excluded contact is never
    added, so it loses no digits.
    """

    def __init__(
        self, exclusions: Exclusions, widths: np.ndarray | None, targets: int, team: Team = ALONE
    ) -> None:
        pairs, scales = exclusions
        self._widths, self._team = widths, team
        self._clouds = NO_EXCLUSIONS
        if widths is not None:
            of_clouds = widths[pairs].any(axis=1)
            self._clouds = Exclusions(pairs[of_clouds], scales[of_clouds])
            pairs, scales = pairs[~of_clouds], scales[~of_clouds]
        self._pairs = pairs
        if len(pairs):
            self._dealt, self._rows = _dealt(pairs, scales - 1.0, targets, team.size)

    @functools.cached_property
    def _places(self) -> _Places:
        first, partners = self._pairs.T
        real = np.flatnonzero(self._rows >= 0)
        places = np.zeros((len(first), 2), dtype=np.int64)
        places[self._rows[real[::-1]], 0], places[self._rows[real], 1] = real[::-1], real
        return _Places(first.searchsorted(np.arange(first[-1] + 2)), partners.copy(), places)

    def add(self, lattice: Lattice, solution: Solution, strains: bool = False) -> None:
        """Add the pairs. With `strains` the solution is one of a `StrainPlan`."""
        contacts, team = solution.contacts, self._team
        dealt = self._dealt if len(self._pairs) else None
        if dealt and len(contacts):
            dealt, is_other = (
                dealt._replace(weights=dealt.weights.copy()),
                np.empty(len(contacts), bool),
            )
            others = team.total(_restore_contacts, contacts, self._places, dealt.weights, is_other)
            contacts = contacts[is_other] if others else contacts[:0]
        if len(contacts) or len(self._clouds.pairs):
            self._add_others(lattice, solution, contacts, strains)
        if dealt:
            _add(lattice, solution, dealt, team, strains)

    def _add_others(
        self, lattice: Lattice, solution: Solution, contacts: np.ndarray, strains: bool
    ) -> None:
        """Add the contacts that are not excluded, and the pairs with a cloud. Images are points."""
        field, virial, _, sites = solution
        is_cut_short = (contacts < 0).any()
        contacts = np.sort(contacts[contacts[:, 0] >= 0], axis=1)
        if (widths := self._widths) is not None:
            touch = contacts[:, 1] < len(widths)
            touch[touch] = widths[contacts[touch]].any(axis=1)
            for ends, weights in (
                (contacts[touch], (0.0, 1.0)),
                (self._clouds.pairs, (self._clouds.scales - 1, 0.0)),
            ):
                pairs = CloudPairs.of_nearest(lattice, sites, ends)
                pairs = pairs.evaluated(lattice, widths, *weights)
                if strains:
                    add_strains(pairs, sites, field)
                else:
                    add_pairs(pairs, sites, field, virial)
            contacts = contacts[~touch]
        if len(contacts):
            dealt, _ = _dealt(contacts, np.ones(len(contacts)), len(field), 1)
            _add(lattice, solution, dealt, ALONE, strains)
        if is_cut_short:
            raise SlabError(
                "Millions of pairs of charges lie within half an ångström of each other. "
                "Check the positions and their unit, which must be Å."
            )


def _dealt(
    pairs: np.ndarray, weights: np.ndarray, targets: int, parts: int
) -> tuple[_DealtPairs, np.ndarray]:
    """Deal the pairs. Also gives the number of the pair in each place, or −1."""
    rows, is_real, counts, hands = deal(pairs, parts)
    counts *= np.where(pairs[rows, 1] < targets, 1.0, 0.5)
    ends = in_batches(pairs[rows].astype(np.uint32))
    return _DealtPairs(ends, weights[rows] * is_real, counts, hands), np.where(is_real, rows, -1)


def _add(
    lattice: Lattice, solution: Solution, dealt: _DealtPairs, team: Team, strains: bool
) -> None:
    field, virial, _, sites = solution
    if strains:  # their field has been found before, so none coincide
        weights = dealt.weights * (dealt.counts > 0)
        ends = dealt.ends.swapaxes(1, 2).reshape(-1, 2)[weights != 0].astype(np.int64)
        acting = CloudPairs.of_nearest(lattice, sites, ends)
        add_strains(acting.as_points(weights[weights != 0]), sites, field)
        return
    xx, yy, xy, coincide = team.total(_add_minimum_images, lattice, sites, dealt, field)
    virial[0], virial[1], virial[2] = virial.item(0) - xx, virial.item(1) - yy, virial.item(2) - xy
    if coincide:
        ends = dealt.ends.swapaxes(1, 2).reshape(-1, 2)[dealt.weights * dealt.counts != 0]
        offsets = nearest_offsets(lattice, sites, ends := ends.astype(np.int64))
        raise CoincidenceError(ends[np.linalg.norm(offsets, axis=1) < 1.001 * COINCIDENT])


@pinned
@kernel
def _restore_contacts(
    part: Part, contacts: np.ndarray, excluded: _Places, weights: np.ndarray, is_other: np.ndarray
) -> int:
    """Add one to the weight of each excluded pair that is a contact. Returns how many are not."""
    starts, partners, places = excluded
    first, end = share_of(part, len(contacts))
    others = 0
    for n in range(first, end):
        i, j = min(contacts[n, 0], contacts[n, 1]), max(contacts[n, 0], contacts[n, 1])
        is_other[n] = True
        if 0 <= i < len(starts) - 1:
            for k in range(item(starts, i), item(starts, i + 1)):
                if item(partners, k) == j:
                    weight, is_other[n] = weights[places[k, 0]] + 1.0, False
                    weights[places[k, 0]] = weights[places[k, 1]] = weight
        others += is_other[n]
    return others


@pinned
@kernel
def _add_minimum_images(
    part: Part, lattice: Lattice, sites: np.ndarray, dealt: _DealtPairs, field: np.ndarray
) -> tuple[float, float, float, int]:
    """Add φ = weight/r and its field, for the minimum images of (target, site).

    Returns −dE/dε for xx, yy and xy, and more than zero if any pair coincides.
    """
    ends, weights, counts, hands = dealt
    assert sites.shape[1] == field.shape[1] == 4 and ends.shape[1:] == (2, LANES)
    hand, coincide = hands[part.number], 0
    span = hand[LOW], min(hand[HIGH], len(field))
    xx = yy = xy = zero = splat(0.0)
    for batch in range(hand[FIRST_BATCH], hand[END_BATCH]):
        targets, others = load_indices(ends, (batch, 0, 0)), load_indices(ends, (batch, 1, 0))
        weight = load(weights, LANES * batch)
        xi, yi, zi, qi = load_records(sites, targets)
        xj, yj, zj, qj = load_records(sites, others)
        x, y = minimum_images(lattice, xi - xj, yi - yj)
        z = zi - zj
        squared = x * x + y * y + z * z
        coincide |= bits((squared < COINCIDENT**2) & (zero < weight * weight))
        inverse = keep(squared >= COINCIDENT**2, rsqrt(squared))
        potential = weight * inverse
        push = potential * inverse * inverse
        here, there = push * qj, zero - push * qi
        add_records(field, targets, (potential * qj, here * x, here * y, here * z), span)
        add_records(field, others, (potential * qi, there * x, there * y, there * z), span)
        strength = here * qi * load(counts, LANES * batch)
        xx, yy, xy = xx + strength * x * x, yy + strength * y * y, xy + strength * x * y
    return total(xx), total(yy), total(xy), coincide
