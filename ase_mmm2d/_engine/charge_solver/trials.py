"""Evaluates some responsive charges, and judges the force error that their residual causes."""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.jit import kernel
from ..._runtime.pinning import pinned
from ..contract import LEAST_CHARGE, NO_ROUNDING, Rounding
from ..solver import Solver
from .change_field import ChangeField
from .controls import Drive
from .correction import Corrector
from .groups import Residual

# The shares of the error. The clouds take the rest.
METHODS_SHARE, _RESIDUALS_SHARE = 0.5, 0.4
# Rounding may add 0.6 of the error in squares. With that charge, potentials err by less in volts.
_ROUNDING = Rounding(0.6 / METHODS_SHARE, least_charge=0.5)
_MOST_FIELD_ERROR = 0.5  # of the residual's share
_DECAY_LENGTH = 2.0  # Å; a wrong potential at the sites makes a field of at most that over this


class ChargeProblem(NamedTuple):
    """A step has this to solve. Each trial overwrites the responsive charges in `sites`."""

    corrector: Corrector
    lattice: Lattice
    sites: np.ndarray
    drive: Drive
    virial: bool
    may_be_rough: bool  # else the error is smooth in the charges, and cancels in differences


class Trial(NamedTuple):
    """A trial is one guess at the responsive charges, with its field and its error."""

    charges: np.ndarray
    field: np.ndarray
    virial: np.ndarray
    residual: Residual
    excess: float  # the force error of the residual and the rough fields, over their share
    field_error: float  # the part of `excess` that comes from the rough fields of changes
    typical_charge: float


class Trials:
    def __init__(self, solver: Solver, members: np.ndarray, hardness: np.ndarray) -> None:
        self._solver, self._members, self._hardness = solver, members, hardness
        self._change_field = ChangeField(solver, members)
        self._weigh = pinned(_weigh)

    def in_full(self, problem: ChargeProblem, charges: np.ndarray) -> Trial | None:
        """Evaluate all sites with these charges. Give None if the method had to be refined."""
        corrector, lattice, sites, drive, virial, may_be_rough = problem
        charges = sites[self._members, 3] = corrector.groups.with_sums(charges, drive.sums)
        rounding = _ROUNDING if may_be_rough else NO_ROUNDING
        field, strain = self._solver.at_charges(lattice, sites, virial, rounding)
        return self._judged(problem, charges, field, strain, 0.0)

    def changed(self, problem: ChargeProblem, last: Trial, change: np.ndarray) -> Trial | None:
        """Evaluate a change of the last trial. A small one needs only its own, rough field."""
        if problem.may_be_rough and not problem.virial:
            share = _RESIDUALS_SHARE * self._solver.planners.share / METHODS_SHARE
            unit = share * self._solver.settings.accuracy.error / last.typical_charge
            allowed = (_MOST_FIELD_ERROR - last.field_error) * unit
            lattice, sites = problem.lattice, problem.sites
            if found := self._change_field.added_to(lattice, sites, last.field, change, allowed):
                field, error = found
                charges = sites[self._members, 3] = last.charges + change
                return self._judged(
                    problem, charges, field, last.virial, last.field_error + error / unit
                )
        return self.in_full(problem, last.charges + change)

    def _judged(
        self,
        problem: ChargeProblem,
        charges: np.ndarray,
        field: np.ndarray,
        virial: np.ndarray,
        field_error: float,
    ) -> Trial | None:
        """Estimate a trial's force error.

        A wrong charge feels the field, and a wrong potential pushes the other charges.

        Soft charges also magnify the method's own error; the method is then refined.
        """
        solver, corrector, drive = self._solver, problem.corrector, problem.drive
        gradient = field[:, 0].take(self._members) + drive.bias + self._hardness * charges
        residual = corrector.groups.residual(gradient)
        residuals = _Residuals(
            self._members, corrector.softness, residual.charges, residual.potentials
        )
        charge, gain, pull, miss = self._weigh(problem.sites, field, drive.field, residuals)
        if solver.planners.share * gain > charge:
            solver.use_share(0.5 * charge / gain)
            return None
        error = corrector.shortfall * pull + charge * miss / _DECAY_LENGTH
        excess = field_error + error / (_RESIDUALS_SHARE * solver.settings.accuracy.error)
        return Trial(charges, field, virial, residual, excess, field_error, charge)


class _Residuals(NamedTuple):
    members: np.ndarray
    softness: np.ndarray
    wrong_charges: np.ndarray
    wrong_potentials: np.ndarray


@kernel
def _weigh(
    sites: np.ndarray, field: np.ndarray, applied: float, residuals: _Residuals
) -> tuple[float, float, float, float]:
    """Give the RMS over all sites of q, of E × softness and of E δq, and the greatest |δφ|."""
    assert sites.shape[1] == field.shape[1] == 4
    squares = gains = pulls = miss = 0.0
    for i in range(len(sites)):
        squares += sites[i, 3] ** 2
    for n in range(len(residuals.members)):
        site = np.uintp(residuals.members[n])
        strength = field[site, 1] ** 2 + field[site, 2] ** 2 + (field[site, 3] + applied) ** 2
        strength += (LEAST_CHARGE / _DECAY_LENGTH**2) ** 2
        gains += strength * residuals.softness[n] ** 2
        pulls += strength * residuals.wrong_charges[n] ** 2
        miss = max(miss, abs(residuals.wrong_potentials[n]))
    charge = max(LEAST_CHARGE, math.sqrt(squares / len(sites)))
    return charge, math.sqrt(gains / len(sites)), math.sqrt(pulls / len(sites)), miss
