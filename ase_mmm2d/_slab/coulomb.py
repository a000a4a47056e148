"""The Coulomb part of a slab: the engine's fields in ASE's units, with the applied one."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from ase import units

from .._engine.clouds.overlaps import ERROR_SHARE
from .._engine.contract import LEAST_CHARGE, Accuracy
from .._engine.planner import SolverSettings
from .._engine.refusals import AccuracyError, CoincidenceError, NoMinimumError, SingularError
from .._engine.response.controls import Drive
from .._engine.response.response import Response
from .._engine.site_virials import SiteVirials
from .._engine.solver import Makeup, Solver, mean_potential
from .._geometry.exclusions import distinct_exclusions
from .._geometry.lattice import COINCIDENT
from .._options.record import Options
from .._runtime.errors import SlabError
from .._runtime.machine import default_threads, usable_memory
from .._runtime.ranks import Ranks
from .._runtime.team import Workers
from .._values import checks
from .frame import Frame, force_moments
from .responsive import Groups, Traits
from .surroundings import Surroundings

COULOMB = units.Hartree * units.Bohr  # eV Å/e²
# Plans outlive a change of any other option.
_OF_THE_PLANS = {
    "tolerance",
    "pairwise_error",
    "method",
    "n_slices",
    "permittivity",
    "lower_wall",
    "upper_wall",
    "threads",
}
_TOO_SOFT = (
    "The clouds are so wide for their spacing that moving charge among them costs almost "
    "nothing, which magnifies round-off. Narrow the widths, or give a hardness."
)


class Charges(NamedTuple):
    """Where the charges are."""

    frame: Frame
    sites: np.ndarray  # the engine's
    positions: np.ndarray  # ASE's
    traits: Traits | None  # if there are clouds or responsive charges
    gauge: float = 0.0  # V to take off every potential, for the electrodes to have their own


class Detail(NamedTuple):
    """What per-atom stress and pressure profiles need, in the slab's frame."""

    virials: np.ndarray  # (N, 3, 3): each atom's share of dE/dε
    outer_virials: np.ndarray  # the part of those that is due to forces from outside
    outer_pushes: np.ndarray  # (N,): those forces, along the normal


class Evaluation(NamedTuple):
    """One configuration, solved."""

    charges: Charges
    field: np.ndarray  # the engine's
    virial: np.ndarray | None  # dE/dε in eV, (3, 3) in the slab's frame, if it was asked for
    arrays: dict[str, np.ndarray]  # ASE's results of those names
    parts: dict[str, float]  # of the energy
    electrodes: np.ndarray = np.zeros((2, 0))  # their charges, and their potentials
    entropy_term: float = 0.0  # the free energy less the energy, from other calculators
    detail: Detail | None = None


class Coulomb:
    """Keeps the solver, and so its plans, for as long as the options allow."""

    def __init__(self, ranks: Ranks | None) -> None:
        self._ranks = ranks
        self._solver: Solver | None = None
        self._traits: Traits | None = None  # for which the solver is set up
        self._response: tuple[Groups, Response] | None = None
        self._kinds: list[bool] = []
        self._site_virials: SiteVirials | None = None

    def update(self, options: Options, changed: Collection[str]) -> None:
        """Take new options, and keep whatever the changed ones do not touch."""
        self._options = options
        self._surroundings = Surroundings(options)
        self._unit = COULOMB / options.permittivity
        kinds = [it.charge is None for it in options.electrodes]
        if not _OF_THE_PLANS.isdisjoint(changed) or kinds != self._kinds:
            self._solver = None
            self._kinds = kinds
        if "exclusions" in changed or "exclusion_scales" in changed:
            self._exclusions = distinct_exclusions(options.exclusions, options.exclusion_scales)
            self._exclusions_are_new = True
            self._last_excluded = int(self._exclusions.pairs.max(initial=-1))

    def workers(self, charges: Charges) -> Workers:
        return self._solver_for(charges.traits).settings.workers

    def check(self, sites: np.ndarray, responds: np.ndarray | None) -> None:
        if self._last_excluded >= len(sites):
            checks.within("exclusions", self._last_excluded, len(sites))
        self._surroundings.check_atoms(sites, responds)

    def _solver_for(self, traits: Traits | None) -> Solver:
        solver = self._solver
        if solver is None or traits is not self._traits:
            solver = self._set_up(traits)
        elif self._exclusions_are_new and self._response:
            solver = self._set_up(traits)  # the response has built on the old ones
        elif self._exclusions_are_new:
            solver.makeup = solver.makeup._replace(exclusions=self._exclusions)
        self._exclusions_are_new = False
        return solver

    def _set_up(self, traits: Traits | None) -> Solver:
        """Make a new solver, and the response if any charge has one."""
        settings = self._solver.settings if self._solver else self._settings()
        responds = traits.responds if traits and traits.responds.any() else None
        least_charge = 0.0 if responds is None else LEAST_CHARGE
        solver = Solver(settings, self._surroundings.walls, least_charge)
        solver.makeup = Makeup(self._exclusions)
        if traits:
            # A conductor's atoms must feel each other, or it would be none.
            exclusions = self._exclusions.not_within(traits.in_electrodes)
            solver.makeup = Makeup(exclusions, traits.widths, responds)
            solver.use_share(1 - ERROR_SHARE)
        self._solver = solver
        self._traits = traits
        self._response = None
        if traits and responds is not None:
            groups = Groups(self._options, traits)
            hardness = traits.hardness[responds] / self._unit
            response = Response(solver, hardness, groups.of_members, groups.count, groups.held)
            self._response = groups, response
        return solver

    def _settings(self) -> SolverSettings:
        """The ranks must confer on these, so they wait for the first shared work."""
        options, ranks = self._options, self._ranks
        threads = options.threads or default_threads(ranks)
        memory = usable_memory()
        if ranks:  # all must cut the work alike
            threads, memory = min(ranks.everyones([threads])), min(ranks.everyones([memory]))
        error = options.pairwise_error or options.tolerance
        accuracy = Accuracy(error / self._unit, options.pairwise_error is not None)
        workers = Workers(threads, ranks)
        return SolverSettings(accuracy, options.method, options.n_slices, workers, memory)

    def evaluate(self, charges: Charges, with_virial: bool) -> Evaluation:
        solver = self._solver_for(charges.traits)
        try:
            if self._response:
                return self._respond(charges, with_virial, *self._response)
            field, in_plane = solver.at_charges(charges.frame.lattice, charges.sites, with_virial)
        except AccuracyError as error:
            raise self._out_of_reach(error) from None
        except CoincidenceError as error:
            raise _coincident_atoms(error.pairs) from None
        except NoMinimumError as error:
            raise _no_minimum(error.site) from None
        except SingularError:
            raise SlabError(f"The responsive charges do not converge. {_TOO_SOFT}") from None
        return self._evaluation(charges, field, in_plane if with_virial else None)

    def _evaluation(
        self, charges: Charges, field: np.ndarray, in_plane: np.ndarray | None
    ) -> Evaluation:
        sites, applied = charges.sites, self._surroundings.applied
        arrays = charges.frame.per_atom_results(
            charges.positions, sites, field, self._unit, applied
        )
        energy = float(np.add.reduce(arrays["energies"]))
        virial = None if in_plane is None else self._whole_virial(sites, field, in_plane)
        return Evaluation(charges, field, virial, arrays, {"Coulomb": energy})

    def _respond(
        self, charges: Charges, with_virial: bool, groups: Groups, response: Response
    ) -> Evaluation:
        """The charges at the minimum, which then give forces and stress as fixed ones would."""
        options, unit, sites, members = self._options, self._unit, charges.sites, groups.members
        traits = charges.traits
        assert traits is not None
        own = traits.electronegativity[members] - groups.potentials(options)[groups.owners]
        bias = own + self._surroundings.potential(sites[members, 2])
        drive = Drive(
            bias / unit,
            groups.held_potentials(options) / unit,
            groups.sums(options, sites[:, 3]),
            self._surroundings.field / unit,
            self._surroundings.applied.ground,
        )
        answer = response.solve(charges.frame.lattice, sites, drive, with_virial)
        field, in_plane, levels, adjustment = answer
        charges = charges._replace(gauge=unit * groups.gauge(levels))
        evaluation = self._evaluation(charges, field, in_plane if with_virial else None)
        energies, q = evaluation.arrays["energies"], sites[members, 3]
        energies -= 0.5 * charges.gauge * sites[:, 3]
        energies[members] += q * (own + 0.5 * traits.hardness[members] * q)
        evaluation.parts["Coulomb"] = float(energies.sum())
        # The energy is stationary in the charges as they were evaluated, so this comes after it.
        q = q + adjustment
        sites[members, 3] = evaluation.arrays["charges"][members] = q
        evaluation.arrays["dipole"] += np.einsum("i,ic", adjustment, charges.positions[members])
        totals = np.bincount(groups.owners, q, len(options.electrodes) + 1)[:-1]
        potentials = groups.electrode_potentials(options, unit * levels)
        return evaluation._replace(electrodes=np.array([totals, potentials]))

    def detail(self, evaluation: Evaluation) -> Detail:
        """For an evaluation with its virial, to which the shares add up exactly."""
        assert evaluation.virial is not None
        charges = evaluation.charges
        solver, sites = self._solver_for(charges.traits), charges.sites
        finder = self._site_virials
        if finder is None or finder.solver is not solver or finder.makeup is not solver.makeup:
            finder = self._site_virials = SiteVirials(solver)
        try:
            virials = self._unit * finder.at(charges.frame.lattice, sites, evaluation.field)
        except AccuracyError as error:
            raise self._out_of_reach(error) from None
        pushes = self._surroundings.field * sites[:, 3]
        outer = np.zeros_like(virials)
        outer[:, 2, 2] = -pushes * sites[:, 2]
        virials[:, 2, 2] += outer[:, 2, 2]
        if count := np.count_nonzero(is_charged := sites[:, 3] != 0):
            rest = (evaluation.virial - np.einsum("iab->ab", virials)) / count
            virials += is_charged[:, None, None] * rest
        return Detail(virials, outer, pushes)

    def field_at_atoms(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Potentials in V and fields in V/Å, at the uncharged atoms too."""
        charges, field = evaluation.charges, evaluation.field
        frame, sites = charges.frame, charges.sites
        beyond = self._surroundings.beyond(sites[:, 2])
        if len(uncharged := np.flatnonzero((sites[:, 3] == 0) & ~beyond)):
            field = field.copy()
            points = sites[uncharged]
            points[:, 3] = 1.0
            field[uncharged] = self._probe(charges, points, uncharged)
        field = self._in_volts(field, sites[:, 2], charges.gauge)
        field[beyond] = self._surroundings.field_beyond(sites[beyond, 2])
        return field[:, 0].copy(), field[:, 1:] @ frame.axes

    def field_at_points(
        self, charges: Charges, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Potentials in V and fields in V/Å, at points (M, 3)."""
        frame = charges.frame
        points = frame.sites(points, np.ones(len(points)), "point")
        self._surroundings.check_points(points[:, 2], "Point")
        field = self._in_volts(self._probe(charges, points, None), points[:, 2], charges.gauge)
        return field[:, 0].copy(), field[:, 1:] @ frame.axes

    def potential_profile(self, charges: Charges, heights: np.ndarray) -> np.ndarray:
        frame, sites = charges.frame, charges.sites
        self._surroundings.check_points(heights, "Point")
        widths = charges.traits.widths if charges.traits else None
        own = mean_potential(frame.lattice, self._surroundings.walls, sites, widths, heights)
        return self._unit * own + self._surroundings.potential(heights) - charges.gauge

    def wall_charges(self, charges: Charges) -> np.ndarray:
        frame, sites = charges.frame, charges.sites
        return self._surroundings.wall_charges(sites, frame.lattice.area / (4 * np.pi * self._unit))

    def describe(self) -> dict[str, str]:
        """The method, its settings and its error, once there is a plan."""
        if self._solver is None:
            return {"threads": f"up to {self._options.threads or default_threads()}"}
        lines = {}
        if plan := self._solver.last_planner.plan:
            lines = plan.describe()
            for name, (error, pairwise) in plan.errors.items():
                meaning = "and eV for any two unit charges" if pairwise else "RMS"
                lines[name] = f"{error * self._unit:.2e} eV/Å {meaning}"
        if plan and self._response:
            response = self._response[1]
            residual = f"residual {response.residual * self._unit:.1e} V RMS"
            lines["responsive charges"] = f"{response.iterations} iterations, {residual}"
        threads, ranks = self._solver.settings.workers
        lines["threads"] = f"up to {threads}"
        if ranks:
            lines["ranks"] = str(ranks.size)
        return lines

    def _probe(self, charges: Charges, points: np.ndarray, owners: np.ndarray | None) -> np.ndarray:
        try:
            return self._solver_for(charges.traits).at_points(
                charges.frame.lattice, charges.sites, points, owners
            )
        except AccuracyError as error:
            raise self._out_of_reach(error) from None
        except CoincidenceError as error:
            point, atom = error.pairs[0]
            which = f"Point {point}" if owners is None else f"Uncharged atom {owners[point]}"
            fix = (
                "leave `points` out for the values at the atoms"
                if owners is None
                else "exclude the pair"
            )
            raise SlabError(
                f"{which} coincides with charged atom {atom} (counting periodic images), where "
                f"the potential is infinite. Move it, or {fix}."
            ) from None

    def _in_volts(self, field: np.ndarray, heights: np.ndarray, gauge: float) -> np.ndarray:
        """The engine's field in ASE's units, with the applied one."""
        field = self._unit * field
        field[:, 0] += self._surroundings.potential(heights) - gauge
        field[:, 3] += self._surroundings.field
        return field

    def _whole_virial(
        self, sites: np.ndarray, field: np.ndarray, in_plane: np.ndarray
    ) -> np.ndarray:
        """A strain with z in it moves the atoms and not the lattice, so dE/dε_az = −Σ z F_a."""
        xz, yz, zz, of_net_force, dipole = force_moments(sites, field)
        if self._surroundings.walls:
            zz += of_net_force
        xx, yy, xy = in_plane.tolist()
        virial = self._unit * np.array([[xx, xy, -xz], [xy, yy, -yz], [-xz, -yz, -zz]])
        virial[2, 2] -= self._surroundings.field * dipole
        return virial

    def _out_of_reach(self, error: AccuracyError) -> SlabError:
        name = "tolerance" if self._options.pairwise_error is None else "pairwise_error"
        least = error.least * self._unit / (self._solver.share if self._solver else 1.0)
        digit = 10.0 ** math.floor(math.log10(least))
        return SlabError(
            f"{name}={getattr(self._options, name):g} is lost in round-off for this system. The "
            f"least that method {error.method!r} can reach is "
            f"{name}={math.ceil(least / digit) * digit:.0e}."
            + (f" {_TOO_SOFT}" if error.is_magnified else "")
        )


def _coincident_atoms(pairs: np.ndarray) -> SlabError:
    pairs = np.unique(pairs[:1000], axis=0)
    named = ", ".join(f"{i} and {j}" for i, j in pairs[:5])
    if len(pairs) > 5:
        named += ", and more"
    return SlabError(
        f"Charged atoms coincide (within {COINCIDENT:g} Å, counting periodic images): atoms "
        f"{named}. Their energy is infinite. Remove the duplicates or move them apart; for a "
        "core and its shell, list the pair in exclusions with a scale of 0."
    )


def _no_minimum(atom: int) -> SlabError:
    return SlabError(
        f"The energy has no minimum: it falls without end as charge moves to or from atom {atom}. "
        "That atom is too soft for how near it is to others, or to a wall. Raise the hardness, or "
        "give widths, with which clouds in open space always have one."
    )
