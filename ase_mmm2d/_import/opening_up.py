"""From a box that is periodic along all three axes to a slab."""

import numpy as np
from ase import Atoms

from .._files.opening import AXES
from .._files.wrapping import Hints, Unwrapper
from .._runtime.errors import SlabError
from .._slab.vacuum import Gaps
from .report import Report

_LEAST_VACUUM = 5.0  # Å


def open_up(
    atoms: Atoms, axis: int, bonds: np.ndarray, rejoin: bool | None, hints: Hints, report: Report
) -> None:
    """Open the axis, and put a wrapped slab together as `read_slab` does."""
    atoms.pbc = np.arange(3) != axis
    atoms.info["bonds"] = bonds
    Unwrapper(rejoin, lambda text, kind: report.note(text[0].upper() + text[1:])).mend(
        atoms, axis, None, hints
    )
    del atoms.info["bonds"]
    gaps = Gaps.along(atoms, axis)
    if (np.abs(np.diff(gaps.fractions[bonds])) > 0.5).any():
        raise SlabError(
            f"Bonds run all through the cell along {AXES[axis]}, so it is no slab that is open "
            "there. Check normal, and rejoin."
        )
    if gaps.border < _LEAST_VACUUM:
        report.note(
            f"The box has no vacuum along {AXES[axis]}, so it is a bulk system. Opening it cuts "
            "two new surfaces, and makes another model."
        )
    report.note(
        f"The box was periodic along {AXES[axis]} and is open now, with nothing beyond its ends. "
        f"The images that are gone were {max(gaps.border, 0):.1f} Å away."
    )
