"""The energy that the forces derive from, which has no jump where a pair crosses a plain cutoff."""

import numpy as np
from ase import Atoms

from .._ase.calculator import MMM2DCalculator
from .._options.record import Options
from .._runtime.errors import SlabError
from .._slab.context import Context
from .._slab.nested import terms_within
from .._terms.term import Term, named_types
from .._terms.traits import has_jump, without_jump
from .._values.reuse import Reuse

_SHARED = "tolerance", "types", "exclusions", "exclusion_scales", "stored_arrays", "threads"


class SmoothEnergy:
    """It sums the terms that jump once more, shifted, and leaves the calculator as it is."""

    def __init__(self) -> None:
        self._reuse = Reuse(None)

    def __call__(self, atoms: Atoms) -> float:
        energy = atoms.get_potential_energy()
        if not (jumping := jumping_terms(atoms.calc)):
            return energy
        options = atoms.calc._options
        shared = {name: getattr(options, name) for name in _SHARED}
        self._reuse = Reuse(self._reuse.made)
        context = self._reuse(_shifted, len(atoms), [*jumping.values()], shared)
        context.sync(atoms)
        parts, shifted = atoms.calc.get_energy_terms(atoms), context.evaluate(atoms).parts
        return energy - sum(parts[label] for label in jumping) + sum(shifted.values())


def _shifted(count: int, terms: list[Term], shared: dict[str, object]) -> Context:
    own = {"charges": np.zeros(count), "short_range": [*map(without_jump, terms)]}
    return Context(Options().updated(shared | own), frozenset().union(*map(named_types, terms)))


def jumping_terms(calculator: object) -> dict[str, Term]:
    """The terms whose energy jumps, by their labels. One inside another calculator is refused."""
    parts = calculator._options.labelled_parts if isinstance(calculator, MMM2DCalculator) else {}
    own = {
        label: part for label, part in parts.items() if isinstance(part, Term) and has_jump(part)
    }
    if len(every := [*filter(has_jump, terms_within(calculator))]) > len(own):
        raise SlabError(
            f"The energy of {every[-1].name} jumps at its cutoff, which would mislead the trials "
            "of HoldTension, and that term is inside another calculator. Give it shift='energy', "
            "which leaves its forces as they are."
        )
    return own
