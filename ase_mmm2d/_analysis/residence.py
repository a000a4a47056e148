"""How long each atom stays at one height. That shows an ion that is stuck, which no mean does."""

import math
from typing import NamedTuple

import numpy as np

from .._slab.evaluation import Charges
from .._values.storable import State
from .molecules import Molecules

_REACH = 1.5  # Å; a stay ends when the atom is this far from its mean height
_LONG_SHARE = 0.25  # of the run
_FEWEST_MOVES = 20  # of a type, to know its usual stay
_ION_OVER_SOLVENT = 2.0  # their usual stays
_MOST_IN_A_LAYER = 10  # of a type; among more, one atom does not matter
_FEWEST_IN_A_SOLID = 4  # in a layer
_WATER = -1  # in place of a type
_FEWEST_WATER_MOVES = 0.5  # which takes about as long as a molecule does to turn
_STAY = _REACH**2  # Å²; the usual one, times the coefficient of diffusion


class Roaming(NamedTuple):
    """What the atoms other than water have done."""

    types: tuple[str, ...] = ()  # those that wander, or are in free ions
    ions: tuple[str, ...] = ()
    crossings: float = 0.0  # of the film by an ion, as the run over the time L²/π²D


class Residence:
    """It watches each nucleus that is free to move, but of water only the oxygen."""

    def __init__(self) -> None:
        self._molecules: Molecules | None = None  # from which the atoms were chosen
        self._begin(np.zeros(0, int), np.zeros(0, int), np.zeros(0, np.int8), [])

    def _begin(
        self, atoms: np.ndarray, types: np.ndarray, ion_signs: np.ndarray, names: list[str]
    ) -> None:
        self._atoms, self._types, self._ion_signs, self._names = atoms, types, ion_signs, names
        self._samples = 0
        # The mean height and the samples of the present stay and of the longest, and their number.
        self._stays = np.zeros((5, len(atoms)))

    def todict(self) -> State:
        watched = [self._atoms, self._types, self._ion_signs, self._names]
        return {"watched": watched, "samples": self._samples, "stays": self._stays.copy()}

    def resume(self, stored: State) -> None:
        self._begin(*stored["watched"])
        self._samples, self._stays, self._molecules = (
            stored["samples"],
            stored["stays"].copy(),
            None,
        )

    def add(self, heights: np.ndarray, molecules: Molecules, charges: Charges) -> None:
        if molecules is not self._molecules:
            self._choose(molecules, charges)
        heights = heights.take(self._atoms)
        height, length, longest_height, longest, moves = self._stays
        has_left = (np.abs(heights - height) > _REACH) & (length > 0)
        moves += has_left
        length *= ~has_left
        length += 1
        height += (heights - height) / length
        np.copyto(longest_height, height, where=length > longest)
        np.maximum(longest, length, out=longest)
        self._samples += 1

    def _choose(self, molecules: Molecules, charges: Charges) -> None:
        """Begin anew if these are other atoms. A proton that hops makes them no others."""
        system, topology = charges.system, molecules.topology
        is_free = (system.constraints.frozen_labels < 0) & ~topology.is_tethered
        atoms = np.flatnonzero(is_free & topology.has_nucleus & ~topology.is_hydrogen)
        if not np.array_equal(atoms, self._atoms):
            types = np.where(molecules.is_water, _WATER, system.types.codes)[atoms]
            self._begin(atoms, types, molecules.ion_signs(charges)[atoms], list(system.types.names))
        self._molecules = molecules

    @property
    def roaming(self) -> Roaming:
        """Free ions count even if they have not moved yet."""
        heights, moves = self._stays[[0, 2]], self._stays[4]  # two heights of each atom
        is_water = self._types == _WATER
        is_ion = ~is_water & (self._ion_signs != 0)
        roams = np.isin(self._types, self._types[moves > 0])  # the ions of a solid never do
        types, ions = (
            tuple(self._names[kind] for kind in np.unique(self._types[is_chosen & ~is_water]))
            for is_chosen in (is_ion | roams, is_ion)
        )
        if not (is_ion & roams).any():
            return Roaming(types, ions)
        low, high = np.quantile(heights[:, roams | is_water], [0.05, 0.95])  # without any vapour
        distance = moves[is_ion & roams].mean() * _STAY  # D t
        return Roaming(types, ions, float(distance * (0.9 * np.pi / max(high - low, _REACH)) ** 2))

    @property
    def has_still_water(self) -> bool:
        """Whether there is water, and its usual molecule has not yet left its first place."""
        moves = self._stays[4, self._types == _WATER]
        return bool(moves.size and moves.mean() < _FEWEST_WATER_MOVES)

    def has_salt_between(self, low: float, high: float) -> bool:
        """Whether there are free ions of both signs now."""
        heights = self._stays[0]
        return {-1, 1} <= {*self._ion_signs[(low < heights) & (heights < high)].tolist()}

    def stuck_atoms(self) -> list[tuple[int, str, float, float]]:
        """The index, the type, the height and the share of the run of each, the longest first.

        Such an atom has stayed for a quarter of the run, and far longer than chance explains.
        """
        height, _, longest_height, longest, moves = self._stays
        is_water = self._types == _WATER
        is_long = (longest >= _LONG_SHARE * self._samples) & ~is_water
        roaming, usual = self._samples - longest * is_long, {}
        for kind in np.unique(self._types):
            if (count := moves[self._types == kind].sum()) >= _FEWEST_MOVES:
                usual[kind] = roaming[self._types == kind].sum() / count
        # If no ion of a type ever leaves its place, the liquid sets the pace.
        of_ions = _ION_OVER_SOLVENT * min(usual.values(), default=math.inf)
        limits = np.full(len(longest), math.inf)
        for kind in np.unique(self._types[is_long]):
            is_of_kind = self._types == kind
            stay = usual.get(kind, np.where(self._ion_signs[is_of_kind], of_ions, math.inf))
            # Stays are distributed exponentially, so the longest of n is about ln n usual ones.
            limits[is_of_kind] = stay * (5 + math.log(1 + moves[is_of_kind].sum()))
        stuck = np.flatnonzero(is_long & (longest > limits))

        def neighbours(heights: np.ndarray) -> np.ndarray:
            ends = np.sort(heights).searchsorted(longest_height[stuck] + [[-_REACH], [_REACH]])
            return ends[1] - ends[0]

        still, fluid = neighbours(longest_height[is_long]), neighbours(height[~is_long])
        matters = (still < _FEWEST_IN_A_SOLID) | (still < fluid)
        for kind in np.unique(self._types[stuck]):
            is_crowded = neighbours(height[self._types == kind]) > _MOST_IN_A_LAYER
            matters &= ~(is_crowded & (self._types[stuck] == kind) & (self._ion_signs[stuck] == 0))
        return [
            (
                int(self._atoms[n]),
                self._names[self._types[n]],
                float(longest_height[n]),
                float(longest[n] / self._samples),
            )
            for n in sorted(stuck[matters], key=lambda n: -longest[n])
        ]
