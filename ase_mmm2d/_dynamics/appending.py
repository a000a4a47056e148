"""Files that grow during a run, and that a restart cuts back to where it was saved."""

import os
import zlib
from pathlib import Path
from typing import TypedDict

from .._runtime.errors import SlabError

_HEAD = 128  # bytes, within which .traj and .dcd files count their frames
_SAMPLE = 2048  # bytes after those, by which a file is recognised


class Bookmark(TypedDict):
    name: str
    size: int
    head: str  # in hexadecimal
    checksum: int


def bookmark(path: Path) -> Bookmark:
    """Of a file that has been flushed. It goes to the disk first."""
    with path.open("a+b") as file:
        os.fsync(file.fileno())
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        head, sample = file.read(_HEAD), file.read(_SAMPLE)
    return Bookmark(name=path.name, size=size, head=head.hex(), checksum=zlib.crc32(sample))


def check_bookmark(path: Path, mark: Bookmark) -> None:
    with path.open("rb") as file:
        file.seek(_HEAD)
        sample = file.read(min(_SAMPLE, max(mark["size"] - _HEAD, 0)))
    if path.stat().st_size < mark["size"] or zlib.crc32(sample) != mark["checksum"]:
        raise SlabError(
            f"{path} is not the file that the restart's run was writing: it is shorter, or begins "
            "otherwise. Put that file back, or move this one away to go on in a new one."
        )


def cut_back(path: Path, mark: Bookmark) -> None:
    with path.open("r+b") as file:
        file.write(bytes.fromhex(mark["head"]))
        file.flush()
        file.truncate(mark["size"])
