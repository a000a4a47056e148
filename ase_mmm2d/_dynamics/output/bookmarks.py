"""Where a run's file ended at a save, and how that file is known again."""

import os
import struct
import zlib
from pathlib import Path
from typing import IO, TypedDict

from ..._runtime.errors import SlabError

_HEAD = 128  # bytes, within which .traj and .dcd files count their frames
_SAMPLE = 2048  # bytes after those
_TABLE_GROWTH = 42  # a .traj file's table of offsets has room for a power of this many frames


class _FirstBookmark(TypedDict):
    name: str
    size: int
    head: str  # in hexadecimal
    checksum: int  # of the sample


class Bookmark(_FirstBookmark, total=False):
    """It is a stored format. Release 0.4 wrote none of these keys."""

    tail: int  # so many bytes hold the last frame, in which two runs from one start differ
    tail_checksum: int
    columns: list[str]  # of the log's last header, if this run wrote it
    inode: int
    backups: int  # the highest number among the backups that are older than the trajectory
    selection: str  # which atoms it holds
    spacing: float  # the time between frames, as the script began the run
    time: float | None  # of the run's last frame


def size_and_inode(path: Path) -> tuple[int, int]:
    """Both are 0 if there is no file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return 0, 0
    return status.st_size, status.st_ino


def bookmark(path: Path, tail: int) -> Bookmark:
    if not (size := size_and_inode(path)[0]):
        return Bookmark(name=path.name, size=0, head="", checksum=0)
    tail = max(tail, _SAMPLE)
    with path.open("rb") as file:
        free = _free_offsets(head := file.read(_HEAD))
        return Bookmark(
            name=path.name,
            size=size,
            head=head.hex(),
            checksum=_checksum(file, _HEAD, min(size, _HEAD + _SAMPLE), free),
            tail=tail,
            tail_checksum=_checksum(file, size - tail, size, free),
        )


def fits(path: Path, mark: Bookmark) -> bool:
    """Whether the file is the one that was marked, with or without more at its end."""
    size, head = mark["size"], bytes.fromhex(mark["head"])
    if size_and_inode(path)[0] < size:
        return False
    free, end = _free_offsets(head), min(size, _HEAD + _SAMPLE)
    with path.open("rb") as file:
        if not _counts_frames(head) and file.read(len(head)) != head:
            return False
        if "tail" in mark and (
            _checksum(file, size - mark["tail"], size, free) != mark["tail_checksum"]
        ):
            return False
        # Release 0.4 also summed those offsets that a killed job had left in the table.
        return any(
            _checksum(file, _HEAD, end, free[8 * left :]) == mark["checksum"]
            for left in range(_TABLE_GROWTH)
        )


def has_surplus(path: Path, mark: Bookmark, others_from: int | None, went_on: bool) -> bool:
    """Whether the run's killed job wrote on after the mark. It refuses if another did too.

    Another run's part, if there is any, begins at the byte `others_from`. Unless the run `went_on`
    after its save, there is no killed job.
    """
    if size_and_inode(path)[0] == mark["size"] or others_from == mark["size"]:
        return False
    if others_from is not None or not went_on:
        cause = "Another run has appended to it since this one was killed"
        raise SlabError(
            f"{path} goes on beyond the last save of the restart file. "
            f"{cause if went_on else 'That may be an older copy'}, so the file cannot be cut back. "
            "Give this run another trajectory and log, and it goes on in those."
        )
    return True


def go_back(path: Path, mark: Bookmark) -> None:
    with path.open("r+b") as file:
        file.write(bytes.fromhex(mark["head"]))
        file.truncate(mark["size"])


def hidden_beside(path: Path, suffix: str) -> Path:
    """A file of ours that belongs to one of the user's, and that no pattern for those matches."""
    return path.with_name(f".ase-mmm2d-{zlib.crc32(os.fsencode(path.name)):08x}{suffix}")


def to_disk(path: Path) -> None:
    if path.exists():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _counts_frames(head: bytes) -> bool:
    return head.startswith(b"- of Ulm") or head[4:8] == b"CORD"


def _free_offsets(head: bytes) -> range:
    """The bytes in the midst of a .traj file that ASE fills in as more frames come."""
    if not head.startswith(b"- of Ulm") or len(head) < 48:
        return range(0)
    frames, table = struct.unpack_from("<2q", head, 32)
    room = 1
    while room < frames:
        room *= _TABLE_GROWTH
    return range(table + 8 * frames, table + 8 * room)


def _checksum(file: IO[bytes], start: int, stop: int, blank: range) -> int:
    """The checksum of the bytes after the head from `start` to `stop`, with `blank` as zeros."""
    start = file.seek(max(start, _HEAD))
    data = bytearray(file.read(max(stop - start, 0)))
    part = slice(max(blank.start - start, 0), max(blank.stop - start, 0))
    data[part] = bytes(len(data[part]))
    return zlib.crc32(data)
