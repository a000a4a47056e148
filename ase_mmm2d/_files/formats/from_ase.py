"""The formats that ASE reads rightly, with the options that our own runs store in them."""

import functools
import itertools
import re
from collections.abc import Iterator

import ase.db
import ase.io
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.db.row import AtomsRow

from .source import LazyFrame, Source, fault


def frames(format: str, source: Source) -> Iterator[LazyFrame]:
    if format == "traj":
        with ase.io.Trajectory(source.path) as trajectory:
            yield from (
                functools.partial(trajectory.__getitem__, n) for n in range(len(trajectory))
            )
    elif format in ("db", "json"):
        rows = ase.db.connect(source.path, format, serial=True, use_lock_file=False).select()
        yield from (functools.partial(_from_row, row) for row in rows)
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


def _check_counts(source: Source) -> None:
    """Refuse a POSCAR that claims more atoms than it can hold, since ASE would make them all."""
    with source.lines() as lines:
        head = lines.take(7)
    for n, line in list(enumerate(head.lines))[5:]:
        if (
            re.fullmatch(r"[\d\s]+", line)
            and (count := sum(map(int, line.split()))) > source.path.stat().st_size
        ):
            raise fault(n + 1, f"the file is too short for {count} atoms")
