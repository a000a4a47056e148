"""What ASE's QM/MM embedding cannot take from this calculator."""

import warnings

import numpy as np
from ase import Atoms

from .._options.record import Options
from .._runtime.errors import SlabError


def check_embedding(options: Options, atoms: Atoms) -> None:
    """It reads the charges once, and lets them act in vacuum as bare points."""
    lacking = {
        "electrodes and equilibrate would not respond to the quantum region": options.responds,
        "the quantum region would have no images in the walls": options.image_walls,
        "the quantum region would not feel the permittivity": options.permittivity != 1,
        "the quantum region would not feel the applied field": options.external_field,
    }
    for cause, is_there in lacking.items():
        if is_there:
            raise SlabError(
                f"QM/MM embedding takes fixed charges in vacuum: {cause}. Leave that option out."
            )
    periodic = atoms.cell.array[atoms.pbc]
    if not np.allclose(periodic, np.diag(atoms.cell.diagonal())[atoms.pbc]):
        warnings.warn(
            "ASE's embedding wraps the molecules around the quantum region as if the cell were "
            "rectangular, and this one is not. Use a rectangular supercell.",
            stacklevel=3,
        )
