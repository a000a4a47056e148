"""All that follows the positions: plans, neighbour lists and the history of the charges."""

import numpy as np

from .._terms.bound import Configuration, TermEvaluator
from .._terms.pair.pair_term import PairTerm
from .._values.reuse import Made, Reuse
from .coulomb import CoulombSolver
from .evaluation import Charges, Evaluation
from .long_molecules import LongMoleculeCheck
from .short_range import add_terms
from .system import System


class WorkingState:
    """It only saves time, so it can be dropped at any moment."""

    def __init__(self, system: System, earlier: "WorkingState | None") -> None:
        reuse = Reuse(earlier.made if earlier else None)
        self.system = system
        self.coulomb = CoulombSolver(system, reuse)
        # Pair terms take longest, so the others are added up while threads are still at those.
        parts, terms = system.options.labelled_parts, system.terms
        self._terms: dict[str, TermEvaluator] = {
            label: reuse(type(terms[label]).evaluator, terms[label], key=label)
            for label in sorted(terms, key=lambda label: isinstance(parts[label], PairTerm))
        }
        self._check_molecules = None
        if len((exclusions := system.site_properties.exclusions).pairs) > 2:
            is_idle = np.zeros(len(system.numbers), dtype=bool)
            if system.charges is not None:
                for part in system.rigid_parts:
                    is_idle[part] = system.charges[part] == 0
            self._check_molecules = reuse(LongMoleculeCheck, exclusions, system.numbers, is_idle)
        self._blank = np.zeros((len(system.numbers), 4))
        self.made: Made = reuse.made

    def evaluate(self, charges: Charges, configuration: Configuration) -> Evaluation:
        """Coulomb's part and the terms. Idle threads begin on the terms while Coulomb is solved."""
        system, workers, team = self.system, self.coulomb.workers, self.coulomb.team
        started = {label: term.start(configuration, workers) for label, term in self._terms.items()}
        if self._check_molecules:
            self._check_molecules(configuration, team)
        evaluation = self.coulomb.evaluate(charges, configuration.wants_virial)
        if configuration.wants_site_virials:
            evaluation = evaluation._replace(detail=self.coulomb.atom_virials(evaluation))
        if virtual := system.virtual_sites:
            evaluation.arrays["forces"] = virtual.on_atoms(evaluation.arrays["forces"], team)
            if detail := evaluation.detail:
                pushes = np.outer(detail.outer_pushes, np.ones(3))
                detail.outer_pushes[:] = virtual.on_atoms(pushes, team)[:, 0]
        if system.options.short_range:
            add_terms(evaluation, started, self._blank, team)
        return evaluation
