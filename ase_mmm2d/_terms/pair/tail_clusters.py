"""Refuses a tail for droplets and islands, where the mean over the plane is worse than no tail.

Around a sample of the atoms, the rest R is summed pair by pair and compared with that mean.
"""

import numpy as np

from ..._geometry.lattice import Lattice, displacements
from ..._runtime.errors import SlabError
from ..bound import Configuration
from .potential import Potential
from .summation import PairPotentials

_SAMPLE = 64  # atoms of all kinds together, and of each of the commonest
_KINDS = 4
_FEWEST = 32  # atoms of one kind, for it to be judged apart
_REACH = 2.0  # cutoffs. What lies beyond is left out, which favours the tail.
# An error of less than each of these, for an atom, is that of a few neighbours in a vapour.
_LEAST_ERROR = 1e-3  # eV
_LEAST_NEIGHBOURS = 3.0  # each with R(0)
# A verdict costs as much as tens of a small film's steps, and droplets take thousands to form.
_LISTINGS = 200  # of neighbours, for which one holds
_STRAIN = 0.05  # unless the cell changes by this,
_JUMPED_SHARE = 0.1  # or so much of the samples goes half a cutoff from one listing to the next


class ClusterWatch:
    def __init__(self, pairs: PairPotentials, tangents: np.ndarray) -> None:
        self._name, self._selection = pairs.name, pairs.selection
        # A last row of zeros serves the kinds that do not interact.
        self._table = np.vstack((tangents, np.zeros(tangents.shape[1])))
        self._judged: tuple[Configuration, np.ndarray] | None = None  # and the atoms of its sites
        self._age = 0

    def check(self, configuration: Configuration, means: np.ndarray) -> None:
        """Raise if the atoms are clustered. This is called whenever the neighbours are listed.

        `means` has Σ R around each member, as the mean over the plane gives it.
        """
        lattice, sites = configuration.lattice, configuration.sites
        if lattice.ly < self._selection.cutoff or self._holds(configuration):
            return
        samples = self._samples(configuration.rigid_parts)
        if len(every := np.unique(np.concatenate(samples))):
            sums = self._sums(lattice, sites, every)
            for sample in samples:
                self._judge(sums[every.searchsorted(sample)], means[sample], sample)
        atoms = self._selection.members[every]
        self._judged, self._age = (configuration._replace(sites=sites[atoms]), atoms), 0

    def _holds(self, now: Configuration) -> bool:
        """Tell whether the last verdict still holds. If so, note where its atoms are now."""
        if self._judged is None or self._age >= _LISTINGS:
            return False
        before, atoms = self._judged
        if before.rigid_parts is not now.rigid_parts:
            return False
        sites = now.sites[atoms]
        moves = displacements(now.lattice, sites, before.sites)
        jumped = np.einsum("ic,ic->i", moves, moves) > (self._selection.cutoff / 2) ** 2
        if jumped.sum() > _JUMPED_SHARE * len(atoms):
            return False
        before.sites[:] = sites
        self._age += 1
        return before.lattice.is_close(now.lattice, _STRAIN)

    def _samples(self, rigid_parts: tuple[np.ndarray, ...]) -> list[np.ndarray]:
        """Draw one sample of all members and one for each kind, lest a solid hide a droplet.

        What a frozen part feels from itself is a constant, and what it feels from the other atoms
        they feel from it. So it is in no sample.
        """
        members, kinds = self._selection.members, self._selection.kinds
        free = np.flatnonzero(~np.isin(members, np.concatenate([[], *rigid_parts])))
        counts, groups = np.bincount(kinds[free]), [free]
        for kind in np.argsort(-counts)[:_KINDS]:
            if _FEWEST <= counts[kind] < len(free):
                groups.append(free[kinds[free] == kind])
        rng = np.random.default_rng(0)
        return [rng.choice(group, min(len(group), _SAMPLE), replace=False) for group in groups]

    def _sums(self, lattice: Lattice, sites: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Give each sampled atom's Σ R, the part of it beyond the cutoff, and the largest R(0)."""
        selection, reach = self._selection, _REACH * self._selection.cutoff
        own = sites[selection.members]
        places, origins = lattice.surroundings(own, reach)
        order = places[:, 1].argsort()
        places, origins = places[order], origins[order]
        firsts, lasts = places[:, 1].searchsorted(own[sample, 1] + [[-reach], [reach]])
        excluded = selection.exclusions.pairs[selection.exclusions.scales < 1]
        excluded = np.concatenate((excluded, excluded[:, ::-1]))
        excluded = excluded[np.isin(excluded[:, 0], selection.members[sample])]
        sums = np.zeros((len(sample), 3))
        for n, (member, first, last) in enumerate(zip(sample, firsts, lasts, strict=True)):
            offsets = places[first:last] - own[member, :3]
            r = np.sqrt(np.einsum("ic,ic->i", offsets, offsets))
            near = np.flatnonzero((r > 1e-6) & (r < reach))
            others = origins[first:last][near]
            # The error within a molecule goes wherever that goes, and does no harm.
            partners = excluded[excluded[:, 0] == selection.members[member], 1]
            counts = ~np.isin(selection.members[others], partners)
            rows = selection.rows[selection.kinds[member], selection.kinds[others[counts]]]
            sums[n] = _rests(self._table[rows], r[near][counts])
        return sums

    def _judge(self, sums: np.ndarray, means: np.ndarray, sample: np.ndarray) -> None:
        rest, beyond, nearest = np.abs(sums.mean(axis=0)) / 2
        error = rest - abs(means.mean()) / 2
        if error > max(beyond, _LEAST_ERROR, _LEAST_NEIGHBOURS * nearest):
            raise SlabError(
                f"{self._name}'s tail=True takes matter to be uniform in the plane, but atom "
                f"{self._selection.members[sample].min()} and its like are gathered as in a "
                f"droplet or an island. The tail is off by {1e3 * error:.2g} meV an atom, and a "
                f"plain cutoff by only {1e3 * beyond:.2g}. Set tail=False, with a longer cutoff."
            )


def _rests(rows: np.ndarray, r: np.ndarray) -> tuple[float, float, float]:
    """Give one atom's three `_sums`. A pair's row has a `Potential`, and V and V' at the cutoff."""
    potential, value, slope = Potential(*rows[:, :-2].T), rows[:, -2], rows[:, -1]
    far = np.maximum(r, potential.cutoff)
    second = far**-2
    sixth = second * second * second
    whole = potential.a * np.exp((potential.sigma - far) * potential.rate)
    whole += sixth * (potential.c12 * sixth - potential.c6 - potential.c8 * second)
    rests = whole + (r - far) * slope
    at_zero = np.abs(value - slope * potential.cutoff).max(initial=0.0)
    return rests.sum(), rests[r > potential.cutoff].sum(), at_zero
