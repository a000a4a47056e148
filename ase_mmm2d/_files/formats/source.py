"""What the parsers share: a file's lines, with errors that name them."""

import contextlib
import itertools
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from ase import Atoms
from ase.geometry import cellpar_to_cell

from ..._runtime.errors import SlabError
from ..._values.checks import first_where
from ..text import open_text, plain_characters

LazyFrame = Callable[[], Atoms]
# The array in which a parser leaves them, in ASE's units. Momenta would need masses, which may
# yet come from elsewhere.
VELOCITIES = "velocities of the file"


def fault(line: int, cause: str) -> SlabError:
    return SlabError(f"line {line}: {cause}.")


class Block(NamedTuple):
    """Some lines, the first of which has the number `first`."""

    first: int
    lines: Sequence[str]

    def part(self, start: int, stop: int | None = None) -> "Block":
        return Block(self.first + start, self.lines[start:stop])

    def number(self, n: int, word: str) -> float:
        """The finite number that a word of line n spells."""
        try:
            if math.isfinite(value := float(word)) and "_" not in word:
                return value
        except ValueError:
            pass
        raise fault(self.first + n, f"{word.strip()!r:.40} stands where a finite number should")

    def integer(self, n: int, word: str) -> int:
        if not (value := self.number(n, word)).is_integer() or abs(value) > 2**53:
            raise fault(self.first + n, f"{word.strip()!r:.40} stands where a whole number should")
        return int(value)

    def words(self, n: int, least: int, what: str) -> list[str]:
        if n >= len(self.lines):
            raise fault(self.first + n, f"the file ends too early, before {what}")
        if len(words := self.lines[n].split()) < least:
            raise fault(self.first + n, f"{what} needs {least} values, and there are {len(words)}")
        return words

    def numbers(self, n: int, count: int, what: str) -> list[float]:
        return [self.number(n, word) for word in self.words(n, count, what)[:count]]

    def rows(self) -> list[int]:
        """Which lines are rows of a table, and neither blank nor comments."""
        return [n for n, line in enumerate(self.lines) if line.split("#")[0].strip()]

    def row_fault(self, row: int, cause: str) -> SlabError:
        return fault(self.first + self.rows()[row], cause)

    def table(self) -> np.ndarray:
        """The rows, which must be equally long and hold finite numbers."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty table
            try:
                if np.isfinite(table := np.loadtxt(self.lines, ndmin=2)).all():
                    return table
            except ValueError:
                pass
        return np.array([[self.number(n, word) for word in row] for n, row in self.split().items()])

    def split(self) -> dict[int, list[str]]:
        """The words of each row, by its line."""
        rows = {n: self.lines[n].split("#")[0].split() for n in self.rows()}
        width = len(next(iter(rows.values()), ()))
        for n, row in rows.items():
            if len(row) != width:
                raise fault(
                    self.first + n, f"this row has {len(row)} values, and the first {width}"
                )
        return rows

    def integers(self, column: np.ndarray, what: str) -> np.ndarray:
        """A column of the table as whole numbers."""
        if (row := first_where((column != np.rint(column)) | (np.abs(column) > 2**53))) is not None:
            raise self.row_fault(row, f"{what} must be a whole number, not {column[row]:g}")
        return column.astype(np.int64)


class Lines:
    """Hands a text out in blocks. Nothing is allocated for lines that a header only claims."""

    def __init__(self, file: IO[str]) -> None:
        self._file = file
        self.count = 0

    def take(self, count: int) -> Block:
        lines = list(itertools.islice(self._file, min(count, sys.maxsize)))
        if not all(map(str.isascii, lines)) or (lines and "\x1a" in lines[-1]):
            lines = [*map(plain_characters, lines)]
        self.count += len(lines)
        return Block(self.count - len(lines) + 1, lines)

    def next_filled(self) -> Block | None:
        """The next line that is not blank."""
        while (block := self.take(1)).lines:
            if block.lines[0].strip():
                return block
        return None

    def rest(self) -> Block:
        return self.take(sys.maxsize)

    def atom_lines(self, atoms: int, each: int = 1) -> Block:
        block = self.take(atoms * each)
        if (found := sum(map(bool, map(str.strip, block.lines)))) < atoms * each:
            ends = (
                "the frame ends after" if len(block.lines) < atoms * each else "blank lines leave"
            )
            raise fault(self.count, f"{ends} {found // each} of {atoms} atoms")
        return block


class Source(NamedTuple):
    path: Path
    say: Callable[[str], None]  # warns, once for each message
    units: str | None = None  # LAMMPS's, if the user or another file has told them

    @contextlib.contextmanager
    def lines(self) -> Iterator[Lines]:
        with open_text(self.path) as file:
            yield Lines(file)


def count_in(block: Block, n: int, word: str) -> int:
    if (count := block.integer(n, word)) < 0:
        raise fault(block.first + n, f"a count cannot be {count}")
    return count


def order_by_id(block: Block, ids: np.ndarray, lines_each: int = 1) -> np.ndarray:
    order = ids.argsort(kind="stable")
    has_ids = ids.any()  # all zero means none
    if has_ids and (n := first_where(np.diff(ids[order]) == 0)) is not None:
        raise block.row_fault(order[n + 1] * lines_each, f"the atom id {ids[order[n]]} comes twice")
    return order


def places_of(block: Block, wanted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The indices among the rising `ids` of those that the block's rows refer to."""
    places = ids.searchsorted(wanted)
    if len(unknown := np.argwhere(np.append(ids, -1)[places] != wanted)):
        row, column = unknown[0]
        raise block.row_fault(row, f"there is no atom with the id {wanted[row, column]:.15g}")
    return places


def cell_from_parameters(block: Block, n: int, parameters: list[float]) -> np.ndarray:
    """The cell vectors for three lengths, and three angles in degrees."""
    cosines = np.cos(np.radians(parameters[3:]))
    if min(parameters) < 0 or 1 - cosines @ cosines + 2 * cosines.prod() < 1e-9:
        raise fault(block.first + n, f"the lengths and angles {parameters} make no cell")
    return cellpar_to_cell(parameters)


def with_arrays(
    atoms: Atoms, arrays: dict[str, np.ndarray], order: np.ndarray | slice = slice(None)
) -> Atoms:
    atoms.arrays |= {name: np.ascontiguousarray(array[order]) for name, array in arrays.items()}
    return atoms
