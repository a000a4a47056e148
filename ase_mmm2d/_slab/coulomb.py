"""The Coulomb part of a slab: the engine's fields in ASE's units, with the applied one."""

import numpy as np

from .._engine.charge_solver.controls import Drive
from .._engine.charge_solver.minimiser import ChargeMinimiser
from .._engine.contract import LEAST_CHARGE, Accuracy
from .._engine.gaussian_charges.overlaps import ERROR_SHARE
from .._engine.planner import SolverSettings
from .._engine.refusals import AccuracyError, CoincidenceError
from .._engine.site_virials import SiteVirials
from .._engine.solver import Planners, Solver
from .._runtime.errors import SlabError
from .._values.reuse import Reuse
from . import refusals, shared
from .evaluation import AtomVirials, Charges, Evaluation
from .frame import force_moments
from .prepared import PreparedSystem


class CoulombSolver:
    """Coulomb's share of the working state."""

    def __init__(self, system: PreparedSystem, reuse: Reuse) -> None:
        options, walls, groups = system.options, system.boundaries.walls, system.groups
        self._system = system
        self.workers, memory = reuse(shared.resources, options.threads, options.comm)
        error = (options.pairwise_error or options.tolerance) / system.unit
        accuracy = Accuracy(error, options.pairwise_error is not None)
        settings = SolverSettings(accuracy, options.method, options.n_slices, self.workers, memory)
        share = 1.0 if system.charge_model is None else 1 - ERROR_SHARE
        planners = reuse(Planners, settings, walls, share)
        least_charge = 0.0 if groups is None else LEAST_CHARGE
        self._solver = reuse(Solver, planners, system.site_properties, least_charge)
        self._site_virials = reuse(SiteVirials, self._solver)
        self._minimiser = None
        if groups:
            hardness = groups.hardness / system.unit
            sets = groups.of_members, groups.count, groups.held
            self._minimiser = reuse(ChargeMinimiser, self._solver, hardness, *sets)

    def evaluate(self, charges: Charges, with_virial: bool) -> Evaluation:
        try:
            if self._minimiser:
                return self._respond(self._minimiser, charges, with_virial)
            lattice = charges.frame.lattice
            field, in_plane = self._solver.at_charges(lattice, charges.sites, with_virial)
        except refusals.OF_THE_ENGINE as error:
            raise self._in_words(error) from None
        return _evaluation(charges, field, in_plane if with_virial else None)

    def _respond(
        self, minimiser: ChargeMinimiser, charges: Charges, with_virial: bool
    ) -> Evaluation:
        """The charges at the minimum, which then give forces and stress as fixed ones would."""
        system, sites = self._system, charges.sites
        options, unit, boundaries = system.options, system.unit, system.boundaries
        groups = system.groups
        assert groups is not None
        members = groups.members
        own = groups.electronegativity - groups.potentials(options)[groups.owners]
        drive = Drive(
            (own + boundaries.potential(sites[members, 2])) / unit,
            groups.held_potentials(options) / unit,
            groups.sums(options, sites[:, 3]),
            boundaries.field / unit,
            boundaries.applied.ground,
        )
        answer = minimiser.solve(charges.frame.lattice, sites, drive, with_virial)
        field, in_plane, levels, adjustment = answer
        charges = charges._replace(gauge=unit * groups.gauge(levels))
        evaluation = _evaluation(charges, field, in_plane if with_virial else None)
        energies, q = evaluation.arrays["energies"], sites[members, 3]
        energies -= 0.5 * charges.gauge * sites[:, 3]
        energies[members] += q * (own + 0.5 * groups.hardness * q)
        evaluation.parts["Coulomb"] = float(energies.sum())
        # The energy is stationary in the charges as they were evaluated, so this comes after it.
        q = q + adjustment
        sites[members, 3] = evaluation.arrays["charges"][members] = q
        evaluation.arrays["dipole"] += np.einsum("i,ic", adjustment, charges.positions[members])
        totals = np.bincount(groups.owners, q, len(options.electrodes) + 1)[:-1]
        potentials = groups.electrode_potentials(options, unit * levels)
        return evaluation._replace(electrodes=np.array([totals, potentials]))

    def atom_virials(self, evaluation: Evaluation) -> AtomVirials:
        """For an evaluation with its virial, to which the shares add up exactly."""
        assert evaluation.virial is not None
        system, sites = self._system, evaluation.charges.sites
        try:
            found = self._site_virials.at(system.frame.lattice, sites, evaluation.field)
        except AccuracyError as error:
            raise self._in_words(error) from None
        virials = system.unit * found
        pushes = system.boundaries.field * sites[:, 3]
        outer = np.zeros_like(virials)
        outer[:, 2, 2] = -pushes * sites[:, 2]
        virials[:, 2, 2] += outer[:, 2, 2]
        if count := np.count_nonzero(is_charged := sites[:, 3] != 0):
            rest = (evaluation.virial - np.einsum("iab->ab", virials)) / count
            virials += is_charged[:, None, None] * rest
        return AtomVirials(virials, outer, pushes)

    def probe(self, charges: Charges, probes: np.ndarray, owners: np.ndarray | None) -> np.ndarray:
        """The engine's field at probes, which may stand for the uncharged atoms `owners`."""
        try:
            return self._solver.at_points(charges.frame.lattice, charges.sites, probes, owners)
        except AccuracyError as error:
            raise self._in_words(error) from None
        except CoincidenceError as error:
            raise refusals.probe_on_a_charge(error, owners) from None

    def describe(self) -> dict[str, str]:
        lines, unit = {}, self._system.unit
        if plan := self._solver.planners.last.plan:
            lines = plan.describe()
            for name, (error, pairwise) in plan.errors.items():
                meaning = "and eV for any two unit charges" if pairwise else "RMS"
                lines[name] = f"{error * unit:.2e} eV/Å {meaning}"
        if plan and (minimiser := self._minimiser):
            residual = f"residual {minimiser.residual * unit:.1e} V RMS"
            lines["responsive charges"] = f"{minimiser.iterations} iterations, {residual}"
        lines["threads"] = f"up to {self.workers.threads}"
        if self.workers.ranks:
            lines["ranks"] = str(self.workers.ranks.size)
        return lines

    def _in_words(self, error: SlabError) -> SlabError:
        unit = self._system.unit / self._solver.planners.share
        return refusals.in_words(error, self._system.options, unit)


def _evaluation(charges: Charges, field: np.ndarray, in_plane: np.ndarray | None) -> Evaluation:
    system = charges.system
    arrays = system.frame.per_atom_results(
        charges.positions, charges.sites, field, system.unit, system.boundaries.applied
    )
    energy = float(np.add.reduce(arrays["energies"]))
    virial = None if in_plane is None else _whole_virial(charges, field, in_plane)
    return Evaluation(charges, field, virial, arrays, {"Coulomb": energy})


def _whole_virial(charges: Charges, field: np.ndarray, in_plane: np.ndarray) -> np.ndarray:
    """A strain with z in it moves the atoms and not the lattice, so dE/dε_az = −Σ z F_a."""
    boundaries = charges.system.boundaries
    xz, yz, zz, of_net_force, dipole = force_moments(charges.sites, field)
    if boundaries.walls:
        zz += of_net_force
    xx, yy, xy = in_plane.tolist()
    virial = charges.system.unit * np.array([[xx, xy, -xz], [xy, yy, -yz], [-xz, -yz, -zz]])
    virial[2, 2] -= boundaries.field * dipole
    return virial
