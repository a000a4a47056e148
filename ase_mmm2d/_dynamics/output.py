"""A run's trajectory, log and progress bar."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ase import Atoms, units

from .._runtime.errors import SlabError
from .appending import Bookmark, bookmark, check_bookmark, cut_back
from .trajectories import AseTrajectory, BinaryTrajectory

Name = str | os.PathLike[str]
_COLUMN = 15  # characters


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
        self, trajectory: Name | None, log: Name | IO[str] | None, description: dict[str, object]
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

    def resume(self, marks: dict[str, Bookmark]) -> None:
        """A file that has been moved away, or has another name now, begins anew."""
        for role, path in self._paths.items():
            if role in marks and marks[role]["name"] == path.name and path.exists():
                check_bookmark(path, marks[role])
                self._marks[role] = marks[role]

    def begin(self) -> None:
        """As in ASE, a new run replaces the trajectory, and appends to the log."""
        if self._has_begun:
            return
        self._has_begun = True
        for role, path in self._paths.items():
            if role in self._marks:
                cut_back(path, self._marks[role])
            elif role == "trajectory":
                path.unlink(missing_ok=True)

    def bookmarks(self) -> dict[str, Bookmark]:
        self.close()
        return {role: bookmark(path) for role, path in self._paths.items()}

    def write_frame(self, atoms: Atoms, step: int, time: float) -> None:
        if self._trajectory:
            self._trajectory.write(atoms, step, time)

    def write_line(self, step: int, values: dict[str, float]) -> None:
        text = f"{step:>11d}" + "".join(f" {it:{_COLUMN}.6f}" for it in values.values()) + "\n"
        goes_on = not self._columns and "log" in self._marks and self._marks["log"]["size"]
        if list(values) != self._columns and not goes_on:
            text = f"#{'Step':>10}" + "".join(f" {it:>{_COLUMN}}" for it in values) + "\n" + text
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


@contextlib.contextmanager
def progress_bar(
    wanted: bool | None, steps: int, timestep: float
) -> Iterator[Callable[[], object]]:
    """Gives what to call after each step. Unless `wanted` says, a terminal or notebook has one."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted) or not steps:
        yield lambda: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        @property
        def format_dict(self) -> dict[str, object]:
            values = super().format_dict
            rate = values["rate"] or values["n"] / max(values["elapsed"], 1e-9)
            return values | {"speed": rate * 86400 * timestep / (1e6 * units.fs)}

    layout = "{l_bar}{bar}| {n}/{total} steps [{elapsed}<{remaining}, {speed:.4g} ns/day]"
    with Bar(total=steps, bar_format=layout, delay=0 if wanted else 1) as bar:
        yield bar.update
