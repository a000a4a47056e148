"""The other code's tail correction, or its long-range dispersion, as ours."""

import dataclasses

from .. import terms
from .._terms.pair.pair_term import PairTerm
from .report import Report


def with_tails(pair_terms: list[PairTerm], report: Report) -> list[PairTerm]:
    """The judge has seen them without, since the other code's tail is not that of a slab."""
    if pair_terms:
        report.note(
            "The tail correction or long-range dispersion has become tail=True. That averages over "
            "the plane alone, so it has forces, and differs from a uniform fluid's correction."
        )
    can = terms.LennardJones, terms.Buckingham, terms.BornMayerHuggins
    return [dataclasses.replace(it, tail=True) if isinstance(it, can) else it for it in pair_terms]
