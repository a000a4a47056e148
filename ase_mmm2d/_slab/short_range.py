"""The short-range part of a slab: our terms, and other calculators."""

import itertools

import numpy as np
from ase import Atoms

from .._options.parts import Part
from .._options.record import Options
from .._runtime.errors import SlabError
from .._runtime.team import Workers
from .._terms.bound import BoundTerm, Finish, Placement, System, TermSums
from .._terms.term import Term, bind, describe, is_external
from .._values.per_atom import Types
from .coulomb import Evaluation
from .foreign import Foreign

_NO_SITE_VIRIALS = np.zeros((0, 3, 3))


class ShortRange:
    def __init__(self, options: Options) -> None:
        self._options = options
        parts = _labelled(options.short_range)
        self._terms = {label: it for label, it in parts.items() if isinstance(it, Term)}
        self.foreign = {n: Foreign(n, it) for n, it in parts.items() if not isinstance(it, Term)}
        self._labels = list(parts)
        self._seen: set[str] = set()  # all types that the atoms have had
        self._bound: dict[str, BoundTerm | None] = {}
        self._types: Types | None = None  # to which they are bound

    def start(self, placement: Placement, types: Types, workers: Workers) -> dict[str, Finish]:
        """Our terms by label, for `add`. Idle threads begin on them at once."""
        if types is not self._types:
            self._seen.update(types.names)
            system = System(types, self._options.exclusions, self._options.exclusion_scales)
            self._bound = {label: bind(it, system, self._seen) for label, it in self._terms.items()}
            self._types = types
        return {label: it.start(placement, workers) for label, it in self._bound.items() if it}

    def add(self, evaluation: Evaluation, atoms: Atoms, started: dict[str, Finish]) -> Evaluation:
        """Complete an evaluation, in place but for its plain numbers."""
        evaluation.parts.update(dict.fromkeys(self._labels, 0.0))
        if detail := evaluation.detail:
            outer = {label: it for label, it in started.items() if is_external(self._terms[label])}
            started = {label: it for label, it in started.items() if label not in outer}
            sums = _add_terms(evaluation, outer)
            detail.outer_virials[:] += sums.site_virials
            detail.outer_pushes[:] += sums.per_site[:, 3]
        _add_terms(evaluation, started)
        for label, foreign in self.foreign.items():
            evaluation = _add_foreign(evaluation, label, foreign, atoms)
        return evaluation

    def describe(self) -> dict[str, str]:
        parts = zip(self._labels, self._options.short_range, strict=True)
        texts = [
            f"{n}, {describe(it) if isinstance(it, Term) else 'a calculator'}" for n, it in parts
        ]
        return {f"short range {n + 1}": text for n, text in enumerate(texts)}


def _add_terms(evaluation: Evaluation, started: dict[str, Finish]) -> TermSums:
    count, detail = len(evaluation.field), evaluation.detail
    site_virials = np.zeros((count, 3, 3)) if detail else _NO_SITE_VIRIALS
    sums = TermSums(
        np.zeros((count, 4)), np.zeros((3, 3)), evaluation.virial is not None, site_virials
    )
    for label, finish in started.items():
        energy = evaluation.parts[label] = finish(sums)
        if not abs(energy) < np.inf:
            raise SlabError(f"The energy of {label} is {energy}. Check its parameters.")
    evaluation.charges.frame.add_to(evaluation.arrays, sums.per_site)
    if evaluation.virial is not None:
        evaluation.virial[:] += sums.virial
    if detail:
        detail.virials[:] += site_virials
    return sums


def _add_foreign(evaluation: Evaluation, label: str, foreign: Foreign, atoms: Atoms) -> Evaluation:
    frame = evaluation.charges.frame
    energy, free, forces, virial = foreign.evaluate(atoms, frame, evaluation.virial is not None)
    evaluation.parts[label] = energy
    evaluation.arrays["forces"] += forces
    if evaluation.virial is not None:
        evaluation.virial[:] += virial
    if evaluation.detail:
        evaluation.detail.virials[:] += foreign.site_virials(atoms, frame)
    return evaluation._replace(entropy_term=evaluation.entropy_term + free - energy)


def _labelled(parts: tuple[Part, ...]) -> dict[str, Part]:
    """By the name of each one's class, numbered from the second of a name on."""
    labels: dict[str, Part] = {}
    for part in parts:
        name = type(part).__name__
        names = itertools.chain([name], (f"{name} {n}" for n in itertools.count(2)))
        labels[next(it for it in names if it not in labels)] = part
    return labels
