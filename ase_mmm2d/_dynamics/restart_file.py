"""The restart file: a NumPy archive of the atoms' arrays, with all else as JSON in `state`.

It is a stored format. Its zip checksums show any damage.
"""

import json
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.io.jsonio import encode, object_hook

from .._runtime.atomic_write import replacing
from .._runtime.errors import SlabError
from .._values.storable import State

_FORMAT, _VERSION = "ase-mmm2d restart", 1


class Restart(NamedTuple):
    numbers: np.ndarray
    masses: np.ndarray
    pbc: np.ndarray
    first_cell: np.ndarray  # with which the run began
    cell: np.ndarray
    positions: np.ndarray
    momenta: np.ndarray
    state: State


def write_restart(path: Path, restart: Restart) -> None:
    """The old file stays until the new one is whole, and on the disk."""
    text = encode(restart.state | {"format": _FORMAT, "version": _VERSION})
    arrays = restart._asdict() | {"state": np.frombuffer(text.encode(), dtype=np.uint8)}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_restart(path: Path, atoms: Atoms) -> Restart:
    advice = "It is left as it is. To start afresh, delete it or give restart another name."
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            if archive.zip and archive.zip.testzip():
                raise zipfile.BadZipFile("a checksum is wrong")
            arrays = {name: archive[name] for name in Restart._fields}
        state = json.loads(arrays.pop("state").tobytes(), object_hook=object_hook)
        version = state["version"] if state["format"] == _FORMAT else None
    except Exception as error:  # damage may surface as nearly any error
        raise SlabError(
            f"The restart file {path} is damaged, or is none of SlabDynamics ({error}). {advice}"
        ) from None
    if version != _VERSION:
        raise SlabError(f"{path} is from a later release of ase-mmm2d. Upgrade. {advice}")
    restart = Restart(**arrays, state=state)
    if difference := _difference(restart, atoms):
        raise SlabError(f"The restart file {path} is for other atoms: {difference}. {advice}")
    return restart


def _difference(restart: Restart, atoms: Atoms) -> str:
    if len(restart.numbers) != len(atoms):
        return f"it has {len(restart.numbers)}, and these are {len(atoms)}"
    if (restart.numbers != atoms.numbers).any():
        return "their elements, or the order of those, differ"
    if not np.allclose(restart.masses, atoms.get_masses(), rtol=1e-9):
        return "their masses differ"
    periodic = atoms.cell.array[atoms.pbc]
    cells = restart.first_cell[atoms.pbc], restart.cell[atoms.pbc]
    is_known = restart.state["cell_changes"] or any(np.allclose(periodic, cell) for cell in cells)
    return "" if is_known and (restart.pbc == atoms.pbc).all() else "their cell differs"
