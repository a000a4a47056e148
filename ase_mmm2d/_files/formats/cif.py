"""CIF files through ASE's parser, with their charges and labels."""

import functools
from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.data import atomic_masses
from ase.io.cif import CIFBlock, parse_cif

from ..._runtime.errors import SlabError
from . import elements
from .cif_symmetry import operations_of, orbit
from .source import LazyFrame, Source

# In the order in which they are preferred.
_CHARGES = "site_charge", "site_partial_charge", "type_partial_charge", "type_oxidation_number"
_DEUTERIUM = 2.0141  # u


def frames(source: Source) -> Iterator[LazyFrame]:
    with source.path.open("rb") as file:
        for block in parse_cif(file):
            if "_atom_site_fract_x" in block or "_atom_site_cartn_x" in block:
                yield functools.partial(_atoms, block)
            elif "_atom_site.cartn_x" in block:
                raise SlabError("this is mmCIF, which is not read. Convert it to PDB or PQR.")


def _column(block: CIFBlock, name: str) -> list[str]:
    values = block.get(f"_atom_{name}", [])
    return [str(value) for value in (values if isinstance(values, list) else [values])]


def _charges(block: CIFBlock, kinds: list[str]) -> np.ndarray | None:
    """The charge of each site, if the file has any. `kinds` are the sites' type symbols."""
    for name in _CHARGES:
        values, types = _column(block, name), _column(block, "type_symbol")
        if not values or set(values) <= {"?", "."}:
            continue
        if name.startswith("type") and len(types) == len(values):  # else it stands among the sites
            table = dict(zip(types, values, strict=True))
            values = [table.get(kind, "?") for kind in kinds]
        try:
            return np.array(values, dtype=float).reshape(len(kinds))
        except ValueError:
            raise SlabError(
                f"_atom_{name} has no number for some sites. Complete it, or remove it and give "
                "the charges with charges= (--charges on the command line)."
            ) from None
    return None


def _check_occupancies(block: CIFBlock, labels: list[str]) -> None:
    occupancies = zip(labels, _column(block, "site_occupancy"), strict=False)
    if partial := [
        f"{site} {share}"
        for site, share in occupancies
        if share not in "?." and float(share) < 0.9995
    ]:
        raise SlabError(
            f"some sites have occupancies below 1 ({', '.join(partial[:8])}), so it does not say "
            "where the atoms are. Make an ordered model, in which each site is full or left out."
        )


def _expanded(block: CIFBlock, labels: list[str]) -> tuple[Atoms, np.ndarray]:
    """All atoms of the cell, and the site of each."""
    from scipy.spatial import cKDTree  # slow to import

    cell, kind = block.get_cell(), "fract" if "_atom_site_fract_x" in block else "cartn"
    places = np.array([_column(block, f"site_{kind}_{axis}") for axis in "xyz"], dtype=float).T
    if cell.rank < 3:
        if kind == "fract":
            raise SlabError("it has fractional coordinates, and no cell. Add its six parameters.")
        return Atoms(positions=places), np.arange(len(places))
    operations = operations_of(block)
    places = places if kind == "fract" else cell.scaled_positions(places)
    orbits = [orbit(place, operations, cell.array) for place in places]
    fractions = np.vstack(orbits)
    sites = np.repeat(np.arange(len(orbits)), [len(places_of_site) for places_of_site in orbits])
    # Some files list every atom as well as the operations.
    twins = cKDTree(fractions, boxsize=1).query_pairs(1e-3, np.inf, output_type="ndarray")
    steps = np.diff(fractions[twins], axis=1)[:, 0]
    twins = twins[np.linalg.norm((steps - np.rint(steps)) @ cell.array, axis=1) < 0.1]
    for first, second in sites[twins]:
        if elements.letters_of(labels[first]) != elements.letters_of(labels[second]):
            raise SlabError(
                f"the sites {labels[first]} and {labels[second]} are in one place. Keep one."
            )
    kept = np.delete(np.arange(len(sites)), twins[:, 1])
    return Atoms(scaled_positions=fractions[kept], cell=cell, pbc=True), sites[kept]


def _atoms(block: CIFBlock) -> Atoms:
    labels, symbols = _column(block, "site_label"), _column(block, "site_type_symbol")
    if not (kinds := symbols or labels):
        raise SlabError("its sites have no names. Add _atom_site_label.")
    _check_occupancies(block, labels or symbols)
    atoms, sites = _expanded(block, kinds)
    for name, values in (("name", labels), ("type", symbols)):
        if values:
            atoms.arrays[name] = np.array(values)[sites]
    is_heavy = np.array([elements.letters_of(kind) == "D" for kind in kinds])[sites]
    names = np.where(is_heavy, "H", np.array(kinds)[sites])
    atoms.numbers = np.array([elements.symbol_number(name) for name in names])
    if not symbols or not atoms.numbers.all():
        atoms.numbers = elements.from_names(names, atoms.positions, atoms.cell.array)
    if is_heavy.any():
        usual = np.where(atoms.numbers > 0, atomic_masses[atoms.numbers], np.nan)
        atoms.set_masses(np.where(is_heavy, _DEUTERIUM, usual))
    if (charges := _charges(block, kinds)) is not None:
        atoms.arrays["initial_charges"] = charges[sites]
    return atoms
