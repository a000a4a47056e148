"""The height of a film that drifts, and that may have lost some molecules."""

from collections.abc import Callable

import numpy as np
from ase import Atoms

from .._slab.evaluation import Evaluation
from .._slab.system import System
from .._terms.traits import room_between_walls, tethered_axes
from .._values.storable import State

_LAYER = 5.0  # Å
_LEAST_SHARE = 0.1
_CLEARANCE = 3.0  # Å between a film and the reach of a wall that does not hold it
_LEAST_DENSITY, _FEWEST_ATOMS = 0.005, 20  # of a film, in 1/Å³; a gas would soon reach the walls
_LEAST_STILL = 0.05  # of the atoms, for a wall that the frames have no constraint for


class Drift:
    """How far a film that nothing holds has moved along the normal, since the first sample."""

    def __init__(self) -> None:
        self._is_held: bool | None = None  # by the model, as judged at the first sample
        self._anchor: float | None = None  # the film's centre, less the drift
        self._distance = 0.0
        self._first_heights: np.ndarray | None = None

    def todict(self) -> State:
        return {"is_held": self._is_held, "anchor": self._anchor, "distance": self._distance}

    def resume(self, stored: State) -> None:
        self._is_held, self._anchor = stored["is_held"], stored["anchor"]
        self._distance = stored["distance"]

    def __call__(
        self,
        atoms: Atoms,
        heights: np.ndarray,
        system: System,
        evaluate: Callable[[], Evaluation],
    ) -> float:
        if self._is_held is None:
            self._is_held = _is_held(heights, system, evaluate)
            self._first_heights = heights
        if self._is_held or not system.constraints.may_translate(atoms, system.basis.axes[2]):
            self._anchor = None
            return self._distance
        centre, first = centre_of_film(heights, system.constraints.masses), self._first_heights
        if self._anchor is None:
            self._anchor = centre - self._distance
        is_comparable = first is not None and len(first) == len(heights)
        has_still_wall = is_comparable and np.mean(first == heights) >= _LEAST_STILL
        self._distance = 0.0 if has_still_wall else centre - self._anchor
        return self._distance


def _is_held(heights: np.ndarray, system: System, evaluate: Callable[[], Evaluation]) -> bool:
    options, normal = system.options, system.basis.axes[2]
    if options.lower_wall or options.upper_wall:
        return True
    if np.abs(normal[tethered_axes(options.terms)]).max(initial=0.0) > 1e-9:
        return True
    lowest, highest = room_between_walls(options.terms)
    has_walls = bool(np.isfinite([lowest, highest]).any())
    if has_walls or not options.short_range:  # without any, the run may have had walls of its own
        low, lower, upper, high = np.percentile(heights, (1, 25, 75, 99))
        volume = system.basis.lattice.area * max(2 * (upper - lower), _CLEARANCE)
        is_clear = lowest < low - _CLEARANCE and high + _CLEARANCE < highest
        is_few = has_walls and len(heights) < _FEWEST_ATOMS
        if is_few or not is_clear or len(heights) / volume < _LEAST_DENSITY:
            return True
    if len(options.terms) < len(options.short_range):  # another calculator may be a wall
        noise = 1e-3 + 3 * options.tolerance * len(heights) ** 0.5
        return bool(abs(np.einsum("ic,c->", evaluate().arrays["forces"], normal)) > noise)
    return False


def centre_of_film(heights: np.ndarray, masses: np.ndarray) -> float:
    """The centre of mass, without the vapour and the few molecules that have left."""
    median = np.sort(heights)[len(heights) // 2]
    places = np.floor((heights - median) / _LAYER + 0.5)
    layers, counts = np.unique(places, return_counts=True)
    is_dense = counts >= _LEAST_SHARE * counts.max()
    layers, counts = layers[is_dense], counts[is_dense]
    # Dense layers that touch are one piece, such as a film or an electrode.
    pieces = np.cumsum(np.diff(layers, prepend=layers[0]) > 1)
    sizes = np.bincount(pieces, counts)
    layers = layers[sizes[pieces] >= _LEAST_SHARE * sizes.max()]
    is_inside = (places >= layers[0] - 1) & (places <= layers[-1] + 1)
    return float(np.average(heights[is_inside], weights=masses[is_inside]))
