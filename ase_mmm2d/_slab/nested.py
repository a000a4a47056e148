"""What our calculators know of a run, also inside ASE's sums and inside `short_range`."""

import copy

import numpy as np
from ase import Atoms

from .._constraints.constraint_set import Constraints
from .._constraints.shells import shell_pairs
from .._terms.term import Term
from .._terms.traits import shell_springs
from .._values import checks
from .._values.reuse import Reuse
from .context import Context
from .external_calculators import with_parts


def contexts_within(calculator: object) -> list[Context]:
    found = []
    for part in with_parts(calculator):
        if isinstance(context := getattr(part, "_context", None), Context):
            found.append(context)
            for other in context.calculators.values():
                found += contexts_within(other.calculator)
    return found


def terms_within(calculator: object) -> list[Term]:
    return [term for context in contexts_within(calculator) for term in context.options.terms]


def shells_within(
    calculator: object, atoms: Atoms, constraints: Constraints, reuse: Reuse | None = None
) -> np.ndarray:
    """Rows of a core and its shell. The calculator is left as it is."""
    reuse = reuse or Reuse(None)
    if not len(springs := reuse(shell_springs, terms_within(calculator))):
        return springs
    checks.within("HarmonicBonds", springs, len(atoms))
    is_charged = None
    if (constraints.frozen_labels[springs] >= 0).any():
        is_charged = np.zeros(len(atoms), dtype=bool)
        for context in map(copy.copy, contexts_within(calculator)):
            context.sync(atoms)
            is_charged |= context.charges(atoms).given != 0
    return reuse(shell_pairs, constraints, springs, is_charged)
