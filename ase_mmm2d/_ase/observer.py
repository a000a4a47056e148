"""Evaluates atoms as a calculator would, and leaves that calculator as it is."""

import copy
import dataclasses

import numpy as np
from ase import Atoms

from .._options.parts import Part
from .._options.record import Options
from .._runtime.errors import SlabError
from .._slab.coulomb import Charges, Evaluation
from .._slab.shared import make_slab
from .._terms.term import Term
from .._values.per_atom import Types
from .._values.storable import same
from .calculator import MMM2DCalculator, evaluation_at_hand


class Observer:
    """It has plans of its own, since using the calculator's would change a run's last digits."""

    def __init__(self) -> None:
        self._followed = self.options = Options()
        self._slab = make_slab(self.options)

    def follow(self, calculator: MMM2DCalculator) -> None:
        """Take its present options."""
        if type(calculator).calculate is not MMM2DCalculator.calculate:
            raise SlabError(
                f"{type(calculator).__name__} may add to the results, which profiles would miss. "
                "Put what it adds into short_range instead."
            )
        old, new = self._followed, calculator._options
        names = [field.name for field in dataclasses.fields(Options)]
        changed = [n for n in names if getattr(old, n) is not getattr(new, n)]
        changed = [n for n in changed if not same(getattr(old, n), getattr(new, n))]
        if len(new.terms) < len(new.short_range):  # others may have been set meanwhile
            changed.append("short_range")
        self._followed = new
        if changed:
            self.options = dataclasses.replace(new, short_range=tuple(map(_own, new.short_range)))
            if "comm" in changed:
                self._slab = make_slab(self.options)
            else:
                self._slab.update(self.options, changed)

    def in_detail(self, atoms: Atoms) -> Evaluation:
        return self._slab.evaluate(atoms, True, in_detail=True)

    def charges(self, atoms: Atoms, calculator: MMM2DCalculator) -> Charges:
        """Responsive ones are the calculator's, if it has just solved for them."""
        if not self.options.responds:
            return self._slab.charges(atoms)
        return (evaluation_at_hand(calculator, atoms) or self._slab.evaluate(atoms, False)).charges

    def types(self, atoms: Atoms) -> Types:
        return self._slab.types_of(atoms)

    def potential(self, charges: Charges, heights: np.ndarray) -> np.ndarray:
        """The mean over the plane; beyond a wall, that on the wall."""
        walls = self.options.lower_wall or (-np.inf,), self.options.upper_wall or (np.inf,)
        return self._slab.coulomb.potential_profile(charges, heights.clip(walls[0][0], walls[1][0]))


def _own(part: Part) -> Part:
    """Another calculator keeps lists and results, so it is copied if it can be."""
    if isinstance(part, Term):
        return part
    try:
        return copy.deepcopy(part)
    except Exception:  # it holds a process or a file
        return part
