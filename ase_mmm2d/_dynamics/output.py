"""A run's trajectory, log and progress bar."""

import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypedDict

from ase import Atoms, units

from .._runtime.errors import SlabError
from .trajectories import AseTrajectory, BinaryTrajectory

Name = str | os.PathLike[str]
_COLUMN = 15  # characters
_HEAD = 128  # bytes, within which .traj and .dcd files count their frames
_SAMPLE = 2048  # bytes after those, by which a file is recognised


class Bookmark(TypedDict):
    """Where a file ended at a save, so that a restart can cut it back. It is a stored format."""

    name: str
    size: int
    head: str  # in hexadecimal
    checksum: int


def writable_path(option: str, name: Name) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise SlabError(f"{option} must be the name of a file, not {name!r:.60}.")
    path = Path(name).resolve()
    if not path.parent.is_dir() or path.is_dir() or not os.access(path.parent, os.W_OK):
        raise SlabError(f"Cannot write {option}={os.fspath(name)!r}. Name a file in a folder.")
    return path


class Output:
    """Nothing is written, replaced or cut back before the run begins."""

    def __init__(
        self,
        atoms: Atoms,
        trajectory: Name | None,
        log: Name | IO[str] | None,
        description: dict[str, object],
        appends: bool,
        trajectory_atoms: object,
    ) -> None:
        self._trajectory: AseTrajectory | BinaryTrajectory | None = None
        self._paths: dict[str, Path] = {}
        if trajectory is not None:
            path = self._paths["trajectory"] = writable_path("trajectory", trajectory)
            if path.suffix.lower() == ".traj":
                self._trajectory = AseTrajectory(path, description)
            elif path.suffix.lower() in (".xtc", ".dcd"):
                spacing = description["timestep"] * description["interval"]  # type: ignore[operator]
                self._trajectory = BinaryTrajectory(path, spacing)
            else:
                raise SlabError(f"Cannot write {path.name}: use .traj, .xtc or .dcd.")
        self._stream: IO[str] | None = None
        if log == "-" or hasattr(log, "write"):
            self._stream = sys.stdout if log == "-" else log  # type: ignore[assignment]
        elif log is not None:
            self._paths["log"] = writable_path("logfile", log)  # type: ignore[arg-type]
        self.has_log = log is not None
        self._columns: list[str] = []
        self._marks: dict[str, Bookmark] = {}
        self._has_begun = False

    @property
    def paths(self) -> list[Path]:
        """The plain files that the run writes, for which it needs a lock."""
        return [*self._paths.values()]

    def resume(self, marks: dict[str, Bookmark]) -> None:
        """A file that has been moved away, or has another name now, begins anew."""
        for role, path in self._paths.items():
            if role in marks and marks[role]["name"] == path.name and path.exists():
                _check_bookmark(path, marks[role])
                self._marks[role] = marks[role]

    def begin(self, cuts_back: bool) -> None:
        """As in ASE, a new run replaces the trajectory, and appends to the log."""
        if self._has_begun:
            return
        self._has_begun = True
        for role, path in self._paths.items():
            if role in self._marks:
                _cut_back(path, self._marks[role])
            elif role == "trajectory":
                path.unlink(missing_ok=True)

    def bookmarks(self, is_durable: bool) -> dict[str, Bookmark]:
        self.close()
        return {role: _bookmark(path) for role, path in self._paths.items()}

    def write_frame(self, atoms: Atoms, step: int, time: float) -> None:
        if self._trajectory:
            self._trajectory.write(atoms, step, time)

    def write_line(self, step: int, values: dict[str, float]) -> None:
        text = (
            f"{step:>11d}" + "".join(f" {value:{_COLUMN}.6f}" for value in values.values()) + "\n"
        )
        goes_on = not self._columns and "log" in self._marks and self._marks["log"]["size"]
        if list(values) != self._columns and not goes_on:
            text = (
                f"#{'Step':>10}" + "".join(f" {name:>{_COLUMN}}" for name in values) + "\n" + text
            )
        self._columns = list(values)
        if self._stream:
            self._stream.write(text)
            self._stream.flush()
        else:
            with self._paths["log"].open("a", encoding="utf-8") as file:
                file.write(text)

    def close(self) -> None:
        if self._trajectory:
            self._trajectory.close()


def _bookmark(path: Path) -> Bookmark:
    """The end of a file that has been flushed. It goes to the disk first."""
    with path.open("a+b") as file:
        os.fsync(file.fileno())
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        head, sample = file.read(_HEAD), file.read(_SAMPLE)
    return Bookmark(name=path.name, size=size, head=head.hex(), checksum=zlib.crc32(sample))


def _check_bookmark(path: Path, mark: Bookmark) -> None:
    with path.open("rb") as file:
        file.seek(_HEAD)
        sample = file.read(min(_SAMPLE, max(mark["size"] - _HEAD, 0)))
    if path.stat().st_size < mark["size"] or zlib.crc32(sample) != mark["checksum"]:
        raise SlabError(
            f"{path} is not the file that the restart's run was writing: it is shorter, or begins "
            "otherwise. Put that file back, or move this one away to go on in a new one."
        )


def _cut_back(path: Path, mark: Bookmark) -> None:
    with path.open("r+b") as file:
        file.write(bytes.fromhex(mark["head"]))
        file.flush()
        file.truncate(mark["size"])


def with_progress(
    steps: Iterator[bool], count: int, timestep: float, wanted: bool | None
) -> Iterator[bool]:
    """A run's steps, with a progress bar. Unless `wanted` says, a terminal or notebook has one."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted) or not count:
        yield from steps
        return
    from tqdm import tqdm

    class Bar(tqdm):
        @property
        def format_dict(self) -> dict[str, object]:
            values = super().format_dict
            rate = values["rate"] or values["n"] / max(values["elapsed"], 1e-9)
            return values | {"speed": rate * 86400 * timestep / (1e6 * units.fs)}

    layout = "{l_bar}{bar}| {n}/{total} steps [{elapsed}<{remaining}, {speed:.4g} ns/day]"
    with Bar(total=count, bar_format=layout, delay=0 if wanted else 1) as bar:
        for taken, is_last in enumerate(steps):
            bar.update(taken - bar.n)
            yield is_last
