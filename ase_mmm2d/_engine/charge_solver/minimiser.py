"""Finds the responsive charges, step after step, to the accuracy that the forces need.

Each round evaluates all sites in full, so a result is only ever given with its true residual.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.lattice import Lattice
from ..._runtime.errors import SlabError
from ..contract import LEAST_CHARGE
from ..gaussian_charges.interaction import CloudPairs
from ..refusals import AccuracyError
from ..solver import Solver
from .controls import Drive, UnitResponses
from .correction import MOST_REDUCTION, Corrector, Residual, inner
from .history import History

# The shares of the error. The clouds take the rest.
_METHODS_SHARE, _RESIDUALS_SHARE = 0.5, 0.4
_DECAY_LENGTH = 2.0  # Å; a wrong potential at the sites makes a field of at most that over this
_MOST_ROUNDS = 25
_MOVED_FAR, _MOVED_A_LITTLE = 0.7, 0.05  # Å
_MOVED_FROM_RESPONSES = 0.25  # Å


class Answer(NamedTuple):
    field: np.ndarray
    virial: np.ndarray
    levels: np.ndarray  # each group's dE/dq
    adjustment: np.ndarray  # too small to matter to the forces, but not to an electrode's charge


class _Trial(NamedTuple):
    """Some responsive charges, evaluated."""

    charges: np.ndarray
    field: np.ndarray
    virial: np.ndarray
    residual: Residual
    excess: float  # the force error that the residual causes, over its share


class ChargeMinimiser:
    """For the sites that the solver's properties calls responsive; see `Corrector` for the groups.

    Row g of `held` marks those of them that are held at potential g.
    """

    def __init__(
        self,
        solver: Solver,
        hardness: np.ndarray,
        groups: np.ndarray,
        group_count: int,
        held: np.ndarray,
    ) -> None:
        assert solver.properties.responsive is not None
        self._solver = solver
        self._members = np.flatnonzero(solver.properties.responsive)
        self._hardness = hardness
        self._groups = groups, group_count
        self.iterations, self.residual = 0, 0.0  # of the last solution
        self._held = held
        self._forget()

    def solve(self, lattice: Lattice, sites: np.ndarray, drive: Drive, virial: bool) -> Answer:
        """Put the responsive charges into `sites`, and give the field of all.

        What was kept from earlier sites may not suit these, so only a fresh start may refuse.
        """
        is_fresh = self._corrector is None
        given = sites[self._members, 3]
        try:
            return self._solve(lattice, sites, drive, virial)
        except SlabError as error:
            if isinstance(error, AccuracyError):
                error.least *= _METHODS_SHARE / self._solver.planners.share
                error.is_magnified = self._solver.planners.share < _METHODS_SHARE
            self._forget()
            if is_fresh:
                raise
        sites[self._members, 3] = given
        return self.solve(lattice, sites, drive, virial)

    def _forget(self) -> None:
        self._history = History(len(self._members))
        self._corrector: Corrector | None = None
        self._responses: UnitResponses | None = None
        self._controls: np.ndarray | None = None  # the last drive's
        self._last: tuple[bytes, np.ndarray] = b"", np.zeros(0)  # sites, and their charges
        self._solver.use_share(_METHODS_SHARE)

    def _solve(self, lattice: Lattice, sites: np.ndarray, drive: Drive, virial: bool) -> Answer:
        own = sites.take(self._members, axis=0)
        corrector = self._corrector_for(lattice, own)
        responses = self._responses_for(corrector, lattice, own)
        shift = self._shift_for(responses, drive)
        self._history.offset += shift
        # With the same sites, the last charges keep their error, which then cancels in dQ/dV.
        question = sites.tobytes() + np.array(lattice).tobytes()
        is_new = question != self._last[0]
        start = self._history.predict() if is_new else self._last[1] + shift
        products_before = corrector.products

        found, rounds = self._converge(corrector, lattice, sites, start, drive, virial)
        if is_new:
            self._remember(corrector, lattice, own, found)
        self._last = question, found.charges

        adjustment = responses.adjustment(found.residual)
        misses = found.residual.potentials
        self.iterations = rounds + corrector.products - products_before
        self.residual = math.sqrt(inner(misses, misses) / len(misses))
        return Answer(found.field, found.virial, found.residual.levels, adjustment)

    def _shift_for(self, responses: UnitResponses, drive: Drive) -> np.ndarray | float:
        """What the controls have added to the charges since the last drive."""
        controls = drive.controls
        if self._controls is None:  # the rest is not worth a response before it changes
            self._controls = controls.copy()
            self._controls[: len(drive.potentials)] = 0.0
        changes = controls - self._controls
        self._controls = controls
        return responses.charges_for(changes, drive.ground) if changes.any() else 0.0

    def _responses_for(
        self, corrector: Corrector, lattice: Lattice, own: np.ndarray
    ) -> UnitResponses:
        """New ones, if the sites have left the old ones behind."""
        responses = self._responses
        if (
            responses is None
            or responses.corrector is not corrector
            or not lattice.is_close(responses.lattice, 0.02)
            or _moves(lattice, own, responses.sites)[0] > _MOVED_FROM_RESPONSES
        ):
            responses = self._responses = UnitResponses(corrector, lattice, own, self._held)
        return responses

    def _converge(
        self,
        corrector: Corrector,
        lattice: Lattice,
        sites: np.ndarray,
        charges: np.ndarray,
        drive: Drive,
        virial: bool,
    ) -> tuple[_Trial, int]:
        """The first trial that is good enough, and how many corrections it took."""
        last_excess = math.inf
        rounds = 0
        for _ in range(_MOST_ROUNDS):
            trial = self._try(corrector, lattice, sites, charges, drive, virial)
            if trial is None:
                continue
            if trial.excess <= 1:
                return trial, rounds
            if trial.excess > 0.7 * last_excess:
                corrector.contraction = 1.0  # steps without a product no longer work
            own = sites.take(self._members, axis=0)
            reduction = max(0.3 / trial.excess, MOST_REDUCTION)
            change = corrector.correction(lattice, own, trial.residual, reduction)
            if change is None:
                break
            charges = trial.charges + change
            last_excess = trial.excess
            rounds += 1
        raise _unconverged()

    def _try(
        self,
        corrector: Corrector,
        lattice: Lattice,
        sites: np.ndarray,
        charges: np.ndarray,
        drive: Drive,
        virial: bool,
    ) -> _Trial | None:
        """Evaluate all sites with these charges. None if the method had to be refined."""
        charges = corrector.with_sums(charges, drive.sums)
        sites[self._members, 3] = charges
        field, strain = self._solver.at_charges(lattice, sites, virial)
        at_members = field.take(self._members, axis=0)
        at_members[:, 3] += drive.field
        residual = corrector.residual(at_members[:, 0] + drive.bias + self._hardness * charges)
        excess = self._excess(corrector, sites, at_members[:, 1:], residual)
        return None if excess is None else _Trial(charges, field, strain, residual, excess)

    def _remember(
        self, corrector: Corrector, lattice: Lattice, own: np.ndarray, found: _Trial
    ) -> None:
        """Predicting magnifies errors, so the next start wants better charges than those found."""
        reduction = min(0.5, 0.03 / (found.excess + 1e-9))
        change = corrector.correction(lattice, own, found.residual, reduction)
        self._history.add(found.charges if change is None else found.charges + change)

    def _excess(
        self, corrector: Corrector, sites: np.ndarray, fields: np.ndarray, residual: Residual
    ) -> float | None:
        """The force error that the residual causes, over its share.

        A wrong charge feels the field, and a wrong potential pushes the other charges. Soft charges
        also magnify the method's own error; the method is then refined, and the result is None.
        """
        solver = self._solver
        count = len(sites)
        strengths = np.einsum("ic,ic->i", fields, fields) + (LEAST_CHARGE / _DECAY_LENGTH**2) ** 2
        charge = max(LEAST_CHARGE, math.sqrt(inner(sites[:, 3], sites[:, 3]) / count))
        gain = math.sqrt(inner(strengths, corrector.softness**2) / count)
        if solver.planners.share * gain > charge:
            solver.use_share(0.5 * charge / gain)
            return None
        error = corrector.shortfall * math.sqrt(inner(strengths, residual.charges**2) / count)
        error += charge * float(np.abs(residual.potentials).max()) / _DECAY_LENGTH
        return error / (_RESIDUALS_SHARE * solver.settings.accuracy.error)

    def _corrector_for(self, lattice: Lattice, own: np.ndarray) -> Corrector:
        """A new one, if the sites have left the old one behind."""
        corrector = self._corrector
        if (
            corrector is None
            or not lattice.is_close(corrector.lattice, 0.1)
            or _moves(lattice, own, corrector.sites)[0] > _MOVED_FAR
        ):
            self._corrector = self._responses = None  # frees their memory first
            corrector = self._corrector = Corrector(
                lattice, own, self._solver, self._hardness, *self._groups
            )
            self._checked: tuple[Lattice, np.ndarray] | None = None
        if corrector.may_lack_minimum and (
            self._checked is None
            or not lattice.is_close(self._checked[0], 0.005)
            or _moves(lattice, own, self._checked[1])[1] > _MOVED_A_LITTLE
        ):
            corrector.check_minimum(lattice, own)
            self._checked = lattice, own
        return corrector


def _moves(lattice: Lattice, sites: np.ndarray, old: np.ndarray) -> tuple[float, float]:
    """The RMS and the longest distance from the old places."""
    if np.array_equal(sites, old):
        return 0.0, 0.0
    ends = np.arange(2 * len(sites)).reshape(2, -1).T
    offsets = CloudPairs.of_nearest(lattice, np.concatenate((sites, old)), ends).terms[:, :3]
    squares = np.einsum("ic,ic->i", offsets, offsets)
    return math.sqrt(squares.mean()), math.sqrt(squares.max())


def _unconverged() -> SlabError:
    return SlabError(
        "The responsive charges do not converge, so there is no result. Their energy has hardly a "
        "minimum, as when wide clouds overlap, or the tolerance is lost in round-off. Raise the "
        "hardness, narrow the widths, or loosen the tolerance."
    )
