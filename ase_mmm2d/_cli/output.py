"""Writes the frames of `ase-mmm2d energy --output`."""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.io.formats import get_compression, open_with_compression

from .._files.stored import LABELS
from .._runtime.atomic_write import replacing
from .._runtime.errors import SlabError


@contextlib.contextmanager
def frame_writer(name: str) -> Iterator[Callable[[Atoms], None]]:
    """Give a function that appends a frame, with its results and the array `potentials`."""
    plain_name, compression = get_compression(name)
    suffix = Path(plain_name).suffix.lower()
    if suffix not in (".extxyz", ".xyz") and (suffix != ".traj" or compression):
        raise SlabError(
            f"Cannot write {name}: only .extxyz, .xyz (both may be compressed) and .traj hold "
            "forces, energies and potentials."
        )
    with replacing(name) as draft:
        if suffix == ".traj":
            with ase.io.Trajectory(draft, "w") as trajectory:

                def write(atoms: Atoms) -> None:
                    # A trajectory has no room for arrays of its user's.
                    atoms.info["potentials"] = atoms.arrays.pop("potentials")
                    atoms.info |= {
                        label: atoms.arrays[label].tolist() for label in LABELS if atoms.has(label)
                    }
                    trajectory.write(atoms)

                yield write
        else:
            with io.TextIOWrapper(open_with_compression(str(draft), "wb"), "utf-8") as file:
                yield lambda atoms: ase.io.write(
                    file, _without_blanks(atoms), "extxyz", parallel=False
                )


def _without_blanks(atoms: Atoms) -> Atoms:
    """Put underscores into blank labels, which would leave their rows a column short."""
    for name, array in atoms.arrays.items():
        if array.dtype.kind == "U" and len(array):
            atoms.arrays[name] = np.where(array == "", "_", np.char.replace(array, " ", "_"))
    return atoms
