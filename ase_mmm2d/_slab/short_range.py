"""Adds the short-range part to an evaluation: our terms, and other calculators."""

import numpy as np
from ase import Atoms

from .._options.record import Options
from .._runtime.errors import SlabError
from .._runtime.team import Team
from .._terms.bound import Finish, TermSums
from .._terms.term import Term
from .evaluation import Evaluation
from .external_calculators import ExternalCalculator

_NO_SITE_VIRIALS = np.zeros((0, 3, 3))


def add_terms(
    evaluation: Evaluation, started: dict[str, Finish], blank: np.ndarray, team: Team
) -> None:
    """`blank` is zeros for the terms to add to, (N, 4), and is left so."""
    parts = evaluation.charges.system.options.labelled_parts
    evaluation.parts.update(dict.fromkeys(parts, 0.0))
    if detail := evaluation.detail:
        outer = {
            label: started.pop(label)
            for label, part in parts.items()
            if isinstance(part, Term) and part._IS_EXTERNAL and label in started
        }
        detail.outer_virials[:] += _finish(evaluation, outer, blank).site_virials
        detail.outer_pushes[:] += blank[:, 3]
    _finish(evaluation, started, blank)
    evaluation.charges.basis.move_to(evaluation.arrays, blank, team)


def _finish(evaluation: Evaluation, started: dict[str, Finish], per_site: np.ndarray) -> TermSums:
    detail = evaluation.detail
    site_virials = np.zeros((len(per_site), 3, 3)) if detail else _NO_SITE_VIRIALS
    sums = TermSums(per_site, np.zeros((3, 3)), evaluation.virial is not None, site_virials)
    for label, finish in started.items():
        energy = evaluation.parts[label] = finish(sums)
        if not abs(energy) < np.inf:
            raise SlabError(f"The energy of {label} is {energy}. Check its parameters.")
    if evaluation.virial is not None:
        evaluation.virial[:] += sums.virial
    if detail:
        detail.virials[:] += site_virials
    return sums


def add_calculators(
    evaluation: Evaluation, atoms: Atoms, calculators: dict[str, ExternalCalculator]
) -> Evaluation:
    """Add the other calculators' results. The evaluation's arrays change in place."""
    basis, entropy_term = evaluation.charges.basis, 0.0
    for label, other in calculators.items():
        energy, free, forces, virial = other.evaluate(atoms, basis, evaluation.virial is not None)
        evaluation.parts[label] = energy
        evaluation.arrays["forces"] += forces
        entropy_term += free - energy
        if evaluation.virial is not None:
            evaluation.virial[:] += virial
        if evaluation.detail:
            evaluation.detail.virials[:] += other.site_virials(atoms, basis)
    return evaluation._replace(entropy_term=entropy_term)


def describe_parts(options: Options) -> dict[str, str]:
    texts = [
        f"{label}, {part._describe() if isinstance(part, Term) else 'a calculator'}"
        for label, part in options.labelled_parts.items()
    ]
    return {f"short range {n + 1}": text for n, text in enumerate(texts)}
