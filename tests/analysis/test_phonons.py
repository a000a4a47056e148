"""Phonons from a small supercell, against ASE's own at the wave vectors that fit a long one."""

import warnings

import numpy as np
import pytest
from ase import Atoms, units
from ase.dft.kpoints import BandPath
from ase.optimize import BFGS
from ase.phonons import Phonons

from ase_mmm2d import SlabError, phonon_band_structure, repeat_slab, terms
from examples import salt

from ..systems import SLAB, attach

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def relaxed(atoms):
    BFGS(atoms, logfile=None).run(1e-6)
    return atoms


def bilayer(cutoff=7.0, **options):
    side = 5.4 / np.sqrt(2)
    places = [(0, 0, 0), (side / 2, side / 2, 0), (side / 2, side / 2, 2.7), (0, 0, 2.7)]
    atoms = Atoms("NaClNaCl", places, cell=[side, side, 20], pbc=SLAB)
    atoms.calc = salt.calculator(cutoff, tolerance=1e-9, **options)
    return relaxed(atoms)


def honeycomb():
    """Buckled, with bonds and exclusions across the cell's edge once it is repeated."""
    cell = np.array([[4.6, 0, 0], [-2.3, 2.3 * np.sqrt(3), 0], [0, 0, 20]])
    atoms = Atoms("NaCl", [(0, 0, 0), np.array([1, 2, 0]) @ cell / 3 + (0, 0, 0.6)], cell=cell)
    atoms.pbc = SLAB
    atoms.calc = salt.calculator(tolerance=1e-9, permittivity=1.3)
    return atoms


def molecules():
    """Dipoles that are bonded across the cell's edge, with a calculator that names atoms."""
    atoms = Atoms("NaCl", [(3.9, 0, 0), (0.6, 0.5, 1.5)], cell=[4.2, 4.6, 20], pbc=SLAB)
    parts = [salt.short_range(), terms.HarmonicBonds([(0, 1)], 5.0, 1.8)]
    return attach(
        atoms, charges=[0.7, -0.7], exclusions=[(0, 1)], short_range=parts, tolerance=1e-9
    )


def phonons_of(atoms, repeats, folder, **options):
    supercell = np.ones(3, dtype=int)
    supercell[atoms.pbc] = repeats
    calculator = repeat_slab(atoms, repeats).calc
    phonons = Phonons(
        atoms,
        calculator,
        supercell=tuple(supercell),
        delta=1e-3,
        name=folder / str(repeats),
        **options,
    )
    phonons.run()
    phonons.read(acoustic=False)
    return phonons


def turned(atoms, roll):
    """With the open axis elsewhere in the cell, and a plane that is no Cartesian one."""
    calculator = atoms.calc
    atoms = Atoms(atoms.numbers, atoms.positions, cell=np.roll(atoms.cell, roll, axis=0))
    atoms.pbc = np.roll(SLAB, roll)
    atoms.rotate(40, (1, 2, 3), rotate_cell=True)
    atoms.calc = calculator
    return atoms


@pytest.mark.parametrize(
    ("make", "roll", "small", "is_centred"),
    [
        (bilayer, 0, (5, 5), False),
        (bilayer, 1, (6, 5), True),
        (honeycomb, 0, (5, 5), True),
        (honeycomb, 2, (6, 6), False),
        (molecules, 0, (5, 5), False),
    ],
)
def test_a_small_supercell_gives_what_a_long_one_does(make, roll, small, is_centred, tmp_path):
    atoms = turned(make(), roll) if roll else make()
    points = np.zeros((8, 3))
    points[:, atoms.pbc] = np.column_stack(([1, 2, 3, 5, 9, 12, 1, 7], [0] * 6 + [8, 8])) / 24
    path = BandPath(atoms.cell, points)
    exact = phonons_of(atoms, (24, 3), tmp_path).band_structure(points, verbose=False)
    phonons = phonons_of(atoms, small, tmp_path, center_refcell=is_centred)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = phonon_band_structure(phonons, path).energies[0]
    assert found / units.invcm == pytest.approx(exact / units.invcm, abs=0.1)
    plain = phonons.band_structure(points, verbose=False)
    assert np.abs(plain - exact).max() > units.invcm


def test_at_gamma_nothing_is_split_and_three_modes_are_free(tmp_path):
    atoms = bilayer()
    phonons = phonons_of(atoms, (5, 5), tmp_path)
    bands = phonon_band_structure(phonons, atoms.cell.bandpath("GXMG", 30, pbc=atoms.pbc))
    at_gamma = bands.energies[0, 0] / units.invcm
    assert at_gamma[:3] == pytest.approx(0, abs=0.1)
    own = phonons.band_structure(np.zeros((1, 3)), verbose=False)[0] / units.invcm
    assert at_gamma[3:] == pytest.approx(own[3:], abs=1e-3)


def test_a_supercell_within_the_cutoff_is_named(tmp_path):
    atoms = bilayer()
    with pytest.warns(UserWarning, match="supercell is too small"):
        phonon_band_structure(phonons_of(atoms, (2, 2), tmp_path), atoms.cell.bandpath(pbc=SLAB))


def test_refusals(tmp_path):
    atoms = bilayer()
    phonons, path = phonons_of(atoms, (2, 2), tmp_path), atoms.cell.bandpath(pbc=SLAB)
    with pytest.raises(SlabError, match="no force constants"):
        phonon_band_structure(Phonons(atoms, atoms.calc, name=tmp_path / "none"), path)
    with pytest.raises(SlabError, match="another cell"):
        phonon_band_structure(phonons, atoms.repeat((2, 1, 1)).cell.bandpath(pbc=SLAB))
    phonons.calc.set(lower_wall=(-3, np.inf))
    with pytest.raises(SlabError, match="image walls"):
        phonon_band_structure(phonons, path)
    phonons.calc.set(equilibrate=True, hardness=20.0)
    with pytest.raises(SlabError, match="equilibrate"):
        phonon_band_structure(phonons, path)
