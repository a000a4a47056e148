"""Refuses a molecule so long that an exclusion would act on the wrong image of one of its pairs.

An exclusion acts on the nearest image. If three atoms exclude each other, the three nearest offsets
close into a triangle. If they do not, one of them leads to the molecule's periodic copy.

A sheet or a chain that runs on through the cell is no molecule. It is refused only if two images of
a pair are within reach of its exclusions. Listed pairs are no molecule either, unless they join all
their atoms to all or hang together by bonds.
"""

import numpy as np
from ase.data import covalent_radii

from .._geometry.connected import LONGEST_BOND, has_all_pairs, molecule_labels
from .._geometry.exclusions import Exclusions
from .._geometry.lattice import Lattice, nearest_offsets
from .._runtime.binding import Part
from .._runtime.errors import SlabError
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._runtime.team import Team, share_of
from .._terms.bound import Configuration

_RADIUS_OF_X = 1.25  # Å
_LONGEST_CONTACT = 5.0  # Å, between neighbours in a sheet
_LEAST_LEAD = 1.15  # of a pair's next image, over the longest excluded pair
_PHASES = np.array([1.0, 2**0.5])  # of one turn around the cell along each vector


class LongMoleculeCheck:
    """The check is repeated only when atoms have moved enough to change a nearest image."""

    def __init__(self, exclusions: Exclusions, numbers: np.ndarray, is_idle: np.ndarray) -> None:
        """A molecule does not matter if all its atoms are idle: frozen, and without a charge."""
        if is_idle.any():
            labels = molecule_labels(exclusions.pairs, len(numbers))
            is_idle = np.bincount(labels, ~is_idle)[labels] == 0
        self._pairs, self._scales = exclusions.not_within(is_idle)
        self._radii = np.where(numbers == 0, _RADIUS_OF_X, covalent_radii[numbers])
        self._lattice: Lattice | None = None
        self._positions = np.zeros((0, 3))
        self._leeway = 0.0  # Å that each atom may move from there
        self._most_turns = 0.0  # with a margin; so often does a change of the lattice count
        self._turns = np.zeros((0, 2))  # around the cell, of the pairs that last passed
        self._has_moved = pinned(_has_moved)

    def __call__(self, configuration: Configuration, team: Team) -> None:
        if not len(self._pairs):
            return
        lattice, positions = configuration.lattice, configuration.positions
        if self._lattice:
            strain = self._most_turns * max(
                abs(a - b) for a, b in zip(lattice, self._lattice, strict=True)
            )
            leeway = self._leeway - strain
            if leeway > 0 and not team.total(self._has_moved, positions, self._positions, leeway):
                return
        places = np.einsum("ic,ac->ia", positions, configuration.axes, order="C")
        offsets = nearest_offsets(lattice, places, self._pairs)
        shifts = places.take(self._pairs[:, 0], 0) - places.take(self._pairs[:, 1], 0) - offsets
        turns = np.rint(np.einsum("ic,ac->ia", shifts[:, :2], lattice.reciprocal) / (2 * np.pi))
        longest = np.sqrt(np.einsum("ic,ic->i", offsets[:, :2], offsets[:, :2]).max(initial=0.0))
        shortest_period = min(lattice.lx, np.hypot(lattice.shift, lattice.ly))
        if 3 * longest >= shortest_period and not np.array_equal(turns, self._turns):
            self._check(lattice, offsets, turns)
        self._lattice, self._positions = lattice, positions.copy()
        self._leeway = float(shortest_period / 2 - longest) / 2
        self._most_turns = 1 + 2 * float(np.abs(turns).max(initial=0.0))

    def _check(self, lattice: Lattice, offsets: np.ndarray, turns: np.ndarray) -> None:
        pairs, count, lengths = self._pairs, len(self._radii), np.linalg.norm(offsets, axis=1)
        is_bond = lengths < LONGEST_BOND * self._radii[pairs].sum(axis=1)
        is_contact = lengths < _LONGEST_CONTACT
        is_endless = _wind(pairs[is_bond], turns[is_bond], count).any(axis=0)
        is_endless |= _wind(pairs[is_contact], turns[is_contact], count).all(axis=0)
        labels = molecule_labels(pairs, count)
        sizes, of_pairs = np.bincount(labels), labels[pairs[:, 0]]
        is_finite = (np.bincount(labels, is_endless) == 0)[of_pairs]
        is_complete = has_all_pairs(labels, pairs)
        by_bonds = molecule_labels(pairs[is_bond], count)
        is_bonded = np.isin(
            np.arange(len(sizes)), labels[np.bincount(by_bonds)[by_bonds] == sizes[labels]]
        )

        chosen = is_finite & (is_complete | is_bonded)[of_pairs]
        if len(open_pairs := _in_open_triangles(pairs[chosen], turns[chosen], count)):
            members = np.flatnonzero(labels == labels[open_pairs[0, 0]])
            raise SlabError(
                f"The molecule of {len(members)} atoms from atom {members[0]} on is longer than "
                "half the cell. Some of its excluded pairs are nearer to each other's images than "
                "to each other, so the wrong image would be excluded. Build it in a cell that is "
                "twice as wide as it is long, or exclude only near pairs, as bonded_pairs does."
            )
        # A wall that excludes all its pairs alike means their nearest images, whichever they are.
        some_scale = np.zeros(len(sizes))
        some_scale[of_pairs] = self._scales
        differ = np.bincount(of_pairs, self._scales != some_scale[of_pairs], len(sizes))
        is_uniform = is_complete & (differ == 0)
        for label in np.unique(of_pairs[~is_finite & (is_bonded & ~is_uniform)[of_pairs]]):
            own = of_pairs == label
            if _next_nearest(lattice, offsets[own]) < _LEAST_LEAD * lengths[own].max():
                raise SlabError(
                    f"The sheet or chain from atom {pairs[own][0, 0]} on has excluded pairs that "
                    "are longer than half the cell, or nearly so. The wrong image of one would be "
                    "excluded, or only one of two. Make the cell wider, and then list the pairs."
                )
        self._pairs, self._scales = pairs[is_finite], self._scales[is_finite]
        self._turns = turns[is_finite]


def _next_nearest(lattice: Lattice, offsets: np.ndarray) -> float:
    """Give the shortest distance to a second-nearest image, from the nearest offsets."""
    steps = np.delete(np.indices((3, 3)).reshape(2, -1).T - 1, 4, axis=0)
    vectors = steps @ np.array([(lattice.lx, 0, 0), (lattice.shift, lattice.ly, 0)])
    return float(np.linalg.norm(offsets[:, None] + vectors, axis=2).min())


def _wind(pairs: np.ndarray, turns: np.ndarray, count: int) -> np.ndarray:
    """Tell whether the pairs lead from each atom to its own image in three doubled cells, (3, N).

    A chain does so in two of them, and a sheet in all.
    """
    found = []
    for doubled in (1, 0), (0, 1), (1, 1):
        crosses = (turns @ doubled % 2).astype(int)
        copies = np.column_stack((0 * crosses, crosses))  # of the cell, that each end is in
        ends = pairs + count * copies, pairs + count * (1 - copies)
        labels = molecule_labels(np.concatenate(ends), 2 * count)
        found.append(labels[:count] == labels[count:])
    return np.array(found)


def _in_open_triangles(pairs: np.ndarray, turns: np.ndarray, count: int) -> np.ndarray:
    """Find the pairs for which the way through a third atom ends at another image."""
    from scipy.sparse import csr_matrix  # slow to import

    def both_ways(values: np.ndarray) -> csr_matrix:
        matrix = csr_matrix((values, pairs.T), (count, count))
        return matrix + matrix.conj().T

    if not len(pairs):
        return pairs
    phases, ones = both_ways(np.exp(1j * turns @ _PHASES)), both_ways(np.ones(len(pairs)))
    misfits = (ones @ ones).multiply(ones) - (phases @ phases).multiply(phases.conj()).real
    return np.column_stack((misfits > 1e-6).nonzero())


@kernel
def _has_moved(part: Part, positions: np.ndarray, earlier: np.ndarray, distance: float) -> int:
    """Count the |r − r₀| that exceed a distance."""
    assert positions.shape[1] == earlier.shape[1] == 3
    (first, end), beyond = share_of(part, len(positions)), 0
    for i in range(first, end):
        x, y = positions[i, 0] - earlier[i, 0], positions[i, 1] - earlier[i, 1]
        z = positions[i, 2] - earlier[i, 2]
        beyond += x * x + y * y + z * z > distance * distance
    return beyond
