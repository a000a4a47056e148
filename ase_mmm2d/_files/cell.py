"""The cell of a file's frames, and the axis along which it is open."""

import contextlib

import numpy as np
from ase import Atoms
from ase.cell import Cell

from .._runtime.errors import SlabError
from .._slab.vacuum import OpenAxis
from .._values import checks

AXES = ("x", "y", "z")


def axis_named(normal: object) -> int:
    if (name := str(normal).lower()) not in AXES:
        raise SlabError(f"normal must be 'x', 'y' or 'z', the open cell axis; not {normal!r}.")
    return AXES.index(name)


def open_axis(atoms: Atoms, normal: str | None) -> int:
    """The axis that the file or `normal` leaves open."""
    pbc = tuple(atoms.pbc.tolist())
    if sum(pbc) == 2:
        axis = pbc.index(False)
        if normal not in (None, AXES[axis]):
            raise SlabError(
                f"normal={normal!r}, but the file is open along {AXES[axis]} (pbc is {pbc}). "
                "Leave normal out, or correct the file."
            )
        return axis
    if atoms.cell.rank < 2:
        raise SlabError(
            "There is no cell, so the periods in the plane are unknown. Give it with cell= "
            "(--cell on the command line), or with a topology that has one."
        )
    if normal is not None:
        return AXES.index(normal)
    axis, reason = OpenAxis.guess(atoms)
    guess = AXES[axis]
    raise SlabError(
        f"pbc is {pbc}, but a slab has exactly two periodic axes. Name the open one: axis {guess} "
        f"{reason}, so try normal={guess!r} (--normal {guess} on the command line)."
    )


def given_cell(value: object) -> np.ndarray:
    expected = "two or three lengths in Å, three lengths and three angles, or three vectors"
    numbers = checks.real_array("cell", getattr(value, "array", value), expected).ravel()
    if len(numbers) == 9:
        return numbers.reshape(3, 3)
    if len(numbers) == 2:
        numbers = np.append(numbers, 0.0)
    if len(numbers) in (3, 6) and numbers.min() >= 0:
        with contextlib.suppress(AssertionError, ValueError), np.errstate(all="ignore"):
            cell = Cell.new(numbers).array
            if np.isfinite(cell).all():
                return cell
    raise SlabError(f"cell must be {expected}, not {value!r:.80}.")
