"""The formats that ASE reads rightly, with the options that our own runs store in them."""

import functools
import io
import itertools
import re
from collections.abc import Iterator

import ase.db
import ase.io
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.db.row import AtomsRow
from ase.io.extxyz import read_xyz

from ..._runtime.errors import SlabError
from .source import LazyFrame, Source, count_in, fault


def frames(format: str, source: Source) -> Iterator[LazyFrame]:
    if format == "traj":
        with ase.io.Trajectory(source.path) as trajectory:
            yield from (
                functools.partial(trajectory.__getitem__, n) for n in range(len(trajectory))
            )
    elif format in ("db", "json"):
        rows = ase.db.connect(source.path, format, serial=True, use_lock_file=False).select()
        yield from (functools.partial(_from_row, row) for row in rows)
    elif format == "extxyz":
        yield from _xyz_frames(source)
    else:
        if format.startswith("vasp"):
            _check_counts(source)
        options = {"parallel": False, "do_not_split_by_at_sign": True}
        for atoms in ase.io.iread(str(source.path), ":", format, **options):  # type: ignore[arg-type]
            yield itertools.repeat(atoms).__next__


def _from_row(row: AtomsRow) -> Atoms:
    atoms = row.toatoms()
    if options := row.get("calculator_parameters"):
        atoms.calc = atoms.calc or SinglePointCalculator(atoms)  # a row may have no results
        atoms.calc.name, atoms.calc.parameters = row["calculator"], options
    return atoms


def _xyz_frames(source: Source) -> Iterator[LazyFrame]:
    """One at a time, since ASE would trust a count, and stop in silence at a blank line."""
    with source.lines() as lines:
        head = lines.next_filled()
        while head:
            if len(words := head.lines[0].split()) > 1:
                raise fault(head.first, "a count of atoms should come here; there may be more rows")
            first = head.first
            comment = lines.take(1).lines
            try:
                text = [*head.lines, *comment, *lines.atom_lines(count_in(head, 0, words[0])).lines]
            except SlabError as error:
                raise SlabError(f"cannot be read: {error}") from None
            while (head := lines.next_filled()) and head.lines[0].lstrip().startswith("VEC"):
                text += head.lines
            yield functools.partial(_xyz_atoms, first, text)


def _xyz_atoms(first: int, lines: list[str]) -> Atoms:
    try:
        return next(read_xyz(io.StringIO("".join(lines).rstrip() + "\n"), 0))
    except KeyError as error:
        cause = f"{error} is no element; put such names into a column of their own"
    except (ValueError, OSError, IndexError, AssertionError) as error:
        cause = str(error).rstrip(".")
    raise fault(first, f"the frame that begins here cannot be read: {cause}")


def _check_counts(source: Source) -> None:
    """ASE would make as many atoms as the header claims."""
    with source.lines() as lines:
        head = lines.take(7)
    for n, line in list(enumerate(head.lines))[5:]:
        if (
            re.fullmatch(r"[\d\s]+", line)
            and (count := sum(map(int, line.split()))) > source.path.stat().st_size
        ):
            raise fault(n + 1, f"the file is too short for {count} atoms")
