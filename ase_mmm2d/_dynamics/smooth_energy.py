"""The energy that the forces derive from, which has no jump where a pair crosses a plain cutoff."""

import numpy as np
from ase import Atoms

from .._ase.calculator import MMM2DCalculator, terms_within
from .._options.record import Options
from .._runtime.errors import SlabError
from .._slab.slab import Slab
from .._terms.term import Term, named_types
from .._terms.traits import has_jump, without_jump
from .._values.storable import same

_SHARED = "tolerance", "types", "exclusions", "exclusion_scales", "stored_arrays", "threads"


class SmoothEnergy:
    """It sums the terms that jump once more, shifted, and leaves the calculator as it is."""

    def __init__(self) -> None:
        self._slab = Slab(Options())
        self._made_for: object = None

    def __call__(self, atoms: Atoms) -> float:
        energy = atoms.get_potential_energy()
        if not (jumping := jumping_terms(atoms.calc)):
            return energy
        options = atoms.calc._options
        shared = {name: getattr(options, name) for name in _SHARED}
        if not same(key := (len(atoms), jumping, shared), self._made_for):
            own = {
                "charges": np.zeros(len(atoms)),
                "short_range": [*map(without_jump, jumping.values())],
            }
            names = frozenset().union(*map(named_types, jumping.values()))
            self._slab = Slab(Options().updated(shared | own), names)
            self._made_for = key
        parts = atoms.calc.get_energy_terms(atoms)
        shifted = sum(self._slab.evaluate(atoms, False).parts.values())
        return energy - sum(parts[label] for label in jumping) + shifted


def jumping_terms(calculator: object) -> dict[str, Term]:
    """By their labels. One inside another calculator is out of reach, and is refused."""
    parts = calculator._options.labelled_parts if isinstance(calculator, MMM2DCalculator) else {}
    own = {label: it for label, it in parts.items() if isinstance(it, Term) and has_jump(it)}
    if len(every := [*filter(has_jump, terms_within(calculator))]) > len(own):
        raise SlabError(
            f"The energy of {every[-1].name} jumps at its cutoff, which would mislead the trials "
            "of HoldTension, and that term is inside another calculator. Give it shift='energy', "
            "which leaves its forces as they are."
        )
    return own
