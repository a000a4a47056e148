"""Calls of kernels that skip Numba's look at the arguments' types.

That takes over a microsecond for each named tuple, and a tenth of a small slab's step.
"""

from collections.abc import Callable
from typing import cast

import numba
from numba import _dispatcher
from numba.core import dispatcher

from .jit import Function

_fingerprint: Callable[..., bytes] = _dispatcher.compute_fingerprint
_compiled: dict[tuple[dispatcher.Dispatcher, bytes], Callable[..., object]] = {}


def pinned(kernel: Function) -> Function:
    """The kernel, for a caller whose arguments always have the types that they first had.

    Nothing checks that, unless bounds are checked.
    """
    if not isinstance(kernel, dispatcher.Dispatcher):  # the JIT is off
        return kernel
    first: bytes | None = None
    code: Callable[..., object] | None = None

    def call(*arguments: object) -> object:
        nonlocal code
        if code is None:
            code = _compiled_for(kernel, arguments)
        return code(*arguments)

    def checked_call(*arguments: object) -> object:
        nonlocal first
        first = first or _fingerprint(arguments)
        assert first == _fingerprint(arguments), f"{kernel} is pinned to other types"
        return call(*arguments)

    return cast(Function, checked_call if numba.config.BOUNDSCHECK else call)


def _compiled_for(
    kernel: dispatcher.Dispatcher, arguments: tuple[object, ...]
) -> Callable[..., object]:
    key = kernel, _fingerprint(arguments)
    if key not in _compiled:
        _compiled[key] = kernel.compile(tuple(map(numba.typeof, arguments)))
    return _compiled[key]
