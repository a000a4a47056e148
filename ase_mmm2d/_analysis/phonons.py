"""Phonons of a polar sheet, with the long-range part of Coulomb taken out and put back."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms, units
from ase.dft.kpoints import BandPath
from ase.geometry import minkowski_reduce

from .._ase.calculator import MMM2DCalculator, options_of
from .._options.record import Options
from .._runtime.errors import SlabError
from .._slab.frame import Frame
from .._slab.slab import Slab
from .dynamical_matrix import SmoothCoulomb, WignerSeitzSum

if TYPE_CHECKING:
    from ase.phonons import Phonons
    from ase.spectrum.band_structure import BandStructure

_SPLIT = 3.2  # α times half the supercell's width; erfc of it is 6e-6
_QUANTUM = units._hbar * 1e10 / math.sqrt(units._e * units._amu)  # ħω in eV for ω² = 1 eV/Å²/u
_MOST_DOUBT = 1.0  # cm⁻¹


def phonon_band_structure(phonons: "Phonons", path: BandPath) -> "BandStructure":
    """ASE's `phonons.get_band_structure(path)`, with the LO–TO splitting of a 2D system.

    In a polar sheet the LO branch leaves the TO branch at Γ with a finite slope, which the force
    constants of no supercell can hold. This adds that part in closed form.

    Parameters
    ----------
    phonons : ase.phonons.Phonons
        After `run` and `read`, with an `MMM2DCalculator` of fixed charges.
    path : ase.dft.kpoints.BandPath
        As from `atoms.cell.bandpath(pbc=atoms.pbc)`.

    Returns
    -------
    ase.spectrum.band_structure.BandStructure
        Energies in eV, with imaginary ones as negative.

    Raises
    ------
    SlabError
        For responsive charges, image walls and virtual sites.

    Warns
    -----
    UserWarning
        If the short-range forces reach beyond the supercell.

    References
    ----------
    T. Sohier, M. Gibertini, M. Calandra, F. Mauri and N. Marzari, Nano Lett. 17, 3758 (2017).

    Examples
    --------
    >>> import tempfile
    >>> from ase import Atoms, units
    >>> from ase.phonons import Phonons
    >>> from ase_mmm2d import MMM2DCalculator, phonon_band_structure, terms
    >>> atoms = Atoms("NaCl", [(0, 0, 0), (2, 2, 0)], cell=[4, 4, 0], pbc=(True, True, False))
    >>> repulsion = terms.Buckingham({("Na", "Cl"): (1200, 0.32, 0)}, cutoff=5.0)
    >>> calculator = MMM2DCalculator(charges={"Na": 1, "Cl": -1}, short_range=[repulsion])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     phonons = Phonons(atoms, calculator, supercell=(5, 5, 1), name=folder)
    ...     phonons.run()
    ...     phonons.read()
    >>> bands = phonon_band_structure(phonons, atoms.cell.bandpath("GX", 20, pbc=atoms.pbc))
    >>> bands.energies.shape
    (1, 20, 6)
    """
    from ase.spectrum.band_structure import BandStructure

    constants = _force_constants(phonons)
    atoms, repeats = phonons.atoms, np.array(phonons.supercell)
    frame = Frame(atoms)
    _check_geometry(atoms, repeats, path)
    charges, unit = _charges(phonons)
    moving, pbc = np.asarray(phonons.indices), atoms.pbc
    # All in the slab's frame.
    vectors = (atoms.cell.array[pbc] @ frame.axes.T)[:, :2]
    places = atoms.positions[moving] @ frame.axes.T
    constants = constants.reshape(-1, len(moving), 3, len(moving), 3)
    constants = np.einsum("uv,navbw,xw->nabux", frame.axes, constants, frame.axes)
    cells = _cells(phonons)[:, pbc]

    wide = _reduced(repeats[pbc, None] * vectors)
    alpha = _SPLIT / (np.linalg.norm(wide[0]) / 2)
    smooth = SmoothCoulomb(_reduced(vectors), places, math.sqrt(unit) * charges[moving], alpha)
    reciprocal = 2 * np.pi * np.linalg.inv(vectors).T
    own_waves = (cells / repeats[pbc]) @ reciprocal
    phases = np.exp(-1j * cells @ vectors @ own_waves.T) / len(cells)
    constants -= np.tensordot(phases, [smooth.at(it) for it in own_waves], 1).real
    rest = WignerSeitzSum(constants, cells @ vectors, places[:, :2], wide)

    masses = atoms.get_masses()[moving]
    energies, doubt = [], 0.0
    for wave in np.asarray(path.kpts)[:, pbc] @ reciprocal:
        matrix = smooth.at(wave) + rest.at(wave)
        energies.append(_energies(matrix, masses))
        change = _energies(matrix - rest.of_the_edge(wave), masses) - energies[-1]
        doubt = max(doubt, float(np.abs(change).max()) / units.invcm)
    if doubt > _MOST_DOUBT:
        warnings.warn(
            f"The supercell is too small: the forces at its edge still move a frequency by "
            f"{doubt:.1f} cm⁻¹. Make it wider than twice the longest cutoff.",
            stacklevel=2,
        )
    return BandStructure(path, np.array(energies)[None])


def _force_constants(phonons: "Phonons") -> np.ndarray:
    """(cells, 3N, 3N). ASE has renamed its methods, and turned their arrays."""
    if not hasattr(phonons, "get_band_structure"):
        raise SlabError(f"phonon_band_structure takes ASE's Phonons, not {phonons!r:.60}.")
    try:
        if hasattr(phonons, "get_force_constants"):
            return np.moveaxis(phonons.get_force_constants(), 2, 0)
        return phonons.get_force_constant()
    except AssertionError:
        raise SlabError(
            "These Phonons have no force constants yet. Call phonons.run() and phonons.read()."
        ) from None


def _cells(phonons: "Phonons") -> np.ndarray:
    if hasattr(phonons, "get_lattice_vectors"):
        return phonons.get_lattice_vectors()
    return phonons.compute_lattice_vectors().T


def _check_geometry(atoms: Atoms, repeats: np.ndarray, path: BandPath) -> None:
    if repeats[~atoms.pbc] != 1:
        raise SlabError(
            f"The supercell {tuple(repeats.tolist())} repeats the slab along its open axis. Give 1 "
            "for that axis."
        )
    if not isinstance(path, BandPath):
        raise SlabError(
            f"path must be as from atoms.cell.bandpath(pbc=atoms.pbc), not {path!r:.60}."
        )
    ours, theirs = atoms.cell.array[atoms.pbc], path.cell.array[atoms.pbc]
    if not np.allclose(ours @ ours.T, theirs @ theirs.T, rtol=1e-3, atol=1e-3):
        raise SlabError(
            "The path belongs to another cell than the atoms'. Make it with "
            "atoms.cell.bandpath(pbc=atoms.pbc)."
        )


def _charges(phonons: "Phonons") -> tuple[np.ndarray, float]:
    """Those of one cell, and the unit of their energies in eV Å/e²."""
    if not isinstance(calculator := phonons.calc, MMM2DCalculator):
        raise SlabError(
            f"These Phonons have the calculator {type(calculator).__name__}, so the charges are "
            "unknown. Give them an MMM2DCalculator, with any other one in its short_range."
        )
    _check_model(options := options_of(calculator))
    found = Slab(options).charges(phonons.atoms * tuple(phonons.supercell))
    by_cell = found.sites[:, 3].reshape(-1, len(phonons.atoms))
    if np.ptp(by_cell, axis=0).max() > 1e-9:
        raise SlabError(
            "The charges differ from cell to cell of the supercell. Take its calculator from "
            "repeat_slab(atoms, (n, m))."
        )
    return by_cell[0], found.system.unit


def _check_model(options: Options) -> None:
    others = {
        "electrodes or equilibrate, which screen the field": options.responds,
        "image walls, which screen the field": options.image_walls,
        "virtual_sites, whose charges are not on the atoms": options.virtual_sites,
    }
    for cause, is_there in others.items():
        if is_there:
            raise SlabError(
                f"phonon_band_structure is for fixed charges in a uniform medium, and not for "
                f"{cause}. Use phonons.get_band_structure, which is exact at the wave vectors that "
                "fit the supercell, with a long supercell."
            )


def _reduced(vectors: np.ndarray) -> np.ndarray:
    """The shortest two that span the same lattice, the shorter first."""
    cell = np.pad(vectors, (0, 1))
    cell[2, 2] = 1.0
    reduced = np.asarray(minkowski_reduce(cell, (True, True, False))[0])[:2, :2]
    return reduced[np.linalg.norm(reduced, axis=1).argsort()]


def _energies(blocks: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """ħω in eV, from force constants (N, N, 3, 3)."""
    weighted = blocks / np.sqrt(np.outer(masses, masses))[..., None, None]
    matrix = weighted.swapaxes(1, 2).reshape(3 * len(masses), -1)
    squares = np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)
    return _QUANTUM * np.sign(squares) * np.sqrt(np.abs(squares))
