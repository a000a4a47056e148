"""The arrays that ASE hands to a constraint, to be changed in place."""

import numpy as np
from ase import Atoms

from .._runtime.errors import SlabError


def adjustable(name: str, atoms: Atoms, values: np.ndarray) -> np.ndarray:
    """The same array, checked, and able to hold fractions."""
    if values.shape != (len(atoms), 3):
        raise SlabError(f"{name} needs an array of shape ({len(atoms)}, 3), not {values.shape}.")
    if values.dtype.kind == "f":
        return values
    if values.dtype.kind not in "iu" or values.itemsize != 8:
        raise SlabError(f"{name} cannot adjust an array of {values.dtype}. Give floats.")
    # ASE keeps whole-number momenta as integers, and takes the result from this very array.
    values.__setstate__(values.astype(float).__reduce__()[2])  # type: ignore[arg-type]
    return values
