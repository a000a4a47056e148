"""Calls of kernels that skip Numba's look at the arguments' types.

That takes over a microsecond for each named tuple, and several once a step has emptied the cache.
"""

import functools
from collections.abc import Callable
from typing import cast

import numba

from .jit import Function

_fingerprint = getattr(getattr(numba, "_dispatcher", None), "compute_fingerprint", None)
_compiled: dict[tuple[object, bytes], Callable[..., object]] = {}


def pinned(kernel: Function) -> Function:
    """Wrap a kernel for a caller whose arguments always keep the types of the first call.

    Nothing checks that, unless bounds are checked.
    """
    if _fingerprint is None or not hasattr(kernel, "compile"):  # a new Numba, or the JIT is off
        return kernel
    first: bytes | None = None

    def code_for(arguments: tuple[object, ...]) -> Callable[..., object]:
        key = kernel, _fingerprint(arguments)
        if key not in _compiled:
            _compiled[key] = kernel.compile(tuple(map(numba.typeof, arguments)))
        return _compiled[key]

    def first_call(*arguments: object) -> object:
        # The partial then leads straight to the code, with no frame of Python's between.
        call.__setstate__((code_for(arguments), (), {}, None))  # type: ignore[attr-defined]
        return call(*arguments)

    def checked_call(*arguments: object) -> object:
        nonlocal first
        first = first or _fingerprint(arguments)
        assert first == _fingerprint(arguments), f"{kernel} is pinned to other types"
        return code_for(arguments)(*arguments)

    call = functools.partial(checked_call if numba.config.BOUNDSCHECK else first_call)
    return cast(Function, call)
