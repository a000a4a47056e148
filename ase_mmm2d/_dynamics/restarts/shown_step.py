"""The saved step, as a script sees it before its first call, and what the script does with it.

A call of `run(n)` is known by its place among the calls. So a script that goes by the saved step to
leave some out would have a later call taken for the first, and would end too soon.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass
class Uses:
    """What a script has done with the saved step, beyond printing it."""

    on_passing: Callable[[], None]  # called when it learns that the run is past some step
    has_decided: bool = False  # it has divided the step, or found it past another
    has_asked_if_new: bool = False
    has_computed: bool = False  # in a way that cannot be seen, as `range` does
    total: object = None  # from which it has subtracted the step


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["ShownStep", Any], Any]:
    def method(step: "ShownStep", other: Any) -> Any:
        answer = compare(int(step), other)
        if answer is not compare(0, other) and isinstance(answer, bool):
            if compare(1, other) == answer:
                step.uses.has_asked_if_new = True
            elif compare not in (operator.eq, operator.ne):
                step.uses.has_decided = True
                step.uses.on_passing()
        return answer

    return method


def _division(divide: Callable[[Any, Any], Any]) -> Callable[["ShownStep", Any], Any]:
    def method(step: "ShownStep", other: Any) -> Any:
        step.uses.has_decided = True
        return divide(int(step), other)

    return method


class ShownStep(int):
    """One reading of the saved step. It is that number in every way."""

    uses: Uses
    _is_accounted_for = False

    def __int__(self) -> int:
        self._is_accounted_for = True
        return int.__int__(self)

    def __repr__(self) -> str:
        return repr(int(self))

    def __format__(self, layout: str) -> str:
        return format(int(self), layout)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __rsub__(self, total: Any) -> Any:
        self.uses.total = total
        return total - int.__int__(self)

    def __del__(self) -> None:
        self.uses.has_computed |= not self._is_accounted_for

    __hash__ = int.__hash__
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __floordiv__, __divmod__ = _division(operator.floordiv), _division(divmod)
