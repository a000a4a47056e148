"""The one way in which anything derived outlives a change: its arguments are still the same."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from .storable import same

_Result = TypeVar("_Result")

Made = dict[Hashable, tuple[tuple[object, ...], object]]  # the arguments, and the result


class Reuse:
    """Calls functions, unless an earlier round has called them with equal arguments.

    A function must read nothing but its arguments, and nobody may change those afterwards. Nothing
    can then be stale, and nobody has to list what depends on what.
    """

    def __init__(self, earlier: Made | None) -> None:
        self._earlier = earlier or {}
        self.made: Made = {}  # for the next round

    def __call__(
        self, function: Callable[..., _Result], *arguments: object, key: str = ""
    ) -> _Result:
        """`key` tells several calls of one function apart."""
        entry = self._earlier.get((function, key))
        if entry is None or not same(arguments, entry[0]):
            entry = arguments, function(*arguments)
        self.made[function, key] = entry
        return cast(_Result, entry[1])
