"""`calc.parameters`, in which an edit takes effect or is refused, and is never ignored."""

import copy
import weakref
from collections.abc import Callable, Mapping

import numpy as np
from ase.calculators.calculator import Parameters

from .._values.storable import FixedDict, refuse_edit


class _FixedList(list[object]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = append = extend = insert = refuse_edit
    pop = remove = clear = sort = reverse = refuse_edit

    def __reduce__(self) -> tuple[type, tuple[list[object]]]:
        return list, (list(self),)


def _fixed(value: object) -> object:
    if isinstance(value, dict):
        return FixedDict({key: _fixed(each) for key, each in value.items()})
    if isinstance(value, list):
        return _FixedList(map(_fixed, value))
    if isinstance(value, tuple):
        return tuple(map(_fixed, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


class LiveParameters(Parameters):
    """Assigning to an option calls `set`. Copies and pickles are plain `Parameters`."""

    __delitem__ = pop = popitem = clear = refuse_edit

    def __init__(self, values: Mapping[str, object], set_options: Callable[..., object]) -> None:
        super().__init__({name: _fixed(value) for name, value in values.items()})
        vars(self)["_set"] = weakref.WeakMethod(set_options)  # a cycle would keep plans in memory

    def update(self, other: Mapping[str, object] = {}, /, **values: object) -> None:  # type: ignore[override]
        values = dict(other, **values)
        if set_options := vars(self)["_set"]():
            set_options(**values)
        super().update({name: _fixed(copy.copy(value)) for name, value in values.items()})

    def __setitem__(self, name: str, value: object) -> None:
        self.update({name: value})

    def __ior__(self, other: Mapping[str, object]) -> "LiveParameters":  # type: ignore[override,misc]
        self.update(other)
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[dict[str, object]]]:
        return Parameters, (copy.deepcopy(dict(self)),)
