"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import importlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., object])

_SHARED_LAYERS = "_runtime", "_values", "_geometry"  # from which any kernel may inline


def _if_numba_has_them(**options: object) -> dict[str, object]:
    with contextlib.suppress(ImportError, AttributeError):
        known = importlib.import_module("numba.core.cpu").CPUTargetOptions
        return {name: value for name, value in options.items() if hasattr(known, name)}
    return {}


# Kernels allocate nothing, so they do without the runtime, whose reference counting would put
# calls into the hot loops.
_OPTIONS: dict[str, object] = {"error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= _if_numba_has_them(no_cfunc_wrapper=True, _nrt=False)
with contextlib.suppress(ImportError, AttributeError, TypeError):
    _OPTIONS["pipeline_class"] = importlib.import_module(".compiler", __package__).Compiler


_outlook = ["Later runs reuse them."]  # ends the notice; empty once that has been given

with contextlib.suppress(ImportError, AttributeError):
    from numba.core import event

    class _Listener(event.Listener):
        """Tells the user, once in a process, why the first call is slow."""

        def on_start(self, compilation: event.Event) -> None:
            module = compilation.data["dispatcher"].py_func.__module__ or ""
            if _outlook and module.startswith("ase_mmm2d."):
                text = "ase_mmm2d: compiling the kernels, which takes some seconds. %s"
                logging.getLogger("ase_mmm2d").warning(text, _outlook.pop())

        def on_end(self, compilation: event.Event) -> None:
            pass

    event.register("numba:compile", _Listener())


@functools.cache
def _fingerprint(layer: str) -> str:
    """Hash all that can change a kernel's machine code without Numba's cache noticing.

    Numba watches only the kernel's own file, not those it inlines from: its layer's, and the shared
    ones. The processor and Numba's version are part of it so that unlike jobs share no file.
    """
    digest = hashlib.sha256()
    for folder in (*_SHARED_LAYERS, layer):
        for source in sorted((Path(__file__).parents[1] / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    config = numba.config
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), numba.__version__
    digest.update(repr((host, config.CPU_NAME, config.CPU_FEATURES, config.BOUNDSCHECK)).encode())
    return digest.hexdigest()[:10]


class _CheckedFiles:
    """Stands in for a kernel's cache files, and stores each key with its machine code.

    Numba numbers the files of a kernel's signatures, so two jobs that compile at the same moment
    can take the same number. Code that is found under another key is compiled anew.
    """

    def __init__(self, files: Any) -> None:
        self._load, self._save, self.flush = files.load, files.save, files.flush

    def save(self, key: object, code: object) -> None:
        self._save(key, (key, code))

    def load(self, key: object) -> object:
        stored_key, code = self._load(key) or (None, None)
        return code if stored_key == key else None


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep it on disk where possible.

    It must return numbers, or a plain tuple of them. To build anything else Numba runs Python, and
    a Ctrl-C that arrives then kills the interpreter.
    """
    layer = function.__module__.partition(".")[2].partition(".")[0]
    function.__qualname__ += f"_{_fingerprint(layer)}"
    try:
        compiled = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
        compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)
        return cast(Function, compiled)
    except RuntimeError:  # no folder is writable
        outlook = "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."
    except AttributeError:  # no cache is better than one that may be wrong
        outlook = f"With Numba {numba.__version__} they cannot be kept for later runs."
    if _outlook:
        _outlook[0] = outlook
    return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _helper(function: Function, **options: object) -> Function:
    options |= _if_numba_has_them(no_cpython_wrapper=True)
    compiled = numba.njit(**_OPTIONS | options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Numba would compile it anew for each constant argument; LLVM folds those anyway.
        compiled.get_call_template = lambda kinds, keywords: resolve(
            tuple(map(numba.types.unliteral, kinds)), keywords
        )
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper that only kernels call, and that is inlined into them."""
    return _helper(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Compile a helper that only kernels call, and that is too large to inline."""
    return _helper(function)
