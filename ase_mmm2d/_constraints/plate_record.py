"""The text in which files keep what a `FixCartesian` cannot say of a plate. It is a stored format.

It is JSON: for each plate, its atoms as a key, and its class, velocity, `together` and any
acceleration. The key is like "0-35 72". Files of releases up to 0.4 have "37 from 0" instead, which
gives the number of atoms and the first of them.
"""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .driven import FixVelocity

RECORD = "driven_atoms"  # in `atoms.info`


class OwnRecord(str):
    """One that the atoms' plates have written. Copies keep that mark, and files do not."""

    def __deepcopy__(self, memo: object) -> "OwnRecord":
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def record_of(plates: Sequence["FixVelocity"]) -> OwnRecord:
    entries = {}
    for plate in plates:
        more = [plate.acceleration] if any(plate.acceleration) else []
        entries[_key(plate.index)] = [type(plate).__name__, plate.velocity, plate.together, *more]
    return OwnRecord(json.dumps(entries))


def as_option(record: str) -> str:
    """With single quotes, since an extxyz file would garble JSON within JSON."""
    return record.replace('"', "'")


def entries_of(record: str, stand_ins: list[np.ndarray]) -> Iterator[tuple[np.ndarray, list[Any]]]:
    """Each plate's atoms and values. An older key needs the atoms of its `FixCartesian`."""
    by_older_key = {f"{len(it)} from {it[0]}": it for it in stand_ins if len(it)}
    for key, values in json.loads(record.replace("'", '"')).items():
        if "from" not in key:
            runs = ([*map(int, it.split("-"))] for it in key.split())
            yield np.concatenate([np.arange(it[0], it[-1] + 1) for it in runs]), values
        elif key in by_older_key:
            yield by_older_key[key], values


def driven_axes(record: str) -> list[list[bool]]:
    """For each plate, the mask of its `FixCartesian`."""
    return [[it is not None for it in values[1]] for values in json.loads(record).values()]


def _key(indices: np.ndarray) -> str:
    breaks = np.flatnonzero(np.diff(indices) != 1)
    firsts, lasts = indices[np.append(0, breaks + 1)], indices[np.append(breaks, -1)]
    runs = zip(firsts.tolist(), lasts.tolist(), strict=True)
    return " ".join(f"{first}-{last}" if last > first else str(first) for first, last in runs)
