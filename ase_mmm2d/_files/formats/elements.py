"""Elements from names and masses. An element gives a mass, so what is not clear becomes X."""

import itertools
import re
from typing import NamedTuple

import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

# In these, a name's first letter is the element: CA is a carbon, and a haem's NA a nitrogen.
_BIOLOGICAL = re.compile(
    r"[NC]?(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR"
    r"|TRP|TYR|VAL)[A-Z0-9]?|ACE|NME|NH2|HEM|[DR]?[ACGTU][35]?|ADE|CYT|GUA|THY|URA"
)
_IONS = {"SOD": "Na", "CLA": "Cl", "POT": "K", "CAL": "Ca", "CES": "Cs", "LIT": "Li", "BAR": "Ba"}
# As names, these are far more often a force field's: AT, HO, OS, NP, CM, SG and so on.
_RARE = {"Tc", "Pm", "Ho", "Os", *chemical_symbols[84:]} - {"Th", "U"}
_BEADS = {"W", "U", "V", "Y", "B"}  # alone in a residue, mostly coarse beads or placeholders
_USUAL = {"NA", "CL", "SI", "FE", "PT", "PD", "CU", "NI"}  # though they begin as light atoms do
LIGHT_BOND = 1.6  # Å, among H, C, N and O
_METAL_BOND = 1.45  # Å; the shortest, to a hydrogen
_LONGEST_BOND = 1.95  # Å, from one of those to others
# The ranges in which each has its nearest neighbour, in Å. Sulfur's leave out silicon's, as in ST.
_BOND_LENGTHS: dict[str, list[tuple[float, float]]] = {
    "H": [(0, LIGHT_BOND)],
    "C": [(0, LIGHT_BOND)],
    "N": [(0, LIGHT_BOND)],
    "O": [(0, 2.5)],
    "F": [(0, 1.7)],
    "P": [(0, 1.9)],
    "S": [(0, 1.52), (1.72, 1.84)],
}
_SHELL = 0.7  # Å; what is nearer is no atom
_BEAD_SPACING = 2.6  # Å; C, N, P and S have a neighbour within this, and coarse beads have none
_SAMPLED = 25  # atoms of each name


class _Site(NamedTuple):
    """What the atoms of one name in one kind of residue have in common."""

    name: str
    residue: str
    is_alone: bool  # in its residue
    distances: np.ndarray  # to the four nearest atoms, as medians


def symbol_number(word: str) -> int:
    """The atomic number of a symbol, in any case and perhaps with a charge; 0 if it is none."""
    return atomic_numbers.get(word.strip().rstrip("+-0123456789").capitalize(), 0)


def letters_of(name: str) -> str:
    match = re.match(r"\d*([A-Za-z]+)", name)
    return match[1] if match else ""


def _is_ambiguous(letters: str) -> bool:
    """CA, Cd and NA may be metals, or a carbon and a nitrogen with a second letter."""
    return len(letters) == 2 and letters[0] in "HCNO" and bool(symbol_number(letters))


def _by_first_letter(site: _Site, letters: str) -> str:
    """The light element with which the name begins, if the atom is bonded as that one is."""
    first, nearest = letters[0].upper(), site.distances[0]
    if letters.upper() in ("OW", "HW"):
        return first
    if _BIOLOGICAL.fullmatch(site.residue) and not site.is_alone and first in "HCNOSP":
        return first if nearest < _BEAD_SPACING else ""
    # These others have bonds as short as the light element's.
    if re.match("SI|SE|FE|PT|PD", letters.upper()) or (
        letters.upper()[:2] == "CL" and nearest > 1.35
    ):
        return ""
    is_bonded = any(low < nearest < high for low, high in _BOND_LENGTHS.get(first, ()))
    return first if is_bonded else ""


def _by_whole_name(site: _Site, letters: str, are_symbols: bool) -> str:
    """The element that the name spells, if nothing speaks against it."""
    symbol, nearest = _IONS.get(letters, letters).capitalize(), site.distances[0]
    if symbol not in atomic_numbers or (letters in _BEADS and site.is_alone):
        return ""
    if symbol in "CNPS" and site.residue and site.name != symbol:
        return symbol if nearest < _BEAD_SPACING else ""
    if are_symbols or len(symbol) == 1:
        return symbol
    is_clear = (
        letters in (symbol, *_USUAL)
        or (site.is_alone and not _BIOLOGICAL.fullmatch(site.residue))
        or (letters.isupper() and letters[0] not in _BOND_LENGTHS)
    )
    least = LIGHT_BOND if _is_ambiguous(letters) and symbol != "Cl" else 1.25
    return symbol if is_clear and symbol not in _RARE and nearest > least else ""


def _symbol(site: _Site, are_symbols: bool) -> str:
    if not (letters := letters_of(site.name)):
        return "X"
    whole = _by_whole_name(site, letters, are_symbols)
    if letters == whole:
        # Ca or Ho with a bond that no metal has: the spelling and the distance disagree.
        is_bonded = _is_ambiguous(letters) and whole != "Cl" and site.distances[0] < _METAL_BOND
        return "X" if is_bonded else whole
    return _by_first_letter(site, letters) or whole or "X"


def _may_hide_hydrogens(site: _Site, has_hydrogens: bool) -> bool:
    """A carbon that lacks bonds may be a united atom, such as CH₂, which weighs more."""
    if site.name == "C" or (letters_of(site.name) == "C" and not site.residue):
        return False
    nearest, *_, fourth = site.distances
    is_saturated = fourth < _LONGEST_BOND or site.distances[:3].mean() < 1.46
    return not is_saturated and nearest > (1.41 if has_hydrogens else 1.27)


def _distances(positions: np.ndarray, cell: np.ndarray | None, chosen: list[int]) -> np.ndarray:
    """The distances from each chosen atom to its four nearest, also across the cell's border."""
    from scipy.spatial import cKDTree  # slow to import

    vectors = np.zeros((0, 3)) if cell is None else cell[cell.any(axis=1)]
    tree, found = cKDTree(positions), np.full((len(chosen), 4), 2 * _BEAD_SPACING)
    for steps in itertools.product((-1, 0, 1), repeat=len(vectors)):
        places = positions[chosen] + np.array(steps) @ vectors
        near = tree.query(places, 8, distance_upper_bound=2 * _BEAD_SPACING)[0]
        found = np.sort(np.hstack((found, np.where(near > _SHELL, near, np.inf))))[:, :4]
    return found


def from_names(
    names: np.ndarray,
    positions: np.ndarray,
    cell: np.ndarray | None = None,
    residues: np.ndarray | None = None,
    molecules: np.ndarray | None = None,
) -> np.ndarray:
    """Atomic numbers, where a name and the distances to the atom's neighbours agree on one."""
    residues = np.full(len(names), "") if residues is None else residues
    alone = (
        np.zeros(len(names), bool) if molecules is None else np.bincount(molecules)[molecules] == 1
    )
    keys = list(zip(names.tolist(), residues.tolist(), alone.tolist(), strict=True))
    samples: dict[tuple[str, str, bool], list[int]] = {}
    for atom, key in enumerate(keys):
        if len(sample := samples.setdefault(key, [])) < _SAMPLED:
            sample.append(atom)
    rows = iter(_distances(positions, cell, [*itertools.chain(*samples.values())]))
    sites = [
        _Site(*key, np.median([next(rows) for _ in sample], 0)) for key, sample in samples.items()
    ]
    # A file that spells every name as an element means those, even the rare ones.
    are_symbols = all(letters_of(site.name) in atomic_numbers for site in sites)
    symbols = [_symbol(site, are_symbols) for site in sites]
    carbons = {n: site for n, site in enumerate(sites) if symbols[n] == "C"}
    has_hydrogens = any(site.distances[0] < 1.12 for site in carbons.values())
    for n, site in carbons.items():
        symbols[n] = "X" if _may_hide_hydrogens(site, has_hydrogens) else "C"
    for n, (site, (atom, *_)) in enumerate(zip(sites, samples.values(), strict=True)):
        # A site or a shell follows its atom closely, and may be named after it, as OM is.
        earlier = np.linalg.norm(positions[max(0, atom - 8) : atom] - positions[atom], axis=1)
        if site.name != symbols[n] and earlier.min(initial=np.inf) < _SHELL:
            symbols[n] = "X"
    numbers = {key: atomic_numbers[symbol] for key, symbol in zip(samples, symbols, strict=True)}
    return np.array([numbers[key] for key in keys], dtype=int)


def ions_by_charge(names: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The metal that each name spells if its atom has a cation's charge, and else 0."""
    kinds, of_atoms = np.unique(names, return_inverse=True)
    letters = [letters_of(str(name)) for name in kinds]
    metals = ("Ca", "Cd", "Ce", "Co", "Cr", "Cs", "Hf", "Hg", "Nb", "Nd")
    numbers = np.array(
        [symbol_number(word) * (word.capitalize() in metals) for word in letters], int
    )
    return np.where(charges >= 0.75, numbers[of_atoms], 0)


def from_masses(masses: np.ndarray) -> np.ndarray:
    """The one element that has each mass, to the digits given; CH₂ is not nitrogen."""
    values, inverse = np.unique(masses, return_inverse=True)
    known = atomic_masses[1:93]
    numbers = np.zeros(len(values), dtype=int)
    for n, mass in enumerate(values[:1000]):
        fits = np.abs(known - mass) <= 0.011 + 1e-4 * known
        for digits in (1, 0):
            if not fits.any() and mass == round(mass, digits):
                fits = np.abs(known - mass) <= 0.5001 * 10.0**-digits
        numbers[n] = fits.argmax() + 1 if fits.sum() == 1 else 0
    if not numbers[values != 1].any():  # a mass of 1 alone is a reduced unit
        numbers[:] = 0
    return numbers[inverse]
