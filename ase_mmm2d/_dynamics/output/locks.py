"""Keeps a second job off a run's files. The system lifts a lock when its process dies."""

import contextlib
import errno
import os
import sys
import threading
import weakref
from pathlib import Path

from ..._runtime.errors import SlabError
from .bookmarks import hidden_beside

_held: "weakref.WeakValueDictionary[tuple[int, Path], Lock]" = weakref.WeakValueDictionary()
_turn = threading.Lock()


def lock(path: Path) -> "Lock":
    """The lock of a file. Runs in one process share it, since they take their turns."""
    with _turn:
        held = _held[os.getpid(), path] = _held.get((os.getpid(), path)) or Lock(path)
    return held


class Lock:
    """It holds while it lives. It is on a hidden file, since the run's own get replaced."""

    def __init__(self, path: Path) -> None:
        hidden = hidden_beside(path, ".lock")
        while True:
            descriptor = os.open(hidden, os.O_RDWR | os.O_CREAT, 0o666)
            if not _take(descriptor):
                os.close(descriptor)
                raise SlabError(
                    f"Another job is running with {path}. Wait for it, or give this one files of "
                    "its own. MPI ranks are one job only if the calculator has their comm. A "
                    "notebook lets go of its files with dynamics.close()."
                )
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), hidden.stat()):
                    break
            os.close(descriptor)  # its last holder has just removed it
        weakref.finalize(self, _release, hidden, descriptor, os.getpid())


def _take(descriptor: int) -> bool:
    """Whether the lock was free. On a file system without locks it always is."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            os.lockf(descriptor, os.F_TLOCK, 0)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _release(hidden: Path, descriptor: int, process: int) -> None:
    if process == os.getpid():  # and not a forked child
        with contextlib.suppress(OSError):
            hidden.unlink()
        os.close(descriptor)
