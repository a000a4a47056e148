"""The arrays that ASE hands to a constraint, which must change them in place."""

import numpy as np
from ase import Atoms

from .._runtime.errors import SlabError
from .._values.checks import plain


def working_copy(name: str, atoms: Atoms, values: np.ndarray) -> np.ndarray:
    """The array as the kernels take it, which is nearly always the array itself."""
    if values.shape != (len(atoms), 3):
        raise SlabError(f"{name} needs an array of shape ({len(atoms)}, 3), not {values.shape}.")
    return plain(values)


def write_back(name: str, values: np.ndarray, adjusted: np.ndarray) -> None:
    """ASE keeps whole-number momenta as integers, which cannot hold every result."""
    if adjusted is not values:
        if values.dtype.kind != "f" and (adjusted != np.rint(adjusted)).any():
            raise SlabError(
                f"{name} cannot adjust an array of {values.dtype}, since the result has fractions. "
                "Give floats, as in atoms.set_momenta(np.array(momenta, float))."
            )
        values[:] = adjusted
