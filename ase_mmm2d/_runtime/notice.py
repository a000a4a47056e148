"""Tells the user, once in a process, why the first call is slow."""

import contextlib
import logging

_outlook = ["Later runs reuse them."]  # empty once it has been given


def note_that_nothing_is_cached() -> None:
    if _outlook:
        _outlook[0] = "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."


with contextlib.suppress(ImportError, AttributeError):
    from numba.core import event

    class _Listener(event.Listener):
        def on_start(self, compilation: event.Event) -> None:
            module = compilation.data["dispatcher"].py_func.__module__ or ""
            if _outlook and module.startswith("ase_mmm2d."):
                text = "ase_mmm2d: compiling the kernels, which takes some seconds. %s"
                logging.getLogger("ase_mmm2d").warning(text, _outlook.pop())

        def on_end(self, compilation: event.Event) -> None:
            pass

    event.register("numba:compile", _Listener())
