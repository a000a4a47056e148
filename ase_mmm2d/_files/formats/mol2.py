"""Tripos's .mol2 files. Each MOLECULE record is a frame."""

import functools
from collections.abc import Iterator

import numpy as np
from ase import Atoms

from . import elements
from .molecule_ids import bonded_molecules, residue_molecules
from .source import (
    Block,
    LazyFrame,
    Source,
    cell_from_parameters,
    count_in,
    fault,
    order_by_id,
    places_of,
    with_arrays,
)

_MARK = "@<TRIPOS>"


def frames(source: Source) -> Iterator[LazyFrame]:
    records: dict[str, Block] = {}
    with source.lines() as lines:
        current: list[str] = []
        while (block := lines.take(1)).lines:
            if not (line := block.lines[0].strip()).startswith(_MARK):
                current.append(line)
                continue
            if (name := line.removeprefix(_MARK)) == "MOLECULE" and records:
                yield functools.partial(_atoms, records, source)
                records = {}
            records[name] = Block(block.first + 1, current := [])
    if records:
        yield functools.partial(_atoms, records, source)


def _rows(
    records: dict[str, Block], name: str, count: int | None, least: int
) -> dict[int, list[str]]:
    block = records.get(name, Block(records["MOLECULE"].first, []))
    rows = {n: block.words(n, least, f"a row of {name}") for n in block.rows()}
    if count is not None and len(rows) != count:
        raise fault(block.first - 1, f"MOLECULE says {count}, but {name} has {len(rows)} rows")
    return rows


def _atoms(records: dict[str, Block], source: Source) -> Atoms:
    if missing := {"MOLECULE", "ATOM"} - records.keys():
        first = min(record.first for record in records.values())
        raise fault(first - 1, f"there is no {_MARK}{min(missing)}")
    head, block = records["MOLECULE"], records["ATOM"]
    counts = [count_in(head, 1, word) for word in head.words(1, 1, "the counts")[:2]]
    has_charges = "NO_CHARGES" not in head.lines[2:4]
    rows = _rows(records, "ATOM", counts[0], 6)
    ids = np.array([block.integer(n, words[0]) for n, words in rows.items()], dtype=int)
    names, types = (np.array([words[at] for words in rows.values()], dtype=str) for at in (1, 5))
    positions = [[block.number(n, word) for word in words[2:5]] for n, words in rows.items()]
    arrays = {"id": ids, "name": names, "type": types, "positions": np.reshape(positions, (-1, 3))}
    if has_charges and any(len(words) > 8 for words in rows.values()):
        charges = [block.number(n, block.words(n, 9, "an atom with a charge")[8]) for n in rows]
        arrays["initial_charges"] = np.array(charges)
    if all(len(words) > 6 for words in rows.values()):
        keys: list[tuple[object, ...]] = [tuple(words[6:8]) for words in rows.values()]
        arrays["mol-id"] = residue_molecules(keys, names.tolist(), arrays["positions"], source.say)
    # Tripos's types begin with the element; those of other force fields, such as ca, do not.
    symbols = [kind.split(".")[0] if kind == kind.capitalize() else "" for kind in types]
    numbers = np.array([elements.symbol_number(symbol) for symbol in symbols], dtype=int)
    order = order_by_id(block, ids)
    cell = None
    if (box := records.get("CRYSIN")) and box.rows():
        cell = cell_from_parameters(box, box.rows()[0], box.numbers(box.rows()[0], 6, "CRYSIN"))
    if not numbers.all():
        named = elements.from_names(names, arrays["positions"], cell)
        numbers = np.where(numbers > 0, numbers, named)
    atoms = Atoms(cell=cell, pbc=cell is not None)
    with_arrays(atoms, arrays | {"numbers": numbers}, order)
    if bonds := _rows(records, "BOND", counts[1] if len(counts) > 1 else None, 3):
        ends = [
            [records["BOND"].integer(n, word) for word in words[1:3]] for n, words in bonds.items()
        ]
        atoms.info["bonds"] = places_of(records["BOND"], np.array(ends), ids[order])
        if "mol-id" not in arrays or len(set(arrays["mol-id"])) == 1:
            atoms.arrays["mol-id"] = bonded_molecules(atoms.info["bonds"], len(atoms))
    return atoms
