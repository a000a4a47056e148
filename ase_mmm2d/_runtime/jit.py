"""How kernels are compiled and cached."""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from llvmlite import binding
from numba.core import event

from .compiler import Compiler, DisjointCompiler

Function = TypeVar("Function", bound=Callable[..., object])

# Kernels allocate nothing, so they do without the runtime, whose reference counting would put
# calls into the hot loops.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "pipeline_class": Compiler,
}
_SHARED_LAYERS = "_runtime", "_values", "_geometry"  # from which any kernel may inline
_log = logging.getLogger("ase_mmm2d")


@functools.cache
def _fingerprint(layer: str) -> str:
    """What changes a kernel's machine code without Numba's cache noticing.

    Numba watches only the kernel's own file, not those it inlines from: its layer's, and the shared
    ones. The processor is part of it so that each cache index holds one entry, which processes
    can race to write.
    """
    digest = hashlib.sha256()
    for folder in (*_SHARED_LAYERS, layer):
        for source in sorted((Path(__file__).parents[1] / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    config = numba.config
    host = (binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())
    digest.update(repr((host, config.CPU_NAME, config.CPU_FEATURES, config.BOUNDSCHECK)).encode())
    return digest.hexdigest()[:10]


def _kernel(function: Function, **options: object) -> Function:
    layer = function.__module__.partition(".")[2].partition(".")[0]
    function.__qualname__ += f"_{_fingerprint(layer)}"
    try:
        compiled = numba.njit(nogil=True, cache=True, **_OPTIONS | options)(function)
    except RuntimeError:  # no folder is writable
        _notice.cached = False
        compiled = numba.njit(nogil=True, **_OPTIONS | options)(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep it on disk where possible.

    It must return numbers, or a plain tuple of them. To build anything else Numba runs Python, and
    a Ctrl-C that arrives then kills the interpreter.
    """
    return _kernel(function)


def disjoint_kernel(function: Function) -> Function:
    """A `kernel` in which no array that it writes shares memory with another one."""
    return _kernel(function, pipeline_class=DisjointCompiler)


def _helper(function: Function, **options: object) -> Function:
    compiled = numba.njit(no_cpython_wrapper=True, **_OPTIONS | options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Numba would compile it anew for each constant argument; LLVM folds those anyway.
        compiled.get_call_template = lambda kinds, keywords: resolve(
            tuple(map(numba.types.unliteral, kinds)), keywords
        )
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that only kernels call, and that melts into them."""
    return _helper(function, forceinline=True)


def disjoint(function: Function) -> Function:
    """`inlined`, for arrays that share no memory. What is loaded then outlasts the stores."""
    return _helper(function, forceinline=True, pipeline_class=DisjointCompiler)


def subroutine(function: Function) -> Function:
    """A helper that only kernels call, and that is too large to repeat in them."""
    return _helper(function)


class _CompileNotice(event.Listener):
    """Tells the user, once a process, why the first call is slow."""

    cached = True
    _given = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if self._given or not module.startswith("ase_mmm2d."):
            return
        self._given = True
        if self.cached:
            outlook = "Later runs reuse them."
        else:
            outlook = "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."
        _log.warning("ase_mmm2d: compiling the kernels, which takes some seconds. %s", outlook)

    def on_end(self, compilation: event.Event) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)
