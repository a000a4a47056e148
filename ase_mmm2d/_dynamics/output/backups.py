"""The names to which old files are moved: run.backup1.xtc, run.backup1.psf, and so on."""

import glob
import re
from pathlib import Path


def backup_name(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}.backup{number}{path.suffix}")


def backup_numbers(path: Path) -> list[int]:
    """Those in use, in rising order. All suffixes count, so that a .psf file finds its own free."""
    start = f"{path.stem}.backup"
    found = (
        re.match(r"([0-9]+)\.", other.name.removeprefix(start))
        for other in path.parent.glob(glob.escape(start) + "*")
    )
    return sorted({int(match[1]) for match in found if match})


def next_backup(path: Path) -> Path:
    return backup_name(path, max(backup_numbers(path), default=0) + 1)
