"""The near and the far formula, and the bounds on their cutoffs."""

import itertools

import numpy as np
import pytest

from ase_mmm2d._engine.mmm2d import bounds
from ase_mmm2d._engine.mmm2d.near_formula import near_formula, near_formula_strains
from ase_mmm2d._geometry.lattice import Lattice

from ...ewald import ewald_field

LATTICES = [
    Lattice(1.0, 0.0, 1.0),
    Lattice(4.0, 2.0, 2 * np.sqrt(3)),
    Lattice(10.0, -3.3, 14.0),
    Lattice(3.0, 0.7, 60.0),
]
lattices = pytest.mark.parametrize("lattice", LATTICES)


def box_of(lattice):
    """Axes that reach the corners of the near formula's domain."""
    steps = np.array([-0.5, -0.13, 0.31, 0.5])
    return steps * lattice.lx, steps * lattice.ly, np.append(steps, 1.05) * lattice.ly


def near_potential(lattice, axes):
    points = np.array(list(itertools.product(*axes)))
    return points, near_formula(lattice, *axes).ravel() + 1 / np.linalg.norm(points, axis=1)


def far_terms(lattice, cutoff, points):
    """Potential and field of the far formula, summed plainly."""
    _, waves = lattice.wave_vectors(cutoff)
    k, z = np.hypot(*waves.T), points[:, 2]
    phase, damping = points[:, :2] @ waves.T, np.exp(-np.abs(z)[:, None] * k)
    potential = 2 * (damping * np.cos(phase) / k).sum(1) - np.abs(z)
    sideways = 2 * (damping * np.sin(phase) / k) @ waves
    vertical = np.sign(z) * (2 * (damping * np.cos(phase)).sum(1) + 1)
    return 2 * np.pi / lattice.area * np.column_stack((potential, sideways, vertical))


def exact(lattice, points):
    basis = [[lattice.lx, 0, 0], [lattice.shift, lattice.ly, 0]]
    return np.column_stack(ewald_field(basis, np.zeros((1, 3)), np.ones(1), points))


@lattices
def test_near_formula_against_ewald(lattice):
    points, near = near_potential(lattice, box_of(lattice))
    assert near == pytest.approx(exact(lattice, points)[:, 0], abs=2e-14 / lattice.lx)


@lattices
def test_near_against_far_where_both_hold(lattice):
    points, near = near_potential(lattice, box_of(lattice))
    cutoff = bounds.far_cutoff(lattice, 0.13 * lattice.ly, 1e-15)
    assert near == pytest.approx(far_terms(lattice, cutoff, points)[:, 0], abs=1e-13 / lattice.lx)


@lattices
@pytest.mark.parametrize(("strain", "axis"), [(0, "ly"), (1, "shift")])
def test_derivatives_by_the_lattice(lattice, strain, axis):
    axes = [0.9 * values for values in box_of(lattice)]
    step = 1e-5 * lattice.lx
    more, less = (
        near_formula(lattice._replace(**{axis: getattr(lattice, axis) + change}), *axes)
        for change in (step, -step)
    )
    analytic = near_formula_strains(lattice, *axes)[strain]
    assert analytic == pytest.approx(lattice.ly * (more - less) / (2 * step), abs=1e-7)


@lattices
@pytest.mark.parametrize("distance", [0.03, 0.25, 2.0])
def test_far_bound_holds_and_is_not_absurd(lattice, distance):
    """All terms add up in step straight above the charge."""
    distance *= lattice.ly
    points = np.array([[0, 0, 1], [0.3, 0.1, 1], [0.1, 0.4, -1]]) * distance
    reference = exact(lattice, points)
    for error in (1e-2, 1e-5, 1e-8, 1e-11):
        cutoff = bounds.far_cutoff(lattice, distance, error)
        assert np.abs(far_terms(lattice, cutoff, points) - reference).max() <= error
        assert cutoff == 0 or 0.3 * error < bounds.far_error(lattice, cutoff, distance) <= error


@lattices
@pytest.mark.parametrize("error", [1e-3, 1e-7, 1e-11])
def test_near_bounds_hold_at_the_corners(lattice, error):
    """Each of the sums may leave out `error`."""
    axes = box_of(lattice)
    cut_short = near_formula(lattice, *axes, error)
    assert np.abs(cut_short - near_formula(lattice, *axes)).max() <= 3 * error
