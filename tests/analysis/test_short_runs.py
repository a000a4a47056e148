"""The standard errors of runs that span few correlation times, against the true scatter."""

import pickle

import numpy as np
import pytest
from ase import Atoms, units
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d import Capacitance, Profiles
from ase_mmm2d._analysis.correlated import estimate_mean, estimate_variance

from ..constraints.test_bonds import spce
from ..systems import SLAB, attach
from .test_errors import means_of, process

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (run is too short|first and|middle)", "ignore:Atom"
)
GAP, SIDE, PAIRS = 20.0, 20.0, 4
WALLS = {"lower_wall": (-2, np.inf), "upper_wall": (GAP + 2, np.inf)}


def assert_covers(deviations, errors, share=0.85):
    assert 0.7 < np.mean(errors) / np.sqrt(np.mean(deviations**2)) < 2
    assert np.mean(np.abs(deviations) < 2 * errors) > share


@pytest.mark.parametrize("times", [3, 10, 30])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_mean_and_a_profile_over_few_correlation_times(times, noise):
    rng, key = np.random.default_rng(0), ("potential", "")
    series = process(rng, 500 / times, 500, 300) + noise * rng.normal(size=(500, 300))
    means, errors, _ = np.transpose([estimate_mean(each) for each in series.T])
    assert_covers(means, errors, 0.8)
    profile = means_of({key: series})
    assert_covers(profile.value(key), profile.error(key), 0.8)


@pytest.mark.parametrize("times", [10, 30])
def test_a_variance_over_few_correlation_times(times):
    series = process(np.random.default_rng(0), 500 / times, 500, 300)
    values, errors, _ = np.transpose([estimate_variance(each) for each in series.T])
    assert np.mean(np.abs(values - 1) < 2 * errors) > 0.85
    assert np.median(values) == pytest.approx(1, abs=0.15)


@given(st.integers(0, 10**6), st.integers(2, 300), st.floats(-30, 30))
def test_an_error_is_in_the_unit_of_its_series_and_blind_to_its_zero(seed, count, exponent):
    series, unit = process(np.random.default_rng(seed), 20, count), 10**exponent
    error = estimate_mean(series).error
    assert error > 0
    assert estimate_mean(unit * (7 - series[::-1])).error / unit == pytest.approx(error, rel=1e-6)


def ideal_salt(seed, step, samples, shaking=0.0):
    """Frames of ions that diffuse between walls from equilibrium on, and a dipole that shakes."""
    rng, atoms = np.random.default_rng(seed), Atoms("NaCl" * PAIRS + "OH", pbc=SLAB)
    atoms.cell = [SIDE, SIDE, 0]
    atoms.positions = [(2 * n, 0, GAP / 2) for n in range(len(atoms))]
    options = {"charges": {"Na": 1, "Cl": -1, "O": -40, "H": 40}, "exclusions": [(8, 9)]}
    attach(atoms, **options, **WALLS)
    free = rng.uniform(0, GAP, 2 * PAIRS) + rng.normal(0, step, (samples, 2 * PAIRS)).cumsum(axis=0)
    for heights in np.abs((free + GAP) % (2 * GAP) - GAP):
        atoms.positions[:-2, 2] = heights
        atoms.positions[-1, 2] = GAP / 2 + shaking * rng.normal()
        yield atoms


@pytest.mark.slow
def test_ions_that_have_not_reached_most_bins_yet():
    """They are spread evenly, so the true density is known. No empty bin may claim 0 ± 0."""
    found = []
    for seed in range(12):
        frames = ideal_salt(seed, 0.3, 130)
        profiles = Profiles(next(frames), 0.5, span=(-2, GAP + 2), pressure=False, follow=False)
        for _ in frames:
            profiles()
        is_wet = profiles.density["Na"] + profiles.density["Cl"] > 0
        found.append(np.array([profiles.density["Na"], profiles.errors.density["Na"]])[:, is_wet])
        assert not profiles.errors.density["Na"][:4].any()  # within the wall
    densities, errors = np.hstack(found)
    assert (densities == 0).mean() > 0.1 and errors.all()
    assert_covers(densities - PAIRS / (SIDE**2 * GAP), errors)


@pytest.mark.slow
def test_the_charge_of_a_capacitor_whose_slow_ions_hide_behind_fast_noise():
    """By symmetry the true charge is 0. The ions cross the gap about once."""
    found = []
    for seed in range(40):
        frames = ideal_salt(seed, 0.3, 900, shaking=1.5)
        capacitance = Capacitance(next(frames), 300)
        for _ in frames:
            capacitance()
        found.append(capacitance.charge)
    assert_covers(*np.transpose(found), 0.7)  # the series alone would cover under half
    assert pickle.loads(pickle.dumps(capacitance)).charge == capacitance.charge


@pytest.mark.parametrize("step", [0.1, 0.3])
def test_the_crossings_are_the_run_over_the_time_of_the_slowest_diffusion(step):
    """That time is L²/π²D, with D = step²/2. The ions of a solid beside them do not count."""
    frames = ideal_salt(0, step, 1500)
    profiles = Profiles(with_solid(atoms := next(frames)), 2.0, pressure=False, follow=False)
    for _ in frames:
        profiles(with_solid(atoms))
    expected = 1500 * step**2 / 2 * (np.pi / GAP) ** 2
    assert 0.5 < profiles._residence.roaming.crossings / expected < 2


def with_solid(atoms):
    solid = Atoms("MgS" * 8, [(n, 9, -1) for n in range(16)])
    both = atoms + solid
    charges = atoms.calc.parameters["charges"] | {"Mg": 2, "S": -2}
    return attach(both, charges=charges, exclusions=[(8, 9)])


def test_a_neutral_solute_that_has_hardly_moved_claims_no_empty_bin_between_its_atoms():
    rng, atoms = np.random.default_rng(0), Atoms("Ar8", cell=[SIDE, SIDE, 0], pbc=SLAB)
    atoms.positions = [(2 * n, 0, 2.5 * n) for n in range(8)]
    attach(atoms, charges={"Ar": 0})
    profiles = Profiles(atoms, 0.5, pressure=False, follow=False)
    for _ in range(10):
        atoms.positions[:, 2] += rng.normal(0, 0.2, 8)
        profiles()
    is_within = (profiles.heights > 1) & (profiles.heights < 16)
    density, errors = profiles.density["Ar"][is_within], profiles.errors.density["Ar"][is_within]
    assert (density == 0).any() and (np.abs(density - 1 / (2.5 * SIDE**2)) < 3 * errors).all()
    assert not profiles.errors.density["Ar"][:2].any()


def test_a_rate_of_change_has_the_small_error_that_it_should():
    """So it is with the normal pressure in a free film. Its mean is the ends' difference."""
    key, rng = ("potential", ""), np.random.default_rng(0)
    means = means_of({key: np.diff(rng.normal(size=(501, 300)), axis=0)})
    assert_covers(means.value(key), means.error(key))


def test_no_capacitance_is_trusted_before_its_water_has_moved():
    """The molecules shake, and have not turned yet. That fast noise alone looks like a long run."""
    rng, atoms = np.random.default_rng(0), spce()[0]
    atoms.set_constraint()
    atoms.calc.set(short_range=(), tolerance=1e-2, lower_wall=(-9, np.inf), upper_wall=(19, np.inf))
    capacitance, start = Capacitance(atoms, 300), atoms.positions.copy()
    for _ in range(200):
        atoms.positions = start + rng.normal(0, 0.05, start.shape)
        capacitance()
    with pytest.warns(UserWarning, match="too short"):
        error = capacitance.differential[1]
    assert error >= np.var(capacitance._series()) / (300 * units.kB)


@pytest.mark.parametrize("quantity", ["charge", "current", "pressure"])
def test_a_bin_that_chance_has_left_empty_has_an_error(quantity):
    """Each bin gets a visit in about every other sample, of the true mean 0.5."""
    key, rng = (quantity, "x"), np.random.default_rng(0)
    visits = np.pad(rng.poisson(0.5, (5, 1000)).astype(float), ((0, 0), (10, 10)))
    means = means_of({key: visits, ("samples", "with momenta"): np.ones_like(visits)})
    values, errors = means.value(key), means.error(key)
    is_empty = np.pad(values[10:-10] == 0, 10)
    assert is_empty.sum() > 20 and np.mean(errors[is_empty] > 0.5 / 2) > 0.9
    assert not errors[:5].any()
