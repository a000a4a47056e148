"""What a frame takes from a second file: charges, types, names, molecules and bonds."""

import numpy as np
from ase import Atoms

from .._runtime.errors import SlabError
from .._values.checks import first_where

_ARRAYS = "type", "name", "mol-id"
_SETS = "bonds", "angles", "dihedrals", "impropers"


def _rows(atoms: Atoms, topology: Atoms) -> np.ndarray:
    """Each atom's place in the topology: by id, since a dump may hold a group, or else in order."""
    if atoms.has("id") and topology.has("id") and atoms.arrays["id"].any():
        ids = atoms.arrays["id"]
        order = topology.arrays["id"].argsort()
        known = topology.arrays["id"][order]
        rows = known.searchsorted(ids)
        if (atom := first_where(np.append(known, -1)[rows] != ids)) is not None:
            raise SlabError(
                f"the topology has no atom with the id {ids[atom]}. Give this run's own."
            )
        return order[rows]
    if len(atoms) != len(topology):
        raise SlabError(
            f"it has {len(atoms)} atoms, and the topology {len(topology)}. Give this run's own."
        )
    return np.arange(len(atoms))


def complete(atoms: Atoms, topology: Atoms) -> None:
    """Add the topology's labels, masses and bonds to a frame. Its own charges and cell stay."""
    rows = _rows(atoms, topology)
    numbers = topology.numbers[rows]
    clashes = {"element": (numbers != atoms.numbers) & (numbers > 0) & (atoms.numbers > 0)}
    if atoms.has("name") and topology.has("name"):  # then one of the elements is a wrong guess
        clashes["element"] &= atoms.arrays["name"] != topology.arrays["name"][rows]
    if atoms.has("masses") and not topology.has("masses"):
        numbers = np.where(atoms.numbers > 0, atoms.numbers, numbers)
    if atoms.has("type") and topology.has("type"):
        own = atoms.arrays["type"]
        theirs = topology.arrays["type"][rows]
        if own.dtype.kind == theirs.dtype.kind:
            clashes["type"] = own != theirs
    for what, differs in clashes.items():
        if (atom := first_where(differs)) is not None:
            raise SlabError(
                f"atom {atom} has another {what} than in the topology. Give this run's own."
            )
    velocities = atoms.get_velocities() if atoms.has("momenta") else None
    atoms.numbers = np.where(numbers > 0, numbers, atoms.numbers)
    taken = [*_ARRAYS, *(name for name in ("masses", "initial_charges") if not atoms.has(name))]
    atoms.arrays.update({name: topology.arrays[name][rows] for name in taken if topology.has(name)})
    if velocities is not None:
        atoms.set_velocities(velocities)
    indices = np.full(len(topology), -1)
    indices[rows] = np.arange(len(rows))
    for name in set(_SETS) & topology.info.keys():
        kept = (indices[topology.info[name]] >= 0).all(axis=1)
        atoms.info[name] = indices[topology.info[name][kept]]
        if (types := f"{name[:-1]}_types") in topology.info:
            atoms.info[types] = topology.info[types][kept]
    if "no_molecule" in topology.info:
        atoms.info["no_molecule"] = topology.info["no_molecule"]
    elif topology.has("mol-id"):
        atoms.info.pop("no_molecule", None)
    if not atoms.cell.rank:
        atoms.cell, atoms.pbc = topology.cell, topology.pbc
