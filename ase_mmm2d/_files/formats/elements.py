"""Elements from names and masses. What is not clear becomes X, and a guess is said aloud."""

import re
from collections.abc import Callable

import numpy as np
from ase.data import atomic_masses, atomic_numbers

from ..._values.words import first_few

# In these, a name's first letter is the element: CA is a carbon, and a haem's NA a nitrogen.
_BIOLOGICAL = re.compile(
    r"[NC]?(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR"
    r"|TRP|TYR|VAL)[A-Z0-9]?|ACE|NME|NH2|HEM|[DR]?[ACGTU][35]?|ADE|CYT|GUA|THY|URA"
)
_IONS = {"SOD": "Na", "CLA": "Cl", "POT": "K", "CAL": "Ca", "CES": "Cs", "LIT": "Li", "BAR": "Ba"}
LIGHT_BOND, _LONGEST_BOND = 1.6, 1.95  # Å: among H, C, N and O, and from one of those to others
_SHELL = 0.7  # Å; what is nearer is no atom
_COMMON = "HCNOSPF"
_RARE_BESIDE_IONS = {"W", "U", "V", "Y", "B"}  # in files, mostly coarse beads or placeholders
_Key = tuple[str, str, bool]  # name, residue, and whether the atom is alone in it


def symbol_number(word: str) -> int:
    """Of a column that is meant to hold elements, in any case and perhaps with a charge; or 0."""
    return atomic_numbers.get(word.strip().rstrip("+-0123456789").capitalize(), 0)


def _letters(name: str) -> str:
    match = re.match(r"\d*([A-Za-z]+)", name)
    return match[1] if match else ""


def _is_ambiguous(letters: str) -> bool:
    """CA, Cd and NA may be metals, or a carbon and a nitrogen with a second letter."""
    return len(letters) == 2 and letters[0] in "HCNO" and bool(symbol_number(letters))


def _from_name(
    name: str, residue: str, is_alone: bool, nearest: float = np.inf
) -> tuple[int, bool]:
    """The atomic number or 0, and whether that is only a guess.

    `nearest` is how far such atoms typically are from the next, if the name is ambiguous.
    """
    letters = _letters(name)
    whole = symbol_number(_IONS.get(letters, letters))
    first = letters[:1].upper()
    if not letters or (letters in _RARE_BESIDE_IONS and is_alone and residue):
        return 0, False
    if _BIOLOGICAL.fullmatch(residue) and not is_alone and first in "HCNOSP":
        return atomic_numbers[first], False
    if _is_ambiguous(letters) and letters != "Cl":
        in_a_molecule = bool(residue) and not is_alone and letters.isupper()
        if nearest < (_LONGEST_BOND if in_a_molecule and letters != "CL" else LIGHT_BOND):
            return atomic_numbers[first], True
    if whole and (
        letters == letters.capitalize()
        or (is_alone and residue)
        or (letters.isupper() and (first not in _COMMON or letters in ("NA", "CL", "SI", "FE")))
    ):
        return whole, False
    if whole or first not in _COMMON:  # CA may be either, and MW is neither
        return 0, False
    return atomic_numbers[first], letters.upper() not in ("OW", "HW", "OH")


def _typical_distances(keys: list[_Key], positions: np.ndarray) -> dict[_Key, float]:
    """From the atoms of each ambiguous name to their nearest neighbours."""
    places: dict[_Key, list[int]] = {
        key: [] for key in set(keys) if _is_ambiguous(_letters(key[0]))
    }
    if not places or not np.isfinite(positions).all():
        return {}
    from scipy.spatial import cKDTree  # slow to import

    for atom, key in enumerate(keys):
        if key in places:
            places[key].append(atom)
    tree, typical = cKDTree(positions), {}
    for key, atoms in places.items():
        distances = tree.query(positions[atoms[:200]], 4)[0]
        typical[key] = float(np.median(np.where(distances > _SHELL, distances, 1e9).min(axis=1)))
    return typical


def ions_by_charge(names: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The metal that each name spells if its atom has a cation's charge, and else 0."""
    kinds, of_atoms = np.unique(names, return_inverse=True)
    letters = [_letters(str(name)) for name in kinds]
    numbers = np.array([symbol_number(it) if _is_ambiguous(it) else 0 for it in letters], int)
    return np.where(charges >= 0.75, numbers[of_atoms], 0)


def from_names(
    names: np.ndarray,
    say: Callable[[str], None],
    positions: np.ndarray | None = None,
    residues: np.ndarray | None = None,
    molecules: np.ndarray | None = None,
) -> np.ndarray:
    residues = np.full(len(names), "") if residues is None else residues
    alone = (
        np.zeros(len(names), bool) if molecules is None else np.bincount(molecules)[molecules] == 1
    )
    keys = list(zip(names.tolist(), residues.tolist(), alone.tolist(), strict=True))
    nearest = {} if positions is None else _typical_distances(keys, positions)
    found = {key: _from_name(*key, nearest.get(key, np.inf)) for key in dict.fromkeys(keys)}
    if guessed := sorted({name for (name, *_), (_, is_guess) in found.items() if is_guess}):
        say(
            f"the elements of {first_few(guessed, 12)} were "
            "guessed from their first letters. If that is wrong, give charges by name, and "
            "masses with a topology or atoms.set_masses."
        )
    return np.array([found[key][0] for key in keys], dtype=int)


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
