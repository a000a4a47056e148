"""Writes a file whole or not at all."""

import contextlib
import glob
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .errors import SlabError

_START = time.time()


@contextlib.contextmanager
def replacing(name: str | os.PathLike[str]) -> Iterator[Path]:
    """Give the path of a draft, which takes the place of `name` once it is whole and on the disk.

    The draft has the file's own name, by which writers choose the format, in a hidden folder.
    """
    path = Path(name).resolve()
    if not path.parent.is_dir():
        raise SlabError(f"Cannot write {name}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise SlabError(f"Cannot write {name}: it is not a plain file. Give a file's name.")
    prefix = f".{path.name}.draft-"
    # Killed runs leave their drafts. Newer ones may be in use, since every MPI rank writes.
    for leftover in path.parent.glob(glob.escape(prefix) + "*"):
        with contextlib.suppress(OSError):
            if leftover.stat().st_mtime < _START:
                shutil.rmtree(leftover)
    with tempfile.TemporaryDirectory(prefix=prefix, dir=path.parent) as folder:
        draft = Path(folder, Path(name).name)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
