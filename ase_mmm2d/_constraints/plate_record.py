"""The text in which files keep what a `FixCartesian` cannot say of a plate. It is a stored format.

It is JSON: for each plate, its atoms as a key, and its class, velocity, `together` and any
acceleration. The key is like "0-35 72". Files of releases up to 0.4 have "37 from 0" instead, which
gives the number of atoms and the first of them.
"""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms
from ase.constraints import FixCartesian

from .._runtime.errors import SlabError
from .._values.words import name_atoms

if TYPE_CHECKING:
    from .plates import FixVelocity

RECORD = "driven_atoms"  # in `atoms.info`


class OwnRecord(str):
    """A record that the atoms' own plates have written. Copies keep that mark, and files do not."""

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
    """The record with single quotes, since an extxyz file would garble JSON within JSON."""
    return record.replace('"', "'")


def plates_in(
    record: str, atoms: Atoms, needs_no_stand_in: bool
) -> list[tuple[FixCartesian | None, np.ndarray, list[Any]]]:
    """For each plate that fits the atoms: its `FixCartesian` if any, its atoms and its values."""
    found, stand_ins = [], _stand_ins(atoms)
    lists = [stand_in.index for stand_in in stand_ins if len(stand_in.index)]
    by_older_key = {f"{len(indices)} from {indices[0]}": indices for indices in lists}
    for key, values in json.loads(record.replace("'", '"')).items():
        if (indices := by_older_key.get(key) if "from" in key else _indices(key)) is None:
            continue
        fitting = (
            stand_in
            for stand_in in stand_ins
            if np.array_equal(stand_in.index, indices) and list(stand_in.mask) == _mask(values)
        )
        if (stand_in := next(fitting, None)) or (needs_no_stand_in and _are_free(atoms, indices)):
            found.append((stand_in, indices, values))
    return found


def check_for_lost_plates(atoms: Atoms) -> None:
    """Refuse a `FixCartesian` that evidently stands for a plate, if no record tells which."""
    if isinstance(record := atoms.info.get(RECORD, "{}"), OwnRecord):
        return
    for stand_in in _stand_ins(atoms):
        if list(stand_in.mask) in map(_mask, json.loads(record).values()):
            cause = f"a record in info[{RECORD!r}] is for other atoms, as after sort or repeat"
            otherwise = "delete that record"
        elif _move_as_a_plate(atoms, stand_in):
            cause, otherwise = "they move as one", "set these atoms' momenta to zero"
        else:
            continue
        raise SlabError(
            f"A FixCartesian holds {name_atoms(stand_in.index)}, and {cause}. So it stands for a "
            "RigidPlate or a FixVelocity that its file has lost. Make that anew in its place; or "
            f"{otherwise}, if they are to be held still."
        )


def _stand_ins(atoms: Atoms) -> list[FixCartesian]:
    return [constraint for constraint in atoms.constraints if type(constraint) is FixCartesian]


def _mask(values: list[Any]) -> list[bool]:
    """The axes along which a plate is driven, and its `FixCartesian` holds."""
    return [speed is not None for speed in values[1]]


def _are_free(atoms: Atoms, indices: np.ndarray) -> bool:
    holders = (holder for holder in atoms.constraints if np.any(getattr(holder, "mask", 1)))
    is_held = any(np.isin(indices, getattr(holder, "index", ())).any() for holder in holders)
    return indices.max() < len(atoms) and not is_held


def _move_as_a_plate(atoms: Atoms, constraint: FixCartesian) -> bool:
    """Whether its atoms, and no others, share a velocity along its fixed axes or along all."""
    members = np.unique(np.arange(len(atoms))[constraint.index])
    if len(members) < 2 or not atoms.has("momenta"):
        return False
    for velocities in atoms.get_velocities()[:, constraint.mask], atoms.get_velocities():
        is_along = np.isclose(velocities, velocities[members[0]], 1e-9, 0).all(axis=1)
        if velocities[members[0]].any() and np.array_equal(np.flatnonzero(is_along), members):
            return True
    return False


def _indices(key: str) -> np.ndarray:
    runs = ([*map(int, run.split("-"))] for run in key.split())
    return np.concatenate([np.arange(ends[0], ends[-1] + 1) for ends in runs])


def _key(indices: np.ndarray) -> str:
    breaks = np.flatnonzero(np.diff(indices) != 1)
    firsts, lasts = indices[np.append(0, breaks + 1)], indices[np.append(breaks, -1)]
    runs = zip(firsts.tolist(), lasts.tolist(), strict=True)
    return " ".join(f"{first}-{last}" if last > first else str(first) for first, last in runs)
