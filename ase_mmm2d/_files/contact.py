"""Whether two pieces touch across a cell's border, as the atoms of one solid or liquid do."""

import enum

import numpy as np
from ase import Atoms
from ase.data import covalent_radii, vdw_radii
from ase.symbols import symbols2numbers

from .._slab.basis import SlabBasis

FURTHEST_CONTACT = 6.0  # Å
_ONE_LAYER = 1.0  # Å; atoms that differ less in height are not above each other
_NON_METALS = symbols2numbers("HHeBCNOFNeSiPSClArGeAsSeBrKrSbTeIXeBiRn")
# Å. Metals touch only by a bond; the others also as the sheets of graphite do.
_CONTACT_RADII = 1.25 * covalent_radii
_CONTACT_RADII[_NON_METALS] = vdw_radii[_NON_METALS] + 0.15
_CONTACT_RADII[0] = 1.5


class Contact(enum.Enum):
    TOUCHING = enum.auto()
    OVERLAPPING = enum.auto()
    UNCLEAR = enum.auto()


def contact_between(atoms: Atoms, axis: int, upper: np.ndarray) -> Contact:
    """How the two pieces would meet if the `upper` atoms moved down by the cell vector."""
    from scipy.spatial import cKDTree  # slow to import

    basis = SlabBasis(atoms)
    sites = basis.sites(atoms.positions - np.outer(upper, atoms.cell[axis]), np.zeros(len(atoms)))
    gap = np.ptp(sites[:, 2]) - np.ptp(sites[upper, 2]) - np.ptp(sites[~upper, 2])
    own, across = np.full((2, len(atoms)), np.inf)  # from each atom to the nearest in each piece
    partners = np.arange(len(atoms))
    for piece in (upper, ~upper):
        places, origins = basis.lattice.surroundings(sites[piece], FURTHEST_CONTACT)
        tree, reach = cKDTree(places), {"distance_upper_bound": FURTHEST_CONTACT}
        own[piece] = tree.query(sites[piece, :3], 2, **reach)[0][:, 1]
        across[~piece], found = tree.query(sites[~piece, :3], **reach)
        partners[~piece] = np.flatnonzero(piece)[origins.take(found, mode="clip")]

    pairs = np.array([atoms.numbers, atoms.numbers[partners]])
    spacing = np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else 0.0
    touching = across <= np.maximum(_CONTACT_RADII[pairs].sum(axis=0), 1.2 * spacing)
    # Too close: closer than atoms of these kinds are within the pieces, and than any bond.
    kinds = np.unique(atoms.arrays.get("type", atoms.numbers), return_inverse=True)[1]
    least = np.full(kinds.max() + 1, np.inf)
    np.minimum.at(least, kinds, own)
    shortest = np.where(np.isin(pairs, _NON_METALS).any(axis=0), 0.65, 0.85)
    is_known = pairs.all(axis=0)
    squeezed = touching & (across < 0.85 * np.minimum(least[kinds], least[kinds[partners]]))
    squeezed &= ~is_known | (across < shortest * covalent_radii[pairs].sum(axis=0))
    if squeezed.any():
        are_many = (squeezed & is_known).sum() >= touching.sum() / 4
        return Contact.OVERLAPPING if are_many else Contact.UNCLEAR
    return Contact.TOUCHING if touching.any() or gap < _ONE_LAYER else Contact.UNCLEAR
