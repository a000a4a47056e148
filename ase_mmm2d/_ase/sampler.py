"""Evaluates atoms as a calculator would, and leaves that calculator as it is."""

import copy
import dataclasses

from ase import Atoms

from .._options.parts import Part
from .._options.record import Options
from .._runtime.errors import SlabError
from .._slab.evaluation import Charges, Evaluation
from .._slab.slab import Slab
from .._terms.term import Term
from .._values.storable import same
from .calculator import MMM2DCalculator, evaluation_at_hand

Changes = dict[str, object]  # of the calculator's options, for one sample


class Sampler:
    """It has plans of its own, since using the calculator's would change a run's last digits."""

    def __init__(self) -> None:
        self._slab = Slab(Options())
        self._changed: tuple[Options, Changes, Options] | None = None

    def in_detail(self, calculator: MMM2DCalculator, atoms: Atoms, changes: Changes) -> Evaluation:
        self._follow(calculator, changes)
        return self._slab.evaluate(atoms, True, in_detail=True)

    def charges(self, calculator: MMM2DCalculator, atoms: Atoms, changes: Changes) -> Charges:
        """Only responsive ones cost an evaluation, unless the calculator has just made it."""
        self._follow(calculator, changes)
        if not self._slab.options.responds:
            return self._slab.charges(atoms)
        return self.evaluation(calculator, atoms, changes).charges

    def evaluation(self, calculator: MMM2DCalculator, atoms: Atoms, changes: Changes) -> Evaluation:
        if not changes and (at_hand := evaluation_at_hand(calculator, atoms)):
            return at_hand
        self._follow(calculator, changes)
        return self._slab.evaluate(atoms, False)

    def _follow(self, calculator: MMM2DCalculator, changes: Changes) -> None:
        if type(calculator).calculate is not MMM2DCalculator.calculate:
            raise SlabError(
                f"{type(calculator).__name__} may add to the results, which profiles would miss. "
                "Put what it adds into short_range instead."
            )
        options = calculator._options
        if changes:
            if not (
                self._changed and self._changed[0] is options and same(self._changed[1], changes)
            ):
                self._changed = options, changes, options.updated(changes)
            options = self._changed[2]
        if len(options.terms) < len(options.short_range):  # others may have been set meanwhile
            options = dataclasses.replace(
                options, short_range=tuple(map(_own, options.short_range))
            )
        if options is not self._slab.options:
            self._slab.options = options


def _own(part: Part) -> Part:
    """Another calculator keeps lists and results, so it is copied if it can be."""
    if isinstance(part, Term):
        return part
    try:
        return copy.deepcopy(part)
    except Exception:  # it holds a process or a file
        return part
