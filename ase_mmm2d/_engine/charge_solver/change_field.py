"""The field of a small change of the responsive charges, which needs only a few digits."""

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..contract import LEAST_CHARGE, Accuracy
from ..planner import Planner
from ..solver import Solver

_ROUGHEST = 3e-2  # the field's error, for changes of up to one
_LEAST_SAVING = 100.0  # how much rougher than the whole it must be, to be worth a plan
_HEADROOM = 3.0  # for changes that grow
_PATIENCE = 100  # changes in a row that were far too small for a plan, before it is made anew


class ChangeField:
    """Finds the field of changed charges at the sites of a solver's last evaluation."""

    def __init__(self, solver: Solver, members: np.ndarray) -> None:
        self._solver, self._members = solver, members
        self._planner: Planner | None = None
        self._wasted = 0

    def added_to(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        field: np.ndarray,
        change: np.ndarray,
        allowed: float,
    ) -> tuple[np.ndarray, float] | None:
        """Give the field of `sites` after the change, and the error that this adds to it.

        It gives None if the `allowed` error would take about as long as a whole evaluation.
        """
        size = float(np.abs(change).max())
        planner = self._planner_for(allowed / size) if size > 0 else None
        if planner is None:
            return None
        changes = sites.copy()
        changes[:, 3] = 0.0
        changes[self._members, 3] = change / size
        more = self._solver.of_other_charges(lattice, changes, planner)
        _add_reciprocally(sites, field, changes, more, size)
        return more, size * planner.settings.accuracy.error

    def _planner_for(self, error: float) -> Planner | None:
        settings, wanted = self._solver.settings, min(error / _HEADROOM, _ROUGHEST)
        whole = self._solver.planners.share * settings.accuracy.error
        if settings.accuracy.pairwise or wanted < _LEAST_SAVING * whole:
            return None
        planned = self._planner.settings.accuracy.error if self._planner else np.inf
        self._wasted = self._wasted + 1 if wanted > _HEADROOM * planned else 0
        if planned > error or self._wasted > _PATIENCE:
            self._planner = Planner(settings._replace(accuracy=Accuracy(wanted), n_slices=None))
            self._wasted = 0
        return self._planner


@pinned
@kernel
def _add_reciprocally(
    sites: np.ndarray, field: np.ndarray, changes: np.ndarray, more: np.ndarray, size: float
) -> None:
    """more = field + size more, with q Δ/Σ q² added to each potential in `more`.

    Δ = Σ δq φ − Σ q δφ would be zero but for errors, and δφ is the rough one. With Δ made up, the
    energy ½ Σ q φ keeps the accuracy of `field`.
    """
    assert sites.shape[1] == field.shape[1] == changes.shape[1] == more.shape[1] == 4
    mismatch, squares = 0.0, LEAST_CHARGE**2
    for i in range(len(sites)):
        mismatch += changes[i, 3] * field[i, 0] - sites[i, 3] * more[i, 0]
        squares += sites[i, 3] ** 2
    for i in range(len(sites)):
        more[i, 0] += sites[i, 3] * (mismatch / squares)
        for c in range(4):
            more[i, c] = field[i, c] + size * more[i, c]
