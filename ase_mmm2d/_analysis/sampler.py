"""Evaluates atoms as a calculator would, and leaves that calculator as it is."""

import copy
import dataclasses
import itertools
import threading
import weakref
from typing import Any

from ase import Atoms

from .._ase.calculator import MMM2DCalculator
from .._ase.index_watch import check_same_order
from .._constraints.constraint_set import Constraints
from .._options.parts import Part
from .._options.record import Options
from .._runtime.errors import SlabError
from .._slab.context import Context, Wanted
from .._slab.evaluation import Charges, Evaluation
from .._terms.term import Term
from .._values.reuse import Reuse

# Every `Profiles` and `Capacitance`, oldest first. A restart file must find those too that a
# function calls, which no dynamics knows of.
_samplers: "weakref.WeakValueDictionary[tuple[int, int], Any]" = weakref.WeakValueDictionary()
_numbers = itertools.count()


def register(sampler: object) -> None:
    _samplers[next(_numbers), threading.get_ident()] = sampler


def live_samplers(atoms: Atoms) -> list[Any]:
    """Those that a run of these atoms may call: their own, and all that this thread has made."""
    thread = threading.get_ident()
    everyone = _samplers.copy().items()
    return [
        sampler for (_, maker), sampler in everyone if maker == thread or sampler._atoms is atoms
    ]


class Sampler:
    """It has its own context, since using the calculator's would change a run's last digits."""

    def __init__(self, own_atoms: Atoms) -> None:
        self._own_atoms = own_atoms
        self.context = Context(Options())
        self._reuse = Reuse(None)
        self._at_hand: Evaluation | None = None  # the calculator's, if it is of the same atoms

    def calculator_for(self, atoms: Atoms) -> MMM2DCalculator:
        """A frame's own, or else that of the sampler's atoms. Its indices must fit the frame."""
        if isinstance(atoms.calc, MMM2DCalculator):
            atoms.calc._check_order(atoms)
            return atoms.calc
        check_same_order(self._own_atoms, atoms, self._own_atoms.calc._options)
        return self._own_atoms.calc

    def sync(
        self, calculator: MMM2DCalculator, atoms: Atoms, changes: dict[str, object]
    ) -> Constraints:
        """Take the atoms, and the calculator's options with some `changes`."""
        if type(calculator).calculate is not MMM2DCalculator.calculate:
            raise SlabError(
                f"{type(calculator).__name__} may add to the results, which profiles would miss. "
                "Put what it adds into short_range instead."
            )
        options, self._reuse = calculator._options, Reuse(self._reuse.made)
        if changes:
            options = self._reuse(Options.updated, options, changes)
        if len(options.terms) < len(options.short_range):  # others may have been set meanwhile
            parts = tuple(map(_own, options.short_range))
            options = dataclasses.replace(options, short_range=parts)
        self.context.set_options(options)
        self.context.sync(atoms)
        is_current = not (changes or calculator.check_state(atoms))
        self._at_hand = calculator._context.evaluation if is_current else None
        return self.context.constrain(atoms)

    def evaluate(self, atoms: Atoms, wanted: Wanted = "forces") -> Evaluation:
        return (wanted == "forces" and self._at_hand) or self.context.evaluate(atoms, wanted)

    def charges(self, atoms: Atoms) -> Charges:
        """Only responsive ones cost an evaluation, unless the calculator has just made it."""
        responds = self.context.options.responds
        return self.evaluate(atoms).charges if responds else self.context.charges(atoms)


def _own(part: Part) -> Part:
    """Another calculator keeps lists and results, so it is copied if it can be."""
    if isinstance(part, Term):
        return part
    try:
        return copy.deepcopy(part)
    except Exception:  # it holds a process or a file
        return part
