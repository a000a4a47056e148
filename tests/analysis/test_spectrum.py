"""The spectrum of a capacitor, against the exact one of a tethered ion and of known processes."""

import pickle

import numpy as np
import pytest
from ase import Atoms, units
from ase.md.langevin import Langevin
from scipy.linalg import expm
from scipy.signal import lfilter

from ase_mmm2d import Capacitance, Electrode, SlabDynamics, SlabError, Thermostat, terms
from ase_mmm2d._analysis.spectrum import Fluctuations
from ase_mmm2d._analysis.waves import Prior

from ..engine.charge_solver.test_response import plate_gap, plates
from ..ewald import COULOMB
from ..systems import SLAB, attach
from .test_capacitance import KELVIN, dynamics_of, sampled, tethered
from .test_errors import process

GAP, SIDE, STIFFNESS, MASS, FRICTION = 20.0, 8.0, 4.0, 30.0, 1 / (60 * units.fs)
WALLS = {"lower_wall": (0, np.inf), "upper_wall": (GAP, np.inf)}


def ion_between_walls(**options):
    atoms = Atoms("Na", [(0, 0, GAP / 2)], masses=[MASS], cell=[SIDE, SIDE, 0], pbc=SLAB)
    spring = terms.Restraints([0], atoms.positions, STIFFNESS)
    return attach(atoms, charges=[1], short_range=spring, **WALLS, **options)


def run(atoms, steps, interval=2):
    bath = Thermostat(KELVIN, 1 / FRICTION, "langevin")
    dynamics = SlabDynamics(atoms, 5 * units.fs, thermostats=[bath], rng=0, progress=False)
    dynamics.run(100)
    dynamics.attach(capacitance := Capacitance(atoms, KELVIN), interval)
    dynamics.run(steps)
    return dynamics, capacitance


@pytest.mark.slow
@pytest.mark.parametrize("permittivity", [None, 5.0])
def test_a_tethered_ion_has_its_exact_spectrum(permittivity):
    """C = C_empty + (q/L)²/(k − mω² + imγω). The images soften k by 4π q²/(ε A L)."""
    if permittivity:
        atoms, gap = ion_between_walls(permittivity=permittivity, voltage=3.0), GAP
    else:  # electrodes of atoms
        atoms, gap = tethered(3.0)[:-1], plate_gap(*plates(4, 20))
        options = dict(tethered(3.0).calc.parameters, tolerance=1e-4)
        spring = terms.Restraints([32], atoms.positions[32:], STIFFNESS)
        attach(atoms, **options | {"short_range": spring})
    empty = (permittivity or 1) * atoms.cell.area(2) / (4 * np.pi * COULOMB * gap)
    stiffness, capacitance = STIFFNESS - 1 / (gap**2 * empty), run(atoms, 8000)[1]
    frequencies = np.sqrt(stiffness / MASS) * np.array([0, 0.1, 0.5, 0.9, 1, 1.2, 2, 4, -1])
    of_ion = 1 / gap**2 / (stiffness - MASS * frequencies * (frequencies - 1j * FRICTION))
    values, errors = capacitance.spectrum(frequencies, 10 * units.fs)
    for part in np.real, np.imag:
        assert (
            np.abs(part(values - empty - of_ion)) <= 3 * part(errors) + 0.01 * abs(of_ion)
        ).all()
        assert (part(errors) < 0.3 * np.abs(of_ion)).all()
    assert (values[0], errors[0].real) == pytest.approx(capacitance.differential, abs=1e-3 * empty)
    # The ion induces half its charge on either side.
    assert capacitance.charge[0] + 0.5 == pytest.approx(3 * (empty + of_ion[0].real), abs=5e-4)


def test_a_sheet_of_metal_that_floats_between_the_walls_counts_for_the_empty_cell():
    atoms, sides = plates(4, 6)
    atoms.positions[:, 2] += 7
    sheet, charges = Electrode(np.concatenate(sides), charge=0.3), []
    for voltage in 0.0, 1.0:
        attach(atoms, electrodes=[sheet], widths=0.55, voltage=voltage, **WALLS)
        charges.append(atoms.calc.get_wall_charges(atoms)[1])
    (capacitance := Capacitance(atoms, KELVIN))()
    with pytest.warns(UserWarning, match="too short"):
        assert capacitance.differential[0] == pytest.approx(charges[1] - charges[0], rel=1e-5)


def oscillation(rng, count, frequency, friction):
    """The exact motion of an oscillator in a heat bath, of unit variance."""
    step, spread = (
        expm(np.array([[0, 1], [-(frequency**2), -friction]])),
        np.diag([1, frequency**2]),
    )
    kicks = np.linalg.cholesky(spread - step @ spread @ step.T) @ rng.normal(size=(2, count + 3000))
    poles = [1, -np.trace(step), np.linalg.det(step)]
    filters = [1, -step[1, 1]], [0, step[0, 1]]
    return sum(lfilter(zeros, poles, row) for zeros, row in zip(filters, kicks, strict=True))[3000:]


PHASES = np.array([0.002, 0.02, 0.1, 0.3, 0.5, 1, 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda rng: oscillation(rng, 8000, 0.3, 0.1), 0.09 / (0.09 - PHASES**2 + 0.1j * PHASES)),
        (  # a weak, slow part behind a strong one
            lambda rng: process(rng, 3, 8000) + 0.5 * process(rng, 60, 8000),
            1 / (1 + 3j * PHASES) + 0.25 / (1 + 60j * PHASES),
        ),
        (  # one that is too fast for the samples
            lambda rng: process(rng, 0.3, 8000) + process(rng, 20, 8000),
            1 / (1 + 0.3j * PHASES) + 1 / (1 + 20j * PHASES),
        ),
    ],
)
def test_the_errors_cover_the_distance_from_the_exact_response(make, exact):
    rng = np.random.default_rng(0)
    runs = (Fluctuations(7 + make(rng), Prior()) for _ in range(40))
    found = np.array([[each.response(phase) for phase in PHASES] for each in runs], complex)
    for part in np.real, np.imag:
        deviations = part(found[..., 0] - exact) / part(found[..., 1])
        sizes = np.sqrt(np.mean(deviations**2, axis=0))
        assert sizes.max() < 1.5 and sizes[:4].min() > 0.4
        assert np.mean(np.abs(deviations) < 2) > 0.9


def test_a_peak_too_sharp_for_the_run_is_refused():
    rng = np.random.default_rng(0)
    for count, frequency in (8000, 0.3), (200, 0.4), (320, 0.1), (130, 0.1):  # down to two periods
        for friction in 8 / count, 1 / count:
            with pytest.raises(SlabError, match="the charge rings"):
                Fluctuations(oscillation(rng, count, frequency, friction), Prior())


def test_the_loss_beside_a_slow_relaxation_has_its_sign():
    """The period is a little longer than the longest window, which a slow part would leak into."""
    rng, phase = np.random.default_rng(0), 0.1
    runs = (process(rng, 3, 1000) + 2 * process(rng, 200, 1000) for _ in range(20))
    losses = [-Fluctuations(run, Prior()).response(phase).value.imag for run in runs]
    assert np.median(losses) == pytest.approx(0.3 / 1.09 + 4 * 20 / 401, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("time", [100, 300, 1000])
def test_the_errors_cover_a_relaxation_that_outlasts_the_window(time):
    """The run spans 40, 13 and 4 of its times, and the longest window is 250 samples."""
    rng, phases = np.random.default_rng(0), np.array([0, 0.001, 0.004, 0.012, 0.04])
    exact = 1 / (1 + 3j * phases) + 1 / (1 + 1j * time * phases)
    runs = [
        Fluctuations(process(rng, 3, 4000) + process(rng, time, 4000), Prior()) for _ in range(50)
    ]
    found = np.array([[each.response(phase) for phase in phases] for each in runs], complex)
    for part in np.real, np.imag:
        is_covered = np.abs(part(found[..., 0] - exact)) <= 2 * part(found[..., 1])
        assert is_covered.mean() > 0.88 and is_covered.mean(axis=0).min() > 0.75
    assert found[:, 0, 2].real.mean() < 0.5 and runs[0].response(0.5).is_reliable


def test_what_the_samples_cannot_tell_is_refused():
    dynamics, capacitance = run(ion_between_walls(), 100)
    with pytest.raises(SlabError, match="at least 128 samples"):
        capacitance.spectrum([0.1], 10 * units.fs)
    dynamics.run(160)
    with pytest.raises(SlabError, match="the charge rings"):
        capacitance.spectrum([0.1], 10 * units.fs)
    for arguments, message in (
        (([0.1], 10), r"101\.8\d* fs, but the run took its samples 10 fs apart"),
        (([0.32 / units.fs], 10 * units.fs), r"up to 0\.3142 / units\.fs"),
        (([1j], 10 * units.fs), "real numbers"),
        (([0.1], 0), "positive"),
    ):
        with pytest.raises(SlabError, match=message):
            pickle.loads(pickle.dumps(capacitance)).spectrum(*arguments)
    dynamics.dt /= 2
    dynamics.run(20)
    with pytest.raises(SlabError, match="evenly spaced"):
        capacitance.spectrum([0.1], 10 * units.fs)


def test_a_slow_relaxation_is_warned_of():
    capacitance = Capacitance(atoms := ion_between_walls(), KELVIN)
    for height in process(np.random.default_rng(0), 50, 200):
        atoms.positions[0, 2] = GAP / 2 + height
        capacitance()
    with pytest.warns(UserWarning, match="too short for the spectrum"):
        assert capacitance.spectrum([[1e-6], [0.3]], 10 * units.fs)[1].shape == (2, 1)


def test_ases_dynamics_tells_the_time_too():
    atoms = ion_between_walls()
    dynamics = Langevin(atoms, 3 * units.fs, temperature_K=KELVIN, friction=FRICTION, fixcm=False)
    dynamics.attach(capacitance := Capacitance(atoms, KELVIN), 2)
    dynamics.run(6)
    with pytest.raises(SlabError, match="6 fs apart"):
        capacitance.spectrum([0.1], 3 * units.fs)


@pytest.mark.parametrize("make", [tethered, ion_between_walls])
def test_a_voltage_that_varies_is_refused(make):
    dynamics = dynamics_of(atoms := make(), voltage=np.sin)
    dynamics.attach(Capacitance(atoms, KELVIN))
    with pytest.raises(SlabError, match="voltage has changed"):
        dynamics.run(2)


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_it_is_written_as_a_table_and_a_plot(tmp_path):
    capacitance, given = sampled(200)[1], (np.linspace(0, 1, 5), 8 * units.fs)
    for name in "a.csv", "a.png":
        capacitance.write_spectrum(tmp_path / name, *given)
    values, errors = capacitance.spectrum(*given)
    expected = [given[0] * units.fs, values.real, values.imag, errors.real, errors.imag]
    assert (
        pytest.approx(np.array(expected))
        == np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
