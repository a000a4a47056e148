"""The saved step, as a script sees it before its first call, and what the script does with it.

A call of `run(n)` is known by its place among the calls. So a script that goes by the saved step to
leave some out would have a later call taken for the first, and would end too soon.
"""

import ast
import functools
import linecache
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any


@dataclass
class Uses:
    """What a script has done with the saved step, beyond printing it."""

    on_passing: Callable[[], None]  # called when it learns that the run is past some step
    has_decided: bool = False  # it has divided the step, counted from it, or found it past another
    has_asked_if_new: bool = False
    total: object = None  # from which it has subtracted the step


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["ShownStep", Any], Any]:
    def method(step: "ShownStep", other: Any) -> Any:
        answer = compare(int(step), other)
        if answer is not compare(0, other) and isinstance(answer, bool):
            if compare(1, other) == answer:
                step.uses.has_asked_if_new = True
                step.uses.has_decided |= step.guards_a_call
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


@functools.lru_cache(maxsize=4)
def _steering_statements(source: str) -> dict[int, ast.If | ast.For]:
    """By their lines, each `if` and each `for` over a range that has a call of `run` within it.

    The line that assigns a name stands for such a statement too, if its head uses that name.
    """
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:  # as in a notebook's cell
        return {}
    steering = {
        node.lineno: node
        for node in nodes
        if isinstance(node, ast.If)
        or (isinstance(node, ast.For) and re.match(r"(\w+\.)?a?range\(", ast.unparse(node.iter)))
        if re.search(r"\.i?run\(", ast.unparse(node))
    }
    by_name = {
        name.id: node
        for node in steering.values()
        for name in ast.walk(node.test if isinstance(node, ast.If) else node.iter)
        if isinstance(name, ast.Name)
    }
    stored = (node for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store)
    return {name.lineno: by_name[name.id] for name in stored if name.id in by_name} | steering


class ShownStep(int):
    """One reading of the saved step. It is that number in every way."""

    uses: Uses
    guards_a_call: bool

    @classmethod
    def for_script(cls, step: int, uses: Uses, reader: FrameType) -> "ShownStep":
        """No method of a number sees what `range` or `if` does with it, so the source is read."""
        own = cls(step)
        source = "".join(linecache.getlines(reader.f_code.co_filename, reader.f_globals))
        statement = _steering_statements(source).get(reader.f_lineno)
        own.uses, own.guards_a_call = uses, isinstance(statement, ast.If)
        uses.has_decided |= step > 0 and isinstance(statement, ast.For)
        return own

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __rsub__(self, total: Any) -> Any:
        self.uses.total = total
        return total - int(self)

    __hash__ = int.__hash__
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __floordiv__, __divmod__ = _division(operator.floordiv), _division(divmod)
