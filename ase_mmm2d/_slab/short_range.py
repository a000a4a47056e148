"""The short-range part of a slab: our terms, and other calculators."""

import itertools

import numpy as np
from ase import Atoms

from .._options.parts import Part
from .._options.record import Options
from .._runtime.errors import SlabError
from .._runtime.team import Workers
from .._terms.bound import BoundTerm, Finish, Placement, System, TermSums
from .._terms.term import Term, bind, describe
from .._values.per_atom import Types
from .coulomb import Evaluation
from .foreign import Foreign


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
        frame, arrays, parts = evaluation.charges.frame, evaluation.arrays, evaluation.parts
        with_virial = evaluation.virial is not None
        sums = TermSums(np.zeros((len(atoms), 4)), np.zeros((3, 3)), with_virial)
        parts |= dict.fromkeys(self._labels, 0.0)
        for label, finish in started.items():
            parts[label] = finish(sums)
            if not abs(parts[label]) < np.inf:
                raise SlabError(f"The energy of {label} is {parts[label]}. Check its parameters.")
        frame.add_to(arrays, sums.per_site)
        for label, foreign in self.foreign.items():
            parts[label], free, forces, virial = foreign.evaluate(atoms, frame, with_virial)
            arrays["forces"] += forces
            sums.virial[:] += virial
            evaluation = evaluation._replace(
                entropy_term=evaluation.entropy_term + free - parts[label]
            )
        if evaluation.virial is not None:
            evaluation.virial[:] += sums.virial
        return evaluation

    def describe(self) -> dict[str, str]:
        parts = zip(self._labels, self._options.short_range, strict=True)
        texts = [
            f"{n}, {describe(it) if isinstance(it, Term) else 'a calculator'}" for n, it in parts
        ]
        return {f"short range {n + 1}": text for n, text in enumerate(texts)}


def _labelled(parts: tuple[Part, ...]) -> dict[str, Part]:
    """By the name of each one's class, numbered from the second of a name on."""
    labels: dict[str, Part] = {}
    for part in parts:
        name = type(part).__name__
        names = itertools.chain([name], (f"{name} {n}" for n in itertools.count(2)))
        labels[next(it for it in names if it not in labels)] = part
    return labels
