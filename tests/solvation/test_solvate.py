"""`solvate` fills the right room with the right liquid, and its atoms are ready to run."""

import pickle

import ase.io
import numpy as np
import pytest
from ase import units
from ase.build import fcc100, fcc111, fcc211, graphene
from ase.calculators.mixing import SumCalculator
from ase.calculators.singlepoint import SinglePointCalculator
from ase.md.langevin import Langevin
from ase.md.verlet import VelocityVerlet
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import (
    Electrode,
    MMM2DCalculator,
    RigidBonds,
    SlabDynamics,
    SlabError,
    repeat_slab,
    restore,
    solvate,
)
from ase_mmm2d._solvation import composition, settling
from benchmarks.solvation import pressure_and_density

WATER = 0.03336  # molecules in an Å³
SALT = {"Na": 1.0, "Cl": 1.0}


def assert_ready(atoms):
    """Nothing overlaps, the cell is neutral, and a run conserves its energy."""
    heavy = atoms[atoms.numbers != 1]
    first, second = neighbor_list("ij", heavy, 2.0)
    is_liquid = heavy.get_momenta().any(axis=1)
    assert not (is_liquid[first] | is_liquid[second]).any()
    assert abs(atoms.get_charges().sum()) < 1e-6
    assert atoms.get_temperature() == pytest.approx(298)
    before = atoms.get_total_energy()
    VelocityVerlet(atoms, 2 * units.fs).run(50)
    assert abs(atoms.get_total_energy() - before) < 0.02 * atoms.get_kinetic_energy()


def charged_sheet(charge):
    sheet = graphene(size=(5, 5, 1))
    sheet.set_initial_charges(np.full(len(sheet), charge / len(sheet)))
    return sheet


@pytest.mark.slow
def test_a_slit_keeps_its_promises():
    sheet = graphene(size=(9, 9, 1))
    atoms = solvate(sheet, 40, opposite=sheet, rng=0)
    (pressure, _), (density, _) = pressure_and_density(atoms, 80)
    assert abs(pressure) < 150
    assert density == pytest.approx(0.998, rel=0.01)  # NIST's value for SPC/E


@pytest.mark.slow
def test_a_slit_under_pressure_with_a_voltage(hasty_slits):
    metal = fcc111("Au", (6, 6, 1))
    atoms = solvate(metal, 24, opposite=metal, voltage=2.0, pressure=5000 * units.bar, rng=0)
    assert atoms.calc.get_electrode_potentials(atoms).tolist() == [0.0, 2.0]
    assert_ready(atoms)
    assert pressure_and_density(atoms, 8)[0, 0] == pytest.approx(5000, abs=900)


def test_a_free_film():
    atoms = solvate((15, 18), 14, ions=SALT, rng=0)
    counts = atoms.symbols.formula.count()
    assert counts["Na"] == counts["Cl"] == 2
    assert counts["O"] == pytest.approx(WATER * 15 * 18 * 14 - 2, abs=1)
    assert np.abs(atoms.get_momenta().sum(axis=0)).max() < 1e-9
    assert np.bincount(atoms.arrays["mol-id"]).tolist() == [0] + [1] * 4 + [3] * counts["O"]
    oxygens, hydrogens = atoms.positions[atoms.info["bonds"].T]
    assert np.linalg.norm(oxygens - hydrogens, axis=1) == pytest.approx(np.ones(counts["H"]))
    assert "SPC/E (Berendsen" in atoms.calc.summary() and "2 Na, 0.879" in atoms.calc.summary()
    assert_ready(atoms)


def test_a_seed_repeats_the_result_and_the_input_stays():
    metal = fcc111("Pt", (4, 4, 2), vacuum=5)
    before = metal.copy()
    first, again, other = (solvate(metal, 7, rng=seed) for seed in (1, 1, 2))
    assert metal == before and not metal.constraints and metal.calc is None
    assert (first.positions[: len(metal)] == metal.positions).all()
    assert first == again and (first.get_momenta() == again.get_momenta()).all()
    assert first != other and (first.cell == other.cell).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_lattice_in_any_orientation(seed, hasty_slits):
    rng = np.random.default_rng(seed)
    metal = fcc111("Ag", (5, 4, 1), vacuum=2)
    metal.cell[1] += seed * metal.cell[0]
    metal.positions += rng.integers(-3, 3, (len(metal), 2)) @ metal.cell[:2]
    metal.rotate(rng.uniform(0, 180), rng.normal(size=3), rotate_cell=True)
    order = np.roll(range(3), seed)
    metal.cell, metal.pbc = metal.cell[order], metal.pbc[order]
    atoms = solvate(metal, 15, opposite=metal if seed == 1 else None, rng=rng)
    normal = metal.cell[~metal.pbc][0] / 4
    heights = (atoms.positions - metal.positions[0]) @ normal
    assert 2 < heights[atoms.symbols == "O"].min() < 3
    assert sum(atoms.symbols == "O") == pytest.approx(WATER * metal.get_volume() / 4 * 15, rel=0.02)
    if seed == 1:
        assert heights[atoms.arrays["mol-id"] == 2] == pytest.approx(np.full(20, 16.3), abs=1)
    assert_ready(atoms)


@pytest.mark.slow
def test_the_opposite_solid_shows_the_same_face(hasty_slits):
    steps = fcc211("Au", (6, 4, 2), vacuum=3)
    steps.symbols[steps.positions[:, 2].argmax()] = "Pt"
    atoms = solvate(steps, 14, opposite=steps, voltage=0.0, rng=0)
    lower, upper = atoms.positions[: 2 * len(steps), 2].reshape(2, -1)
    assert np.ptp(lower + upper) < 1e-9 and upper.min() > lower.max() + 12
    assert len(atoms.calc.get_electrode_charges(atoms)) == 2
    assert_ready(atoms)


@pytest.mark.slow
def test_an_open_pore_is_filled_and_a_closed_cavity_is_not():
    block = fcc100("Pt", (7, 7, 9))
    offsets = block.positions - (*block.cell.sum(axis=0)[:2] / 2, 7.0)
    in_pore = (np.linalg.norm(offsets[:, :2], axis=1) < 7) & (block.positions[:, 2] > 3)
    top = block.positions[:, 2].max()
    porous = solvate(block[~in_pore], 10, rng=0)
    inside = sum(porous.positions[porous.symbols == "O", 2] < top + 1)
    assert inside == pytest.approx(WATER * in_pore.sum() * 3.92**3 / 4, rel=0.3)
    assert "14 Ang, energy shift" in porous.calc.summary()  # a tail would be wrong in the pore
    assert_ready(porous)
    hollow = solvate(block[np.linalg.norm(offsets, axis=1) > 5], 10, rng=0)
    assert hollow.positions[hollow.symbols == "O", 2].min() > top + 1.5
    assert "with its tail" in hollow.calc.summary()


@pytest.mark.parametrize(
    ("charge", "arguments", "expected"),
    [
        (-2, {}, {"Na": 2}),
        (1, {"ions": {"Br": 0}}, {"Br": 1}),
        (-1.7, {"ions": {"K": 1, "Cl": 1}, "water": "TIP4P/2005"}, {"K": 3, "Cl": 1}),
        (0, {"charges": {"C": -0.03, "Na": 0.75}}, {"Na": 2}),
        (0, {"electrodes": [Electrode(range(50), charge=-1)]}, {"Na": 1}),
    ],
)
def test_counter_ions(charge, arguments, expected):
    atoms = solvate(charged_sheet(charge), 12, rng=0, **arguments)
    counts = atoms.symbols.formula.count()
    assert {name: counts[name] for name in counts.keys() - {"C", "H", "O"}} == expected
    assert_ready(atoms)


@given(st.lists(st.floats(0.3, 3), min_size=2, max_size=2), st.floats(2e4, 1e6), st.integers(-9, 9))
def test_any_salt_is_neutral_and_has_its_concentrations(amounts, volume, excess):
    salt = {"Li": amounts[0], "K": amounts[1], "F": sum(amounts)}
    counts = composition.ion_counts(salt, volume, excess)
    assert counts["Li"] + counts["K"] - counts["F"] == excess
    for name, molar in salt.items():
        assert abs(counts[name] - molar * 6.02214e-4 * volume) <= 1.01 + abs(excess)


def test_strong_brine_has_the_volume_that_was_asked_for():
    """5 mol/L of NaCl weigh 1.19 kg a litre, of which the salt is 0.29."""
    atoms = solvate((20, 20), 20, ions={"Na": 5, "Cl": 5}, rng=0)
    assert atoms.get_masses().sum() / 0.602214 / 20**3 == pytest.approx(1.19, rel=0.03)


def test_it_is_stored_repeated_and_restarted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atoms = solvate(charged_sheet(-1), 10, water="OPC")
    energy = atoms.get_potential_energy()
    for name in "cell.traj", "cell.extxyz":
        atoms.write(name)
    for copy in restore(ase.io.read("cell.traj")), pickle.loads(pickle.dumps(atoms)):
        assert copy.get_potential_energy() == pytest.approx(energy, abs=0.02)
        assert "OPC (Izadi" in copy.calc.summary()
    assert repeat_slab(atoms, (2, 1)).get_potential_energy() == pytest.approx(2 * energy, abs=0.05)
    SlabDynamics(atoms, 2 * units.fs, 298, restart="run.restart", trajectory="run.xtc").run(20)
    # The next job packs another liquid, since there is no seed.
    again = solvate(charged_sheet(-1), 10, water="OPC")
    SlabDynamics(again, 2 * units.fs, 298, restart="run.restart", trajectory="run.xtc").run(20)
    assert again == atoms


@pytest.mark.slow
def test_a_slit_that_tears_is_refused(hasty_slits):
    sheet = graphene(size=(5, 5, 1))
    with pytest.raises(SlabError, match=r"does not settle.*boils or tears"):
        solvate(sheet, 12, opposite=sheet, temperature_K=500, pressure=-1000 * units.bar, rng=0)


@pytest.mark.slow
def test_a_pressure_that_cannot_be_met_is_refused_unless_none_is_asked_for(monkeypatch):
    monkeypatch.setattr(settling, "_ERRORS", tuple(np.array([900, 900, 1, 1]) * units.bar))
    monkeypatch.setattr(settling, "_WORK", 1e6)
    with pytest.raises(SlabError, match=r"uncertain by \d+ bar after.*pressure=None"):
        solvate(METAL, 10, opposite=METAL, rng=0)
    assert_ready(solvate(METAL, 10, opposite=METAL, pressure=None, rng=0))


METAL = fcc111("Pt", (4, 4, 2))


def with_sum(solid):
    solid = solid.copy()
    solid.calc = SumCalculator([MMM2DCalculator(charges=np.resize([1, -1], len(solid)))])
    return solid


def test_a_field_in_the_plane_is_off_while_the_liquid_settles():
    sheet = charged_sheet(-1)
    driven = solvate(sheet, 8, external_field=(0.1, 0, 0), rng=0)
    assert driven.calc.parameters["external_field"] == (0.1, 0, 0)
    assert driven == solvate(sheet, 8, rng=0)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("is_frozen", [True, False])
def test_ases_langevin_may_not_heat_the_water_with_the_metals_kicks(is_frozen):
    atoms = solvate(METAL, 6, rng=0)
    if not is_frozen:
        atoms.constraints = [each for each in atoms.constraints if isinstance(each, RigidBonds)]
    with pytest.raises(SlabError, match=r"% too hot. Give it fixcm=False"):
        Langevin(atoms, units.fs, temperature_K=298, friction=0.1, fixcm=True).run(1)
    Langevin(atoms, units.fs, temperature_K=298, friction=0.1, fixcm=False).run(1)


def with_results(solid, **results):
    """As ASE reads a column of an extxyz file."""
    solid = solid.copy()
    solid.calc = SinglePointCalculator(solid, **results)
    return solid


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"surface": "Pt"}, "surface must be the Atoms"),
        ({"surface": (10, 10, 10)}, "two lengths"),
        ({"surface": fcc111("Pt", (2, 2, 2))}, "surface.repeat"),
        ({"surface": fcc111("Pt", (4, 4, 2), vacuum=9, periodic=True)}, r"atoms.pbc = \(True"),
        ({"surface": fcc111("Pt", (4, 4, 5))[[*range(16), 79]]}, "two pieces"),
        ({"surface": (12, 12), "opposite": METAL}, "two solids"),
        ({"surface": charged_sheet(-0.5)}, "no whole number of ions"),
        ({"surface": charged_sheet(-1), "water": "TIP4P/2005"}, "such as -0.85 e"),
        ({"surface": charged_sheet(-1), "opposite": charged_sheet(1), "voltage": 1}, "be lost"),
        ({"surface": charged_sheet(12), "thickness": 3}, "room for"),
        ({"opposite": fcc111("Au", (4, 4, 2))}, "share one lattice"),
        ({"opposite": fcc111("Pt", (8, 4, 2))}, "share one lattice"),
        ({"thickness": 2}, "is in Å"),
        ({"thickness": 3e9}, "the limit is 1,000,000"),
        ({"water": "TIP4P"}, "one of 'SPC/E', 'TIP3P', 'TIP4P/2005', 'OPC'"),
        ({"ions": "NaCl"}, "must be a dict"),
        ({"ions": {"Ca": 1}}, "the built-in ones are Li, Na"),
        ({"ions": {"Na": 1}}, "a salt is neutral"),
        ({"ions": {"Na": 150, "Cl": 150}}, "mmol/L"),
        ({"ions": {"Na": 0.01, "Cl": 0.01}}, "less than one ion"),
        ({"lennard_jones": {"PT": (0.3, 2.5)}}, "Did you mean 'Pt'"),
        ({"charges": {"O_solid": -2}}, "goes by the elements"),
        ({"surface": with_results(METAL, charges=np.resize([1, -1], 32))}, "set_initial_charges"),
        ({"surface": with_sum(METAL)}, "in its calculator"),
        ({"charges": {"Na": 0.75}, "ions": SALT}, "charges of one size"),
        ({"charges": {"O": -0.82}, "opposite": METAL, "voltage": 1}, "water neutral"),
        ({"voltage": 1}, "Give opposite"),
        ({"pressure": 500 * units.bar}, "Give opposite"),
        ({"opposite": METAL, "pressure": 1}, "units.bar"),
        ({"temperature_K": 25}, "from 240 to 500"),
        ({"widths": 0.5}, "water's charges too"),
        ({"exclusions": [(0, 1)]}, "part of the model of water"),
        ({"tolerence": 1e-4}, "Did you mean 'tolerance'"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, message, monkeypatch):
    monkeypatch.delattr(settling.Settling, "remove_overlaps")
    with pytest.raises(SlabError, match=message):
        solvate(**{"surface": METAL, "thickness": 15, **arguments})
