"""Exclusions and virtual sites, from what a frame knows of its molecules."""

import numpy as np
from ase import Atoms

from .._models.repeated_labels import MOLECULE_COLUMNS
from .._runtime.errors import SlabError
from .._slab.basis import SlabBasis
from .._slab.molecular_pairs import bonded_pairs, intramolecular_pairs

_LONGEST_OH = 1.2  # Å


def molecule_ids(atoms: Atoms, column: str | None, flag: str) -> np.ndarray:
    candidates = [column] if column else MOLECULE_COLUMNS
    for name in candidates:
        if name in atoms.arrays:
            return atoms.arrays[name]
    raise SlabError(
        f"{flag} needs the column {column or 'mol-id'!r}, but the file has only "
        f"{', '.join(atoms.arrays)}. Name the molecule ids with --molecule-column, or add "
        "--topology."
    )


def molecule_pairs(atoms: Atoms, column: str | None) -> np.ndarray:
    ids = molecule_ids(atoms, column, "--exclude-molecules")
    members = np.arange(len(atoms))
    if ids is atoms.arrays.get("mol-id") and "no_molecule" in atoms.info:
        members = np.flatnonzero(ids != atoms.info["no_molecule"])
    return members[intramolecular_pairs(ids[members])]


def special_pairs(atoms: Atoms, scales: list[float]) -> tuple[np.ndarray, np.ndarray]:
    if "bonds" not in atoms.info:
        raise SlabError("--special-bonds needs bonds, and the file has none. Add --topology.")
    return bonded_pairs(atoms.info["bonds"], scales)


def tip4p_sites(atoms: Atoms, distance: float) -> tuple[np.ndarray, list[float]]:
    """A water is a negative charge with two neighbours that each have half of the opposite."""
    from scipy.spatial import cKDTree  # slow to import

    basis = SlabBasis(atoms)
    sites = basis.sites(atoms.positions, q := atoms.get_initial_charges())
    places, origins = basis.lattice.surroundings(sites[q > 0], _LONGEST_OH)
    oxygens = np.flatnonzero(q < 0)
    origins = np.append(np.flatnonzero(q > 0)[origins], 0)
    lengths, found = cKDTree(places).query(sites[oxygens, :3], 2, distance_upper_bound=_LONGEST_OH)
    balanced = np.abs(q[origins[found]] + q[oxygens, None] / 2) < 1e-3
    if not (is_water := (np.isfinite(lengths) & balanced).all(axis=1)).any():
        raise SlabError(
            "--tip4p finds no water whose oxygen has the charge of both its hydrogens. Give the "
            "oxygens that charge, or leave the flag out if the file has the fourth site."
        )
    oxygens, found = oxygens[is_water], found[is_water]
    bisectors = places[found].sum(axis=1) - 2 * sites[oxygens, :3]
    share = distance / float(np.median(np.linalg.norm(bisectors, axis=1)))
    return np.column_stack((oxygens, np.sort(origins[found], axis=1))), [
        1 - 2 * share,
        share,
        share,
    ]
