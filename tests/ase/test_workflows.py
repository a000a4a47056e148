"""ASE's own machinery, run on rock salt, each to a physical result."""

import math

import ase.db
import ase.io
import numpy as np
import pytest
from ase import Atom, Atoms, units
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator
from ase.constraints import FixAtoms, FixedLine
from ase.filters import FrechetCellFilter
from ase.io.jsonio import decode, encode
from ase.md.langevin import Langevin
from ase.md.nptberendsen import Inhomogeneous_NPTBerendsen
from ase.md.verlet import VelocityVerlet
from ase.mep import NEB
from ase.optimize import BFGS, FIRE
from ase.phonons import Phonons
from ase.vibrations import Infrared, Vibrations
from scipy.optimize import minimize_scalar

from ase_mmm2d import MMM2DCalculator
from examples import salt
from examples.common import heat

from ..ewald import COULOMB, ewald
from ..systems import SLAB, attach, chessboard, random_slab
from ..terms.plain_sum import born_mayer_huggins, plain_sum

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def short_range_energy(atoms):
    parameters = {tuple(sorted(pair)): values for pair, values in salt.PARAMETERS.items()}
    return plain_sum(atoms, born_mayer_huggins, parameters, 7.0, "force")[0].sum()


def salt_slab(method, repeat=(2, 2, 1), **options):
    atoms = salt.slab(repeat)
    atoms.calc = salt.calculator(method=method, **options)
    return atoms


def test_nve_conserves_energy_to_second_order_in_the_time_step(method):
    def spread(femtoseconds):
        atoms = salt_slab(method)
        heat(atoms, 600)
        steps = VelocityVerlet(atoms, femtoseconds * units.fs).irun(int(200 / femtoseconds))
        return np.ptp([atoms.get_total_energy() for _ in steps]) / len(atoms)

    assert 3.5 * spread(1) < spread(2) < min(4.5 * spread(1), 5e-5)


def test_langevin_reaches_its_temperature(method):
    atoms = salt_slab(method, (2, 2, 2))
    options = {"friction": 0.02 / units.fs, "fixcm": False, "rng": np.random.default_rng(0)}
    dynamics = Langevin(atoms, 5 * units.fs, temperature_K=400, **options)
    temperatures = [atoms.get_temperature() for _ in dynamics.irun(500)]
    assert np.mean(temperatures[100:]) == pytest.approx(400, rel=0.07)


def monolayer_spacing():
    """Where the Madelung energy and the short-range one are least together."""

    def energy(spacing):
        atoms = chessboard(2, spacing)
        atoms.numbers, atoms.cell[2, 2] = np.where(atoms.get_initial_charges() > 0, 11, 17), 20
        return short_range_energy(atoms) - 2 * 1.6155426267 * COULOMB / spacing

    return minimize_scalar(energy, bounds=(2.4, 3), options={"xatol": 1e-7}).x


def monolayer(method, side=4, spacing=2.82):
    atoms = chessboard(side, spacing)
    atoms.numbers = np.where(atoms.get_initial_charges() > 0, 11, 17)
    atoms.center(vacuum=10, axis=2)
    atoms.calc = salt.calculator(method=method, tolerance=1e-8)
    return atoms


@pytest.mark.slow
def test_a_cell_filter_finds_the_monolayers_spacing(method):
    atoms = monolayer(method)
    atoms.set_cell(atoms.cell @ [[1, 0.03, 0], [0, 0.98, 0], [0, 0, 1]], scale_atoms=True)
    assert BFGS(FrechetCellFilter(atoms, mask=[1, 1, 0, 0, 0, 1]), logfile=None).run(1e-5, 100)
    side = 4 * monolayer_spacing()
    assert atoms.cell.cellpar() == pytest.approx([side, side, 20, 90, 90, 90], abs=1e-3)


@pytest.mark.slow
def test_a_barostat_in_the_plane_finds_it_too(method):
    atoms = monolayer(method)
    heat(atoms, 1)
    barostat = {"pressure_au": 0, "taup": 200 * units.fs, "compressibility_au": 0.3 / units.GPa}
    thermostat = {"temperature_K": 1, "taut": 50 * units.fs}
    Inhomogeneous_NPTBerendsen(atoms, 4 * units.fs, mask=(1, 1, 0), **barostat, **thermostat).run(
        250
    )
    side = 4 * monolayer_spacing()
    assert atoms.cell.lengths() == pytest.approx([side, side, 20], abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", [BFGS, FIRE])
def test_an_adsorbed_ion_finds_its_height_under_constraints(method, optimiser):
    atoms = salt_slab(method, allow_net_charge=True)
    under = max(
        (atom for atom in atoms if atom.symbol == "Cl"), key=lambda atom: atom.z
    ).position.copy()
    atoms.append(Atom("Na", under + np.array([0, 0, 3.2])))

    def energy(height):
        trial = Atoms(atoms, charges=np.where(atoms.numbers == 11, 1, -1))
        trial.positions[-1, 2] = under[2] + height
        return ewald(trial)[0].sum() + short_range_energy(trial)

    expected = minimize_scalar(energy, bounds=(2, 3.5), options={"xatol": 1e-4}).x
    atoms.set_constraint([FixAtoms(range(32)), FixedLine(32, (0, 0, 1))])
    assert optimiser(atoms, logfile=None).run(1e-4, 300)
    assert atoms.positions[-1] - under == pytest.approx([0, 0, expected], abs=1e-3)


@pytest.mark.parametrize("shared", [False, True])
def test_neb_finds_the_saddle_that_symmetry_gives(method, shared):
    """A cation hops between two anions of a frozen monolayer, over the middle."""

    def relaxed(x):
        atoms = monolayer(method) + Atom("Na", (x, 2.82 - x, 12.7))
        atoms.calc = salt.calculator(method=method, allow_net_charge=True)
        atoms.set_constraint([FixAtoms(range(16)), FixedLine(16, (0, 0, 1))])
        BFGS(atoms, logfile=None).run(1e-4)
        atoms.set_constraint(FixAtoms(range(16)))
        return atoms

    first, saddle, last = relaxed(0), relaxed(1.41), relaxed(2.82)
    images = [first, first.copy(), first.copy(), first.copy(), last]
    for image in images[1:-1]:
        image.calc = first.calc if shared else salt.calculator(method=method, allow_net_charge=True)
    band = NEB(images, climb=True, allow_shared_calculator=shared, method="improvedtangent")
    band.interpolate()
    assert FIRE(band, logfile=None).run(2e-3, 300)
    energies = [image.get_potential_energy() for image in images]
    assert max(energies) == pytest.approx(saddle.get_potential_energy(), abs=1e-4)
    assert max(energies) - energies[0] > 0.1


def test_vibration_and_infrared_intensity_of_a_molecule(method, tmp_path):
    atoms = Atoms("NaCl", [(0, 0, 9), (0, 0, 11.4)], cell=[400, 400, 20], pbc=SLAB)
    atoms.calc = salt.calculator(method=method, tolerance=1e-9)
    BFGS(atoms, logfile=None).run(1e-6)
    r, masses = atoms.get_distance(0, 1), atoms.get_masses()
    near = born_mayer_huggins(r + np.array([-1e-3, 0, 1e-3]), *salt.PARAMETERS["Na", "Cl"])
    stiffness = np.diff(near, 2)[0] / 1e-6 - 2 * COULOMB / r**3
    reduced = masses.prod() / masses.sum()
    quantum = units._hbar * units.J * units.s * math.sqrt(stiffness / reduced)
    for analysis in (Vibrations, Infrared):
        modes = analysis(atoms, name=str(tmp_path / analysis.__name__), delta=0.002)
        modes.run()
        assert modes.get_energies()[-1].real == pytest.approx(quantum, rel=1e-3)
    # A unit charge on each end: (e/√μ)², in (D/Å)²/amu.
    assert modes.intensities[-1] == pytest.approx(1 / reduced / units.Debye**2, rel=1e-3)


def test_phonons_of_a_monolayer(method, tmp_path):
    """The two optical modes in the plane meet at Γ, and the layer is stable."""
    spacing = monolayer_spacing()
    cell = [(spacing, spacing, 0), (-spacing, spacing, 0), (0, 0, 20)]
    atoms = Atoms("NaCl", [(0, 0, 10), (spacing, 0, 10)], cell=cell, pbc=SLAB)
    calculator = salt.calculator(method=method, tolerance=1e-9)
    phonons = Phonons(atoms, calculator, supercell=(5, 5, 1), delta=0.002, name=str(tmp_path / "p"))
    phonons.run()
    phonons.read(acoustic=True)
    gamma, edge = phonons.band_structure(np.array([(0, 0, 0), (0.4, 0, 0)]), verbose=False)

    atoms.calc = calculator
    atoms.positions[0, 0] += 1e-3
    stiffness, masses = -atoms.get_forces()[0, 0] / 1e-3, atoms.get_masses()
    optical = units._hbar * units.J * units.s * math.sqrt(stiffness * (1 / masses).sum())
    assert gamma[:3] == pytest.approx(0, abs=1e-4)
    assert gamma[3:5] == pytest.approx(optical, rel=1e-3)
    assert edge[2:].min() > 1e-3


def test_sum_with_lennard_jones(method):
    atoms = random_slab(apart=2.2)
    other = LennardJones(sigma=2, epsilon=0.01)
    energies, forces = ewald(atoms)
    atoms.calc = SumCalculator([MMM2DCalculator(method=method), other])
    assert atoms.get_forces() == pytest.approx(forces + other.get_forces(atoms), abs=1e-5)
    expected = energies + other.get_potential_energies(atoms)
    assert atoms.get_potential_energies() == pytest.approx(expected, abs=1e-5)
    expected = MMM2DCalculator().get_stress(atoms) + other.get_stress(atoms)
    assert atoms.get_stress() == pytest.approx(expected, abs=1e-7)


COMMON = {
    "allow_net_charge": True,
    "permittivity": 2.5,
    "exclusions": [(0, 1), (2, 3)],
    "exclusion_scales": [0.5, 0.0],
    "threads": 2,
}
EVERY_OPTION = [
    COMMON
    | {"tolerance": 1e-8, "method": "mesh", "charges": {"Na": 0.8, "Cl": -0.7}, "voltage": -1.5}
    | {"lower_wall": (-1.0, math.inf), "upper_wall": (10.0, math.inf)},
    COMMON
    | {"pairwise_error": 1e-7, "method": "mmm2d", "n_slices": 5, "external_field": 0.1}
    | {"charges": np.linspace(-1, 1.2, 24)},
    {"exclusions": [], "exclusion_scales": 0.5, "upper_wall": (10, 3)},
]


def _through_trajectory(atoms, folder):
    with ase.io.Trajectory(folder / "a.traj", "w", atoms) as trajectory:
        trajectory.write()
    stored = ase.io.read(folder / "a.traj")
    return stored, stored.calc.parameters


def _through_extxyz(atoms, folder):
    atoms.info["mmm2d"] = encode(atoms.calc.todict())  # the format has no place for them
    atoms.write(folder / "a.extxyz")
    stored = ase.io.read(folder / "a.extxyz")
    return stored, decode(stored.info["mmm2d"])


def _through_database(atoms, folder):
    database = ase.db.connect(folder / "a.db")
    row = database.get(database.write(atoms))
    return row.toatoms(), row.calculator_parameters


@pytest.mark.parametrize("options", EVERY_OPTION)
@pytest.mark.parametrize("through", [_through_trajectory, _through_extxyz, _through_database])
def test_stored_parameters_construct_an_equal_calculator(options, through, tmp_path):
    atoms = attach(random_slab(), **options)
    atoms.positions = atoms.positions.round(8)
    atoms.set_initial_charges(np.resize([1, -1], 24))
    stress, energy = atoms.get_stress(), atoms.get_potential_energy()
    stored, parameters = through(atoms, tmp_path)
    assert stored.get_potential_energy() == energy
    assert stored.get_stress() == pytest.approx(stress)
    stored.calc = MMM2DCalculator(**parameters)
    np.testing.assert_equal(stored.calc.todict(), atoms.calc.todict())
    assert stored.get_potential_energy() == energy


def test_a_new_option_reaches_the_results_of_ases_sums():
    atoms, calculator = random_slab(), MMM2DCalculator()
    atoms.calc = SumCalculator([SumCalculator([calculator])])
    before = atoms.get_forces()
    calculator.set(external_field=0.5)
    pushes = np.outer(atoms.get_initial_charges(), (0, 0, 0.5))
    assert atoms.get_forces() - before == pytest.approx(pushes, abs=1e-5)
