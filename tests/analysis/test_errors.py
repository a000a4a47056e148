"""The profiles' standard errors, against the scatter of runs whose correlation time is known."""

import gc
import pickle
import tracemalloc

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.signal import lfilter

from ase_mmm2d import Profiles, terms
from ase_mmm2d._analysis.bins import HeightBins
from ase_mmm2d._analysis.means import Means
from ase_mmm2d._analysis.residence import Roaming
from ase_mmm2d._cli.main import main

from ..constraints.test_bonds import spce
from ..dynamics.systems import warmed
from ..systems import SLAB, attach

pytestmark = pytest.mark.filterwarnings("ignore:The run is too short")
VECTORS = "velocity", "current_density"
NAMES = "charge_density", "potential", "orientation", "normal_pressure", "tangential_pressure"


def process(rng, time, samples, *shape):
    """Of unit variance and settled from its start, with a correlation `time` in samples."""
    memory, noise = np.exp(-1 / time), rng.normal(size=(samples, *shape))
    noise[0] /= np.sqrt(1 - memory**2)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)


def means_of(columns, width=0.1):
    """`columns` has (samples, bins) for each key."""
    samples, count = next(iter(columns.values())).shape
    bins = HeightBins(width, (0, count * width))
    for n in range(samples):
        for key, values in columns.items():
            bins.add(key, values[n])
        bins.end_sample()
    return Means(bins, samples, None, Roaming())


@pytest.mark.parametrize(
    ("time", "samples"), [(0.1, 20), (0.1, 700), (3, 500), (10, 700), (30, 900)]
)
def test_the_errors_are_the_scatter_of_a_process_with_memory(time, samples):
    key = "potential", ""
    means = means_of({key: 5 + process(np.random.default_rng(0), time, samples, 2000)})
    deviations, errors = means.value(key) - 5, means.error(key)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(deviations.std(), rel=0.15)
    assert np.mean(np.abs(deviations) < 2 * errors) > 0.9
    assert means.is_long(key) == (samples > max(32, 40 * time))


@pytest.mark.slow
def test_each_profile_has_the_scatter_of_independent_runs():
    """Free waters that wander, turn and change their speed, each with its own memory."""
    atoms, rng, runs = spce()[0], np.random.default_rng(0), []
    atoms.set_constraint()
    atoms.calc.set(short_range=(), tolerance=1e-2)
    atoms.set_cell(atoms.cell * 3)
    shapes = atoms.positions.reshape(8, 3, 3) - atoms.positions[::3, None]
    places = np.column_stack((np.arange(8) % 3 * 6.0, np.arange(8) // 3 * 6.0, np.zeros(8)))
    for _ in range(10):
        profiles = Profiles(atoms, 0.5, span=(-1.5, 1.5), follow=False)
        series = (process(rng, 1.5, 70, *shape) for shape in ((8,), (8,), (24, 3)))
        for heights, angles, momenta in zip(*series, strict=True):
            turned = (shapes[..., 0] + 1j * shapes[..., 2]) * np.exp(1j * angles)[:, None]
            arms = np.stack((turned.real, shapes[..., 1], turned.imag + heights[:, None]), axis=-1)
            atoms.positions = (places[:, None] + arms).reshape(-1, 3)
            atoms.set_momenta(momenta)
            profiles()
        runs.append(profiles)
    readers = {name: lambda each, name=name: getattr(each, name) for name in NAMES + VECTORS}
    for name, read in (readers | {"density": lambda each: each.density["O"]}).items():
        scatter = np.var([read(run) for run in runs], axis=0, ddof=1).mean()
        claimed = np.mean([read(run.errors) ** 2 for run in runs])
        assert 0.7 < np.sqrt(claimed / scatter) < 1.4, name


def pair(**options):
    atoms = Atoms("NaCl", [(0, 0, 0), (2, 2, 1)], cell=[6, 6, 0], pbc=SLAB)
    return attach(atoms, charges={"Na": 1, "Cl": -1}, **options)


@pytest.mark.filterwarnings("ignore:The first and the second half")
@given(st.integers(0, 10**6))
def test_a_range_that_grows_gives_the_errors_of_one_that_is_fixed(seed):
    atoms, rng = pair(external_field=0.1), np.random.default_rng(seed)
    options = {"pressure": False, "follow": False}
    grown, fixed = Profiles(atoms, 1.0, **options), Profiles(atoms, 1.0, span=(-99, 99), **options)
    for n in range(rng.integers(2, 70)):
        atoms.positions[:, 2] = rng.uniform(-n - 1, n + 1, 2)
        atoms.set_momenta(rng.normal(size=(2, 3)))
        grown(), fixed()
    within = np.isin(fixed.heights, grown.heights)
    for name in "potential", "charge_density", *VECTORS:
        found, expected = (getattr(each.errors, name) for each in (grown, fixed))
        assert found[4:-4] == pytest.approx(expected[within][4:-4], rel=1e-6, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0.0, 0.2])
def test_the_memory_does_not_grow_with_the_run(speed):
    """Not even with an ion that flies away: the memory is then in proportion to the bins."""
    atoms, rng, sizes = pair(), np.random.default_rng(0), []
    profiles = Profiles(atoms, 0.2, pressure=False, follow=False)
    profiles()
    tracemalloc.start()
    for samples in 255, 1023:  # each has as many blocks as there can be
        while profiles.samples < samples:
            atoms.positions[:, 2] = rng.uniform(0, 9, 2) + np.array([0, speed * profiles.samples])
            atoms.set_momenta(rng.normal(size=(2, 3)))
            profiles()
        gc.collect()
        sizes.append([tracemalloc.get_traced_memory()[0], len(pickle.dumps(profiles))])
        sizes[-1] = np.divide(sizes[-1], len(profiles.heights))
    tracemalloc.stop()
    assert (sizes[1] < (1 if speed else 2.5) * sizes[0]).all()  # zeros, which take none, fill up
    assert sizes[1][1] < (2500 if speed else 64 * 12 * 12)  # bytes for a bin


def test_a_pickle_keeps_the_errors_and_goes_on():
    atoms, rng = pair(short_range=terms.HarmonicWall(0, "lower", 1.0)), np.random.default_rng(0)
    whole, broken = (Profiles(atoms, 1.0, pressure=False) for _ in range(2))
    for n in range(150):
        atoms.positions[:, 2] = rng.uniform(0, 3 + n / 20, 2)
        whole(warmed(atoms, seed=n)), broken(atoms)
        broken = pickle.loads(pickle.dumps(broken)) if n % 37 == 0 else broken
    assert np.array_equal(broken.errors.current_density, whole.errors.current_density)
    assert broken.summary() == whole.summary()


def test_what_stands_still_has_no_error_and_one_sample_an_unknown_one():
    profiles = Profiles(pair(), temperature_K=0)
    profiles()
    with pytest.warns(UserWarning, match="too short for the standard error of the potential"):
        assert np.isnan(profiles.errors.potential).all()
    for _ in range(40):
        profiles()
    assert not profiles.errors.potential.any() and not profiles.errors.density["Na"].any()
    assert "errors" not in profiles.summary() and "warning" not in profiles.summary()


def test_the_table_and_the_plot_have_the_errors(tmp_path, monkeypatch):
    atoms = spce()[0]
    profiles = Profiles(atoms, 0.5, follow=False)
    for seed in range(5):
        atoms.rattle(0.1, seed=seed)
        warmed(atoms, seed=seed)
        profiles()
    profiles.write(tmp_path / "a.csv")
    table, errors = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True), profiles.errors
    ampere_per_square_metre = 1.602177e-19 * 1e20 * 1e15 * units.fs
    for name, expected in {
        "orientation": profiles.orientation,
        "current_density_y_ampere_per_m2": profiles.current_density[:, 1] * ampere_per_square_metre,
        "error_of_orientation": errors.orientation,
        "error_of_density_O_per_angstrom3": errors.density["O"],
        "error_of_normal_pressure_bar": errors.normal_pressure / units.bar,
    }.items():
        assert expected.any() and table[name] == pytest.approx(expected, rel=1e-5)
    assert sum(name.startswith("error_of_") for name in table.dtype.names) == len(table.dtype) // 2

    figures = []
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, path, **_: (figures.append(figure), path.touch())
    )
    profiles.write(tmp_path / "a.png")
    [axes] = (axes for axes in figures[0].axes if axes.get_ylabel() == "Mean potential (V)")
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((profiles.potential + errors.potential).max())


def test_the_command_line_gives_all_columns(tmp_path):
    atoms, name = spce()[0], str(tmp_path / "a.traj")
    profiles = Profiles(atoms, 0.5, span=(-3, 9), pressure=False)
    with ase.io.Trajectory(name, "w") as trajectory:
        for seed in range(4):
            atoms.rattle(0.1, seed=seed)
            trajectory.write(warmed(atoms, seed=seed))
            profiles()
    profiles.write(tmp_path / "a.csv")
    flags = "--all-columns", "--bin-width=0.5", "--range=-3,9", "-o", str(tmp_path / "b.csv")
    assert main(["profile", name, *flags]) == 0
    expected, found = (
        np.genfromtxt(tmp_path / f"{n}.csv", delimiter=",", names=True) for n in "ab"
    )
    assert found.dtype == expected.dtype and "error_of_orientation" in found.dtype.names
    assert np.allclose(found.tolist(), expected.tolist())
