"""Opens a text file as people save it, or copies it into one that ASE reads as intended."""

import contextlib
import io
import itertools
import json
import lzma
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from ase.io.formats import get_compression, open_with_compression

from .._runtime.errors import SlabError

_CHUNK = 1 << 20
_UNTIDY = re.compile(rb"[\0\r\x1a]|\n[ \t]*\n")
_CONTROL_CODES = re.compile(r"[\x00-\x08]")  # which no text has
# A byte-order mark, DOS's end of file, a no-break space and a typeset minus.
_ODD_CHARACTERS = {0xFEFF: None, 0x1A: None, 0xA0: " ", 0x2212: "-"}


def open_text(path: Path) -> IO[str]:
    """Open UTF-8 or UTF-16. Other accents become escapes, so that labels stay distinct."""
    with open_with_compression(str(path), "rb") as file:
        try:
            encoding = json.detect_encoding(file.read(4))
        except (OSError, lzma.LZMAError) as error:
            raise SlabError(
                f"cannot be read ({error}). If it is not compressed, take {path.suffix} off its "
                "name."
            ) from None
    return io.TextIOWrapper(open_with_compression(str(path), "rb"), encoding, "backslashreplace")


def plain_characters(line: str) -> str:
    return line.translate(_ODD_CHARACTERS)


def plain_name(path: Path) -> str:
    """The file's name without the suffix of its compression."""
    return get_compression(path.name)[0]


def head_of(path: Path) -> str | None:
    """The beginning of a text file, or None for a binary file or a folder."""
    if path.is_dir():
        return None
    with open_text(path) as file:
        head = file.read(_CHUNK // 16)
    return None if _CONTROL_CODES.search(head[:4096]) else plain_characters(head)


@contextlib.contextmanager
def tidy_copy(path: Path, is_text: bool) -> Iterator[Path]:
    """Give the file itself if ASE can read it as it is, and else a temporary copy."""
    if plain_name(path) == path.name and (not is_text or _is_tidy(path)):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="ase_mmm2d-") as folder:
        copy = Path(folder, plain_name(path))
        if is_text:  # in the locale's encoding, which ASE will assume
            with open_text(path) as source, copy.open("w", errors="replace", newline="\n") as text:
                text.writelines(_tidy_lines(source))
        else:
            with open_with_compression(str(path), "rb") as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        yield copy


def _is_tidy(path: Path) -> bool:
    with path.open("rb") as file:
        overlap = b"\n"
        while chunk := file.read(_CHUNK):
            if not chunk.isascii() or _UNTIDY.search(overlap + chunk):
                return False
            overlap = chunk[-256:]
    return overlap.endswith(b"\n")


def _tidy_lines(lines: Iterable[str]) -> Iterator[str]:
    """Whole lines of plain characters, and no blank ones at the end."""
    blanks = 0
    for line in map(plain_characters, lines):
        if not line.strip():
            blanks += 1
            continue
        yield from itertools.repeat("\n", blanks)
        blanks = 0
        yield line.rstrip() + "\n"
