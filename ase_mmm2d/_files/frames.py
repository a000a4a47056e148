"""An open file's frames as its format gives them, picked by any index."""

import contextlib
import itertools
import numbers
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from ase import Atoms
from ase.io.formats import string2index

from .._runtime.errors import SlabError
from .formats import registry
from .formats.source import Source
from .text import head_of, plain_name, tidy_copy

_ATOMS_HELD = 200_000  # while a slice runs backwards through a file that can only be read forwards


def parse_index(index: object) -> int | slice:
    parsed = index
    if isinstance(index, str):
        with contextlib.suppress(ValueError, TypeError):
            parsed = string2index(index)
    if isinstance(parsed, numbers.Integral):
        return int(parsed)
    if not isinstance(parsed, slice) or parsed.step == 0:
        raise SlabError(f"index must be a number or a slice, such as -1 or '::10'; not {index!r}.")
    return parsed


class _MissingFileError(SlabError, FileNotFoundError):
    """A missing file, which callers may catch as either kind of error."""


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Readers fail in many ways; give each the file's name and what is known of the cause."""
    try:
        yield
    except SlabError as error:
        raise type(error)(f"{name}: {error}") from None
    except FileNotFoundError as error:
        raise _MissingFileError(f"{name}: no such file.") from error
    except UnicodeDecodeError as error:
        raise SlabError(f"{name}: it is no text. {registry.IF_COMPRESSED}") from error
    except (MemoryError, Warning):
        raise
    except Exception as error:
        ended = isinstance(error, StopIteration) or "StopIteration" in str(error)
        cause = "it ends too early" if ended else f"{type(error).__name__}: {error}".rstrip(".: ")
        raise SlabError(
            f"{name}: cannot be read ({cause}). Check the file and its format."
        ) from error


class Frames:
    """The frames of one file, which can be read more than once."""

    def __init__(self, format: str, source: Source) -> None:
        self.format, self.source = format, source
        self._parser = registry.parser_of(format)

    def count(self) -> int:
        return sum(1 for _ in self._parser(self.source))

    def read(self, index: slice) -> Iterator[Atoms]:
        if not any(n is not None and n < 0 for n in (index.start, index.stop, index.step)):
            chosen = itertools.islice(
                self._parser(self.source), index.start, index.stop, index.step
            )
            yield from (make() for make in chosen)
            return
        wanted = range(self.count())[index]
        held = 1
        while wanted:
            some, wanted = (wanted, range(0)) if wanted.step > 0 else (wanted[:held], wanted[held:])
            frames = self.read(slice(min(some), max(some) + 1, abs(some.step)))
            for atoms in frames if some.step > 0 else reversed(list(frames)):
                held = max(1, _ATOMS_HELD // (len(atoms) + 10))
                yield atoms


@contextlib.contextmanager
def open_frames(
    name: object, format: str | None, say: Callable[[str], None], units: str | None
) -> Iterator[Frames]:
    if not isinstance(name, str | os.PathLike):
        raise SlabError(f"path must be the name of a file, not {name!r:.60}.")
    if format is not None:
        registry.check_format(format)
    with contextlib.ExitStack() as stack:
        with blamed_on(str(name)):
            head = head_of(path := Path(name).absolute())
            if head is not None and not head.strip():
                raise SlabError("the file is empty.")
            format = format or registry.format_by_content(plain_name(path), head or "")
            if format not in registry.STREAMING:
                path = stack.enter_context(tidy_copy(path, head is not None))
                format = format or registry.format_by_ase(path, head is not None)
            elif head is None:
                raise SlabError(f"it has binary bytes, and is no text. {registry.IF_COMPRESSED}")
        yield Frames(format, Source(path, say, units))
