"""The arrays that options name travel in the parameters, since ASE's files drop a user's own."""

import copy

import numpy as np
from ase import Atoms

from .._options.record import Options
from .._runtime.errors import SlabError

_KEPT_BY_ASE = {"numbers", "tags", "masses", "initial_charges", "initial_magmoms"}


def arrays_to_store(options: Options, atoms: Atoms | None) -> dict[str, list[object]]:
    arrays = (options.stored_arrays or {}) | ({} if atoms is None else atoms.arrays)
    names = [name for name in options.named_arrays if name in arrays and name not in _KEPT_BY_ASE]
    return {name: _for_json(arrays[name]) for name in names if arrays[name].ndim == 1}


def _for_json(array: np.ndarray) -> list[object]:
    return (array.astype(str) if array.dtype.kind in "SO" else array).tolist()


def with_stored_arrays(atoms: Atoms, options: Options) -> Atoms:
    """The atoms, or a stand-in that has the named arrays which they lack."""
    if not (stored := options.stored_arrays):
        return atoms
    lacking = {n: stored[n] for n in options.named_arrays if n in stored and not atoms.has(n)}
    for name, array in lacking.items():
        if len(array) != len(atoms):
            raise SlabError(
                f"The atoms have no array {name!r}, and the stored one is for {len(array)} atoms, "
                f"not {len(atoms)}. Add it with atoms.new_array."
            )
    stand_in = copy.copy(atoms)
    stand_in.arrays = atoms.arrays | lacking
    return stand_in
