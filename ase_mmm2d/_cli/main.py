"""Runs a command, and turns whatever goes wrong into one message."""

import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from .._runtime.errors import SlabError
from .arguments import parse


def _say(kind: str, message: object) -> None:
    print(f"ase-mmm2d: {kind}: {message}", file=sys.stderr)


def main(words: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII terminal must not choke on the help's Å
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parse(sys.argv[1:] if words is None else words)
    if arguments.version:
        print("ase-mmm2d", importlib.import_module("importlib.metadata").version("ase-mmm2d"))
        return 0
    # A batch system's stop then cleans up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("note", message)
            return importlib.import_module(f".{arguments.command}", __package__).run(arguments)
    except KeyboardInterrupt:
        _say("stopped", "no file was written or changed")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SlabError, OSError) as error:
        _say("error", error)
    except Exception as error:
        _say("error", f"{type(error).__name__}: {error}")
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 1
