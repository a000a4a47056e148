"""Between ASE and the engine: prepares a system, and adds up Coulomb's and the short-range part."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from ase import Atoms

from .._options.record import Options
from .._runtime.threads import abandon_jobs
from .._terms.bound import Configuration, TermEvaluator
from .._terms.pair.pair_term import PairTerm
from .._terms.term import Term
from .._values.checks import plain
from .._values.per_atom import named_values
from .._values.reuse import Made, Reuse
from . import fields, shared
from .charges import charges_of, initial_charges
from .coulomb import CoulombSolver
from .evaluation import Charges, Evaluation
from .external_calculators import ExternalCalculator
from .long_molecules import LongMoleculeCheck
from .prepared import PreparedSystem, prepare
from .short_range import add_calculators, add_terms
from .stored_arrays import with_stored_arrays

_Result = TypeVar("_Result")


class WorkingState:
    """All that follows the positions: plans, neighbour lists and the history of charges.

    It only saves time, so it can be dropped at any moment.
    """

    def __init__(self, system: PreparedSystem, earlier: "WorkingState | None") -> None:
        reuse = Reuse(earlier.made if earlier else None)
        self.system = system
        self.coulomb = CoulombSolver(system, reuse)
        # Pair terms take longest, so the others are added up while threads are still at those.
        parts = system.options.labelled_parts
        in_order = sorted(system.terms.items(), key=lambda it: isinstance(parts[it[0]], PairTerm))
        self.terms: dict[str, TermEvaluator] = {
            label: reuse(type(term).evaluator, term, key=label) for label, term in in_order
        }
        self.check_molecules = None
        if len((exclusions := system.site_properties.exclusions).pairs) > 2:
            is_idle = np.zeros(len(system.numbers), dtype=bool)
            for part in system.rigid_parts if system.charges is not None else ():
                is_idle[part] = system.charges[part] == 0  # type: ignore[index]
            self.check_molecules = reuse(LongMoleculeCheck, exclusions, system.numbers, is_idle)
        self.made: Made = reuse.made


class _Given(NamedTuple):
    options: Options
    calculators: dict[str, ExternalCalculator]  # the others in `short_range`, by label
    checksum: int  # of the options, if ranks must agree on them


class Slab:
    """Evaluates atoms with some options, and keeps what successive calls can share."""

    def __init__(self, options: Options, other_types: frozenset[str] = frozenset()) -> None:
        """The terms may list `other_types` than the atoms have, as for a part of a system."""
        self._other_types = other_types
        self._given = _Given(options, {}, 0)
        self._system: PreparedSystem | None = None
        self._state: WorkingState | None = None
        self.options = options

    @property
    def options(self) -> Options:
        return self._given.options

    @options.setter
    def options(self, options: Options) -> None:
        known = self.calculators
        calculators = {
            label: known[label]
            if label in known and known[label].calculator is part
            else ExternalCalculator(label, part)
            for label, part in options.labelled_parts.items()
            if not isinstance(part, Term)
        }
        self._given = _Given(options, calculators, shared.options_checksum(options))

    @property
    def calculators(self) -> dict[str, ExternalCalculator]:
        return self._given.calculators

    @property
    def threads(self) -> int:
        """That the last evaluation could use."""
        return self._state.coulomb.workers.threads if self._state else 1

    def evaluate(
        self,
        atoms: Atoms,
        with_virial: bool,
        in_detail: bool = False,
        moved_from: Evaluation | None = None,
    ) -> Evaluation:
        """The `detail` needs the virial too. The caller may know that the atoms have only moved."""
        options, calculators, checksum = self._given
        if options.comm is not None:
            # A rank that alone has read the stress expects to be asked for it again.
            request = shared.atoms_checksum(atoms, options), checksum, ("evaluate", in_detail)
            with_virial = shared.agree(options.comm, *request, wish=with_virial)
        known = moved_from and moved_from.charges
        if known and known.system.options is options and known.system.has_parts_of(atoms):
            charges, sites = _place(known.system, known.given, atoms.positions)
        else:
            charges, sites = _place(*self._check(atoms), atoms.positions)
        basis = charges.basis
        configuration = Configuration(
            lattice=basis.lattice,
            sites=sites,
            axes=basis.axes,
            positions=plain(atoms.positions),
            wants_virial=with_virial,
            wants_site_virials=in_detail,
            allowed_rounding=charges.system.allowed_rounding,
            rigid_parts=charges.system.rigid_parts,
        )
        evaluation = self._work(charges, lambda state: _evaluate(state, charges, configuration))
        return add_calculators(evaluation, atoms, calculators) if calculators else evaluation

    def charges(self, atoms: Atoms) -> Charges:
        """As they are given; responsive ones come from `evaluate`."""
        return _place(*self._check(atoms), atoms.positions)[0]

    def field_at_atoms(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Potentials in V and fields in V/Å. Only those at uncharged atoms take work."""
        charges, field = evaluation.charges, evaluation.field
        if len(owners := fields.uncharged_atoms(charges)):
            field = field.copy()
            field[owners] = self._probe(charges, fields.as_probes(charges.sites[owners]), owners)
        return fields.at_atoms(charges, field)

    def field_at_points(
        self, charges: Charges, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same at points (M, 3)."""
        self._agree(charges, points)
        probes = charges.basis.sites(points, np.ones(len(points)), "point")
        charges.system.boundaries.check_points(probes[:, 2], "Point")
        return fields.at_points(charges, probes, self._probe(charges, probes, None))

    def describe(self) -> dict[str, str]:
        """The method, its settings and its error, once there is a plan."""
        state = self._state
        return state.coulomb.describe() if state and state.system.options is self.options else {}

    def _probe(self, charges: Charges, probes: np.ndarray, owners: np.ndarray | None) -> np.ndarray:
        if owners is not None:
            self._agree(charges, owners)
        return self._work(charges, lambda state: state.coulomb.probe(charges, probes, owners))

    def _agree(self, charges: Charges, request: np.ndarray) -> None:
        options, _, checksum = self._given
        if options.comm is not None:
            atoms = shared.checksum(charges.sites, charges.basis.lattice)
            shared.agree(options.comm, atoms, checksum, ("probe", request))

    def _work(self, charges: Charges, task: Callable[[WorkingState], _Result]) -> _Result:
        """The state is out of its place while in use, so an interrupt or a refusal drops it."""
        state, self._state = self._state, None
        if state is None or state.system is not charges.system:
            state = WorkingState(charges.system, state)
        try:
            result = task(state)
        except BaseException:
            abandon_jobs()
            raise
        self._state = state
        return result

    def _check(self, atoms: Atoms) -> tuple[PreparedSystem, np.ndarray]:
        """The system that suits the atoms, and their charges."""
        options, system = self.options, self._system
        atoms = with_stored_arrays(atoms, options)
        if system is None or not system.suits(atoms, options):
            system = self._system = prepare(atoms, options, system, self._other_types)
        if (values := system.charges) is None:
            rule = system.charge_rule
            given = initial_charges(atoms, rule) if options.charges is None else options.charges
            values = charges_of(named_values("charges", given, atoms), system.types, rule).copy()
        return system, values


def _place(
    system: PreparedSystem, values: np.ndarray, positions: np.ndarray
) -> tuple[Charges, np.ndarray]:
    """The charges at their places, and the sites of the atoms themselves."""
    of_atoms = system.basis.sites(positions, values)
    charges = Charges(system, values, of_atoms, positions)
    if system.virtual_sites:
        positions = system.virtual_sites.positions(system.basis, of_atoms, positions)
        charges = Charges(system, values, system.basis.sites(positions, values), positions)
    system.boundaries.check_atoms(charges.sites, system.site_properties.responsive)
    return charges, of_atoms


def _evaluate(state: WorkingState, charges: Charges, configuration: Configuration) -> Evaluation:
    """Idle threads begin on the terms while Coulomb's part is solved."""
    system, workers = state.system, state.coulomb.workers
    started = {label: it.start(configuration, workers) for label, it in state.terms.items()}
    if state.check_molecules:
        state.check_molecules(configuration)
    evaluation = state.coulomb.evaluate(charges, configuration.wants_virial)
    if configuration.wants_site_virials:
        evaluation = evaluation._replace(detail=state.coulomb.atom_virials(evaluation))
    if virtual := system.virtual_sites:
        evaluation.arrays["forces"] = virtual.on_atoms(evaluation.arrays["forces"])
        if detail := evaluation.detail:
            pushes = np.outer(detail.outer_pushes, np.ones(3))
            detail.outer_pushes[:] = virtual.on_atoms(pushes)[:, 0]
    if system.options.short_range:
        add_terms(evaluation, started)
    return evaluation
