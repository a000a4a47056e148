"""Phonons from a small supercell, against ASE's own at the wave vectors that fit a long one."""

import warnings

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import fcc111
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixCartesian, FixCom, FixedLine, FixedPlane, Hookean
from ase.dft.kpoints import BandPath
from ase.optimize import BFGS
from ase.phonons import Phonons

from ase_mmm2d import RigidBonds, RigidPlate, SlabError, phonon_band_structure, repeat_slab, terms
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


@pytest.mark.slow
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
    assert at_gamma[:3] == pytest.approx(0, abs=1e-3)
    own = phonons.band_structure(np.zeros((1, 3)), verbose=False)[0] / units.invcm
    assert at_gamma[3:] == pytest.approx(own[3:], abs=1e-3)


WAVES = np.array([(0, 0, 0), (1, 0, 0), (5, 0, 0), (2, 4, 0)]) / 12  # they fit 12 × 3 cells
TOP = [2, 3]


def wavenumbers(atoms, repeats=(5, 5), calculator=None, moving=None, waves=WAVES):
    phonons = Phonons(
        atoms, calculator or repeat_slab(atoms, repeats).calc, supercell=(*repeats, 1)
    )
    if moving:
        phonons.set_atoms(moving)
    return phonon_band_structure(phonons, BandPath(atoms.cell, waves)).energies[0] / units.invcm


def by_frozen_waves(atoms, free, calculator=None):
    """From the forces in a long supercell whose atoms are displaced by a cosine and by a sine.

    `free` lists pairs of an atom and a direction.
    """
    big, cells = repeat_slab(atoms, (12, 3)), np.indices((12, 3, 1)).reshape(3, -1).T
    big.set_constraint()
    modes = np.zeros((len(free), len(atoms), 3))
    for mode, (atom, direction) in zip(modes, free, strict=True):
        mode[atom] = direction / np.linalg.norm(direction) / np.sqrt(atoms.get_masses()[atom])

    def response(pattern):
        forces = []
        for step in (-1e-3, 1e-3):
            moved = big.copy()
            moved.positions += step * pattern.reshape(-1, 3)
            forces.append((calculator or big.calc).get_forces(moved))
        return (forces[0] - forces[1]).ravel() / 2e-3

    squares = []
    for wave in WAVES:
        patterns = np.einsum("n,mac->mnac", np.exp(2j * np.pi * cells @ wave) / 6, modes)
        columns = [response(it.real) + 1j * response(it.imag) for it in patterns]
        squares.append(
            np.linalg.eigvalsh(patterns.reshape(len(free), -1).conj() @ np.array(columns).T)
        )
    quantum = units._hbar * 1e10 / np.sqrt(units._e * units._amu) / units.invcm
    return quantum * np.sign(squares) * np.sqrt(np.abs(squares))


def wholly(indices):
    return [(atom, axis) for atom in indices for axis in np.eye(3)]


X, Y, Z = np.eye(3)


@pytest.mark.parametrize(
    ("constraints", "moving", "free"),
    [
        ([], TOP, wholly(TOP)),
        ([FixAtoms([0, 1])], None, wholly(TOP)),
        ([FixAtoms([0]), FixCom()], [0, 3, 2], wholly(TOP)),
        ([RigidPlate([0, 1])], None, wholly(TOP)),
        ([FixAtoms([0, 1]), FixedLine(2, (1, 2, 2))], None, [(2, X + 2 * Y + 2 * Z), *wholly([3])]),
        ([FixedPlane(3, (1, 1, 0)), FixCartesian(3, (0, 0, 1))], TOP, [*wholly([2]), (3, X - Y)]),
    ],
)
def test_a_layer_on_a_base_that_does_not_move(constraints, moving, free):
    atoms = bilayer()
    expected = by_frozen_waves(atoms, free)
    atoms.set_constraint(constraints)
    assert wavenumbers(atoms, moving=moving) == pytest.approx(expected, abs=0.02)


class Trough(Calculator):
    """A spring to the height zero, for so many atoms or for any number."""

    implemented_properties = ("energy", "forces")

    def __init__(self, count=None):
        super().__init__()
        self.count = count

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        heights = atoms.positions[:, 2].reshape(self.count or -1)
        self.results = {"energy": 0.1 * heights @ heights, "forces": -0.2 * np.outer(heights, Z)}


@pytest.mark.parametrize(
    ("holder", "zeros"),
    [
        (terms.LennardJones93Wall(-2.6, "lower", 0.3, 3.0, 9.0), 2),
        (terms.Restraints([0], [(0, 0, 0)], (0.4, 0.0, 0.002)), 1),
        (terms.ConstantForce([0], (0, 0, 0.1)), 3),
        (Trough(), 2),
    ],
)
def test_what_holds_a_layer_from_outside_leaves_its_other_directions_free(holder, zeros):
    atoms = bilayer()
    atoms.calc.set(short_range=[salt.short_range(), holder])
    found, expected = wavenumbers(atoms), by_frozen_waves(atoms, wholly(range(4)))
    assert found[0, :zeros] == pytest.approx(0, abs=2e-3)
    assert found.ravel()[zeros:] == pytest.approx(expected.ravel()[zeros:], abs=0.02)


def test_a_constraint_that_is_a_spring_counts_as_one():
    atoms = bilayer()
    calculator = repeat_slab(atoms, (5, 5)).calc
    spring = terms.HarmonicWall(-1.0, "upper", {"Na": 0.5})
    held = attach(atoms.copy(), charges=salt.CHARGES, short_range=[salt.short_range(), spring])
    atoms.set_constraint([Hookean(n, (0, 0, 1, 1.0), 0.5) for n in (0, 2)])
    assert wavenumbers(atoms, calculator=calculator) == pytest.approx(wavenumbers(held), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"cutoff": 4.0}, {"method": "standard", "symmetrize": 0}])
def test_neither_another_models_cache_nor_the_options_of_read_matter(options, tmp_path):
    atoms, other = bilayer(), bilayer(permittivity=1.1)
    for it in (other, atoms):
        phonons = Phonons(atoms, it.calc, supercell=(2, 2, 1), name=tmp_path)
        phonons.run()
    phonons.read(**options)
    before = phonons.band_structure(WAVES, verbose=False), atoms.calc.todict()
    found = phonon_band_structure(phonons, BandPath(atoms.cell, WAVES)).energies[0] / units.invcm
    assert found == pytest.approx(wavenumbers(atoms), abs=1e-3)
    assert np.array_equal(before[0], phonons.band_structure(WAVES, verbose=False))
    assert str(before[1]) == str(atoms.calc.todict())


@pytest.mark.parametrize("make", [bilayer, molecules])
@pytest.mark.parametrize("repeats", [(1, 1), (2, 3)])
def test_any_supercell_and_tolerance_will_do(make, repeats):
    atoms = make()
    expected = by_frozen_waves(atoms, wholly(range(len(atoms))))
    atoms.calc.set(tolerance=1e-3)
    assert wavenumbers(atoms, repeats).ravel()[3:] == pytest.approx(expected.ravel()[3:], abs=0.1)


def test_a_tail_stands_for_the_whole_potential():
    atoms = fcc111("Ar", (1, 1, 2), a=5.25)
    argon = {"Ar": (0.0104, 3.4)}
    short, whole = (
        attach(atoms.copy(), charges={"Ar": 0}, short_range=it, tolerance=1e-9)
        for it in (terms.LennardJones(argon, 7, tail=True), terms.LennardJones(argon, 50, "force"))
    )
    expected = by_frozen_waves(whole, wholly([0, 1]))
    assert wavenumbers(short)[1:] == pytest.approx(expected[1:], abs=0.05)


@pytest.mark.parametrize("size", [1, 3, 4])
def test_another_calculator_gets_a_larger_supercell_if_it_needs_one(size):
    atoms = attach(fcc111("Cu", (1, 1, 1), a=3.4, vacuum=8), charges={"Cu": 0}, short_range=[EMT()])
    waves = np.array([(0, 0, 0), (1, 0, 0), (3, 2, 0)]) / 7
    expected = wavenumbers(atoms, (7, 7), waves=waves)
    assert wavenumbers(atoms, (size, size), waves=waves) == pytest.approx(expected, abs=0.1)


def test_a_supercell_that_is_too_small_and_cannot_grow_is_refused_with_one_that_will_do():
    atoms = bilayer()
    atoms.calc.set(short_range=[salt.short_range(), Trough()])
    expected = wavenumbers(atoms)
    atoms.calc.set(short_range=[salt.short_range(), Trough(4 * 2 * 2)])
    with pytest.raises(SlabError, match=r"too small.* supercell=\(6, 6, 1\)"):
        wavenumbers(atoms, (2, 2))
    for repeats, rows in (((6, 6), [0, 1, 2, 3]), ((12, 1), [0, 1, 2]), ((1, 1), [0])):
        atoms.calc.set(short_range=[salt.short_range(), Trough(4 * np.prod(repeats))])
        assert wavenumbers(atoms, repeats, waves=WAVES[rows]) == pytest.approx(
            expected[rows], abs=0.02
        )


def test_models_that_are_no_crystal_of_free_atoms_are_refused():
    atoms = molecules()
    atoms.calc.set(charges={"Na": 0.7, "Cl": -0.7})
    with pytest.raises(SlabError, match="differ from cell to cell"):
        wavenumbers(atoms, calculator=atoms.calc)
    calculator = repeat_slab(atoms, (5, 5)).calc
    for constraint, cause in (
        (RigidBonds([(0, 1)]), "RigidBonds ties atom 0"),
        (Hookean(0, 1, 1.0, 0.5), "Hookean ties atom 0"),
        (FixAtoms([0, 1]), "are fixed"),
    ):
        atoms.set_constraint(constraint)
        with pytest.raises(SlabError, match=cause):
            wavenumbers(atoms, calculator=calculator)


def test_refusals(tmp_path):
    atoms = bilayer()
    phonons, path = phonons_of(atoms, (2, 2), tmp_path), atoms.cell.bandpath(pbc=SLAB)
    with pytest.raises(SlabError, match="charges are unknown"):
        phonon_band_structure(Phonons(atoms, EMT()), path)
    with pytest.raises(SlabError, match="another cell"):
        phonon_band_structure(phonons, atoms.repeat((2, 1, 1)).cell.bandpath(pbc=SLAB))
    phonons.calc.set(lower_wall=(-3, np.inf))
    with pytest.raises(SlabError, match="image walls"):
        phonon_band_structure(phonons, path)
    phonons.calc.set(equilibrate=True, hardness=20.0)
    with pytest.raises(SlabError, match="equilibrate"):
        phonon_band_structure(phonons, path)
