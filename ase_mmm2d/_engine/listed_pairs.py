"""The plain 1/r of listed pairs: contacts, which the methods leave out, and exclusions."""

import numpy as np

from .._geometry.exclusions import Exclusions
from .._geometry.lattice import COINCIDENT, Lattice, minimum_images
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.simd import (
    LANES,
    add_records,
    bits,
    keep,
    lane_numbers,
    listed_rows,
    load,
    load_records,
    load_rows,
    rsqrt,
    run_of_rows,
    splat,
    total,
)
from .contract import Solution
from .gaussian_charges.interaction import CloudPairs, add_pairs, add_strains
from .refusals import CoincidenceError

_KEY = np.array([1 << 32, 1])


def add_listed_pairs(
    lattice: Lattice,
    solution: Solution,
    exclusions: Exclusions,
    widths: np.ndarray | None,
    strains: bool = False,
) -> None:
    """Complete a solution. An excluded contact is never added, so it loses no digits.

    `widths` are those of the problem's sites, if any is a cloud. With `strains` the solution is
    one of a `StrainPlan`.
    """
    if widths is not None and (len(solution.contacts) or len(exclusions.pairs)):
        solution, exclusions = _add_clouds(lattice, solution, exclusions, widths, strains)
    contacts = solution.contacts
    excluded, scales = exclusions
    if not len(contacts) and not len(excluded):
        return
    weights = scales - 1.0
    add = _add_strains if strains else _add
    if len(contacts):
        too_many = contacts.min() < 0
        contacts = np.sort(contacts[contacts[:, 0] >= 0], axis=1)
        if len(excluded):
            keys, wanted = excluded @ _KEY, contacts @ _KEY
            at = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
            is_excluded = keys[at] == wanted
            weights[at[is_excluded]] = scales[at[is_excluded]]
            contacts = contacts[~is_excluded]
        add(lattice, solution, contacts, np.ones(len(contacts)))
        if too_many:
            raise SlabError(
                "Millions of pairs of charges lie within half an ångström of each other. "
                "Check the positions and their unit, which must be Å."
            )
    if len(excluded):
        add(lattice, solution, excluded, weights)


def _add_clouds(
    lattice: Lattice, solution: Solution, exclusions: Exclusions, widths: np.ndarray, strains: bool
) -> tuple[Solution, Exclusions]:
    """Add the pairs that have a cloud in them, and leave the rest. Images in walls are points."""
    field, virial, contacts, sites = solution
    excluded, scales = exclusions
    is_cloud = widths > 0
    of_clouds = is_cloud.take(excluded[:, 0]) | is_cloud.take(excluded[:, 1])
    if not len(contacts) and not of_clouds.any():  # as in a liquid between electrodes
        return solution, exclusions
    touch = (contacts.min(axis=1) >= 0) & (contacts.max(axis=1) < len(widths))
    touch[touch] = is_cloud[contacts[touch]].any(axis=1)
    for ends, weights in (
        (contacts[touch], (0.0, 1.0)),
        (excluded[of_clouds], (scales[of_clouds] - 1, 0.0)),
    ):
        pairs = CloudPairs.of_nearest(lattice, sites, np.sort(ends, axis=1))
        pairs = pairs.evaluated(lattice, widths, *weights)
        if strains:
            add_strains(pairs, sites, field)
        else:
            add_pairs(pairs, sites, field, virial)
    return solution._replace(contacts=contacts[~touch]), Exclusions(
        excluded[~of_clouds], scales[~of_clouds]
    )


def _add(lattice: Lattice, solution: Solution, pairs: np.ndarray, weights: np.ndarray) -> None:
    if len(pairs) < LANES:
        pairs = np.concatenate((pairs, pairs[:1].repeat(LANES, axis=0)))
        weights = np.append(weights, np.zeros(LANES))
    coincident = np.zeros(len(pairs), dtype=bool)
    totals = solution.field, solution.virial
    if _add_minimum_images(lattice, solution.sites, pairs, weights, totals, coincident):
        raise CoincidenceError(pairs[coincident])


def _add_strains(
    lattice: Lattice, solution: Solution, pairs: np.ndarray, weights: np.ndarray
) -> None:
    """Add the pairs' dφ/dε. Their field has been found before, so none coincide."""
    acting = CloudPairs.of_nearest(lattice, solution.sites, pairs[weights != 0])
    add_strains(acting.as_points(weights[weights != 0]), solution.sites, solution.field)


@kernel
def _add_minimum_images(
    lattice: Lattice,
    sites: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
    coincident: np.ndarray,
) -> bool:
    """Add φ = weight/r, its field and its virial, for the minimum images of (target, site).

    There are at least LANES pairs. Returns whether any are marked as coincident.
    """
    field, virial = totals
    assert sites.shape[1] == field.shape[1] == 4 and pairs.shape[1] == 2
    any_coincide = False
    xx = yy = xy = zero = splat(0.0)
    for done in range(0, len(pairs), LANES):
        first = min(done, len(pairs) - LANES)  # the last batch overlaps the one before
        rows = run_of_rows(first, None)
        targets, others = listed_rows(pairs, rows, 0), listed_rows(pairs, rows, 1)
        weight = keep(lane_numbers() >= done - first, load(weights, first))
        xi, yi, zi, qi = load_records(sites, targets)
        xj, yj, zj, qj = load_records(sites, others)
        x, y = minimum_images(lattice, xi - xj, yi - yj)
        z = zi - zj
        squared = x * x + y * y + z * z
        touching = bits((squared < COINCIDENT**2) & (zero < weight * weight))
        if touching:
            any_coincide = True
            for lane in range(done - first, LANES):
                coincident[first + lane] = touching >> lane & 1
        inverse = keep(squared >= COINCIDENT**2, rsqrt(squared))
        potential = weight * inverse
        push = potential * inverse * inverse
        here, there = push * qj, zero - push * qi
        add_records(field, targets, (potential * qj, here * x, here * y, here * z))
        add_records(field, others, (potential * qi, there * x, there * y, there * z))
        strength = here * qi
        if len(sites) > len(field):  # a pair with a source counts half
            strength -= keep(load_rows(pairs, rows, 1) >= len(field), 0.5 * strength)
        xx, yy, xy = xx + strength * x * x, yy + strength * y * y, xy + strength * x * y
    virial[0] -= total(xx)
    virial[1] -= total(yy)
    virial[2] -= total(xy)
    return any_coincide
