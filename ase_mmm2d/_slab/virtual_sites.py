"""Charges that sit at a weighted mean of three atoms, as in TIP4P."""

from typing import NamedTuple

import numpy as np

from .._geometry.lattice import Lattice, offset
from .._geometry.triples import mix, row_of
from .._runtime.binding import Part
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._runtime.team import ALONE, Team, share_of
from .._values import checks
from .basis import SlabBasis


class _Links(NamedTuple):
    """Atom i has the links from starts[i] to starts[i + 1], so each thread can find its own."""

    starts: np.ndarray
    others: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, atoms: np.ndarray, others: np.ndarray, weights: np.ndarray, count: int) -> "_Links":
        order = atoms.argsort(kind="stable")
        return cls(atoms[order].searchsorted(np.arange(count + 1)), others[order], weights[order])


class VirtualSites:
    """A site is linear in its atoms, so it follows a strain and leaves the stress as it is."""

    def __init__(self, triples: np.ndarray, weights: np.ndarray, count: int) -> None:
        checks.within("virtual_sites", triples, count)
        weights = np.broadcast_to(weights, triples.shape)[:, 1:].ravel()
        hosts, others = triples[:, 0].repeat(2), triples[:, 1:].ravel()
        self._by_host = _Links.of(hosts, others, weights, count)
        ends = np.append(others, hosts), np.append(hosts, hosts)
        self._by_taker = _Links.of(*ends, np.append(weights, -weights), count)

    def positions(
        self, basis: SlabBasis, sites: np.ndarray, of_atoms: np.ndarray, team: Team
    ) -> np.ndarray:
        """Give the places of the charges, from the atoms' sites and positions."""
        places = np.empty((len(sites), 3))
        given = basis.lattice, basis.axes, sites, checks.plain(of_atoms)
        team.each(_move, *given, *self._by_host, places)
        return places

    def on_atoms(self, forces: np.ndarray, team: Team = ALONE) -> np.ndarray:
        """Pass the forces on the virtual sites on to their three atoms."""
        passed = np.empty(forces.shape)
        team.each(_pass_on, *self._by_taker, checks.plain(forces), passed)
        return passed


@pinned
@kernel
def _move(
    part: Part,
    lattice: Lattice,
    axes: np.ndarray,
    sites: np.ndarray,
    positions: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
) -> None:
    """place = r_a + w_b (r_b − r_a) + w_c (r_c − r_a), with the minimum images of b and c."""
    assert positions.shape[1] == places.shape[1] == 3
    first, end = share_of(part, len(places))
    for i in range(np.intp(first), np.intp(end)):
        x = y = z = 0.0
        for n in range(starts[i], starts[i + 1]):
            a, b, c = offset(lattice, sites, others[n], i)
            x, y, z = x + weights[n] * a, y + weights[n] * b, z + weights[n] * c
        for c in range(3):
            places[i, c] = positions[i, c] + (axes[0, c] * x + axes[1, c] * y + axes[2, c] * z)


@pinned
@kernel
def _pass_on(
    part: Part,
    starts: np.ndarray,
    hosts: np.ndarray,
    weights: np.ndarray,
    forces: np.ndarray,
    passed: np.ndarray,
) -> None:
    """b and c take w_b F and w_c F from a."""
    assert forces.shape[1] == passed.shape[1] == 3
    first, end = share_of(part, len(forces))
    for i in range(np.intp(first), np.intp(end)):
        force = row_of(forces, i)
        for n in range(starts[i], starts[i + 1]):
            force = mix(1.0, force, weights[n], row_of(forces, hosts[n]))
        passed[i, 0], passed[i, 1], passed[i, 2] = force
