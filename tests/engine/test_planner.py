"""Which method is chosen, and when a plan is kept."""

import tracemalloc

import numpy as np
import pytest
from ase import Atoms

from ase_mmm2d import SlabError
from ase_mmm2d._engine.planner import Planner
from benchmarks.systems import build

from ..ewald import ewald, ewald_at, rms
from ..systems import SLAB, assert_meets, attach, evaluate, numerical_force, random_slab


@pytest.fixture
def plans(monkeypatch):
    """Every plan that is chosen anew."""
    made, make = [], Planner._make_plan

    def recording(planner, problem):
        made.append(make(planner, problem))
        return made[-1]

    monkeypatch.setattr(Planner, "_make_plan", recording)
    return made


def chosen(atoms, **options):
    attach(atoms, **options).get_forces()
    return atoms.calc.summary().split()[1]


def with_stray_atom(height):
    atoms = build("cube-1k")
    atoms.positions[0, 2] = height
    return atoms


def test_auto_takes_the_mesh_for_ordinary_sizes():
    names = "cube-150", "cube-1k", "film-1k", "cube-10k"
    assert [chosen(build(name)) for name in names] == 4 * ["mesh"]


def test_no_mesh_is_planned_where_it_could_save_little(monkeypatch):
    monkeypatch.delattr(Planner, "_choose_mesh")
    assert chosen(build("cube-64")) == "mmm2d"


def test_a_stray_atom_does_not_cost_the_faster_method():
    assert chosen(with_stray_atom(1e4)) == "mesh"


def test_auto_takes_mmm2d_for_small_tall_and_sparse_systems():
    tall = random_slab("square", 30).repeat((1, 1, 2000))
    sparse = random_slab(np.diag([300, 300, 5000]), 100)
    systems = build("cube-64"), tall, sparse, with_stray_atom(1e6), with_stray_atom(1e9)
    assert [chosen(atoms) for atoms in systems] == 5 * ["mmm2d"]


@pytest.mark.parametrize("option", [{"pairwise_error": 1e-5}, {"n_slices": 8}])
def test_options_of_mmm2d_select_it(option):
    assert chosen(build("cube-1k"), **option) == "mmm2d"
    with pytest.raises(SlabError, match="belongs to MMM2D"):
        chosen(build("cube-1k"), method="mesh", **option)


def test_auto_takes_mmm2d_where_the_mesh_cannot_reach():
    atoms = build("cube-1k")
    atoms.arrays["initial_charges"] *= 2.2
    with pytest.raises(SlabError, match="least that method 'mesh' can reach"):
        chosen(atoms, method="mesh", tolerance=1e-11)
    assert chosen(atoms, tolerance=1e-11) == "mmm2d"


def test_a_grid_too_large_is_refused_before_it_is_allocated():
    evaluate(build("cube-1k"), method="mesh")
    tracemalloc.start()
    with pytest.raises(SlabError, match=r"GB of memory.*method='mmm2d'"):
        evaluate(with_stray_atom(9e8), method="mesh")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("size", [(15, 15, 15), (50, 45, 4), (8, 8, 120), (30, 30, 0)])
def test_the_mesh_does_not_overshoot_wastefully(size):
    atoms = random_slab(np.diag(size), 150, apart=0.3)
    forces = ewald(atoms)[1]
    for tolerance in np.geomspace(1e-2, 1e-10, 12):
        error = rms(evaluate(atoms, method="mesh", tolerance=tolerance)[1] - forces)
        assert tolerance / 30 < error < tolerance


def test_mesh_forces_are_the_gradient_even_at_a_loose_tolerance():
    atoms = attach(random_slab("oblique", 60), method="mesh", tolerance=1e-2)
    forces = atoms.get_forces()
    for index in (0, 1, 2):
        assert numerical_force(atoms, index, 1e-5) == pytest.approx(forces[index], abs=1e-6)


def test_breathing_in_height_and_in_the_plane_keeps_the_plan(method, plans):
    atoms = attach(build("cube-216"), method=method)
    cell = atoms.cell.copy()
    for phase in np.sin(np.linspace(0, 12, 80)):
        atoms.set_cell(cell * [1 + 0.008 * phase, 1 - 0.005 * phase, 1 + 0.1 * phase], True)
        atoms.get_forces()
    assert len(plans) == 1
    assert_meets(atoms, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mmm2d", "mesh", "auto"])
def test_an_evaporating_atom_replans_seldom_and_without_a_jump(method, plans):
    atoms = attach(build("cube-216"), method=method)
    atoms.positions[0, 2] = 19.0
    for _ in range(400):
        count = len(plans)
        atoms.positions[0, 2] += 1.0
        atoms.get_forces()
        if len(plans) > count:
            assert_meets(atoms, 1e-6)
    assert 1 < len(plans) <= 10


def test_charges_that_heap_up_get_a_finer_mesh(plans):
    """The cell, the charges and the thickness stay the same."""
    rng = np.random.default_rng(0)
    positions, charges = rng.uniform(0, 60, (300, 3)), np.repeat([1.0, -1.0], 150)
    atoms = attach(
        Atoms("X300", positions, charges=charges, cell=[60] * 3, pbc=SLAB), method="mesh"
    )
    atoms.get_forces()
    atoms.positions[20:280] = rng.normal(30, 1.0, (260, 3)) + np.outer(charges[20:280], (9, 0, 0))
    atoms.positions[[0, 1], 2] = positions[:, 2].min(), positions[:, 2].max()
    assert_meets(atoms, 1e-6)
    assert len(plans) == 2


def test_new_charges_fields_and_atoms_keep_the_plan(method, plans):
    atoms, rng = (
        attach(build("cube-64"), method=method, allow_net_charge=True),
        np.random.default_rng(0),
    )
    charges = atoms.get_initial_charges()
    for step in range(6):
        atoms.set_initial_charges(charges + rng.normal(0, 0.05, 64))
        atoms.calc.set(external_field=0.1 * step, exclusions=None if step % 2 else [])
        more = atoms + Atoms("Na", [(3, 3, 3)], charges=[1])
        for each in (atoms, more):
            expected = ewald(each)[1] + np.outer(each.get_initial_charges(), (0, 0, 0.1 * step))
            assert rms(atoms.calc.get_forces(each) - expected) < 1e-6
    assert len(plans) == 1


def test_a_voltage_on_a_ramp_keeps_the_plan(method, plans):
    options = {"method": method, "lower_wall": (-1, np.inf), "upper_wall": (13, np.inf)}
    atoms = attach(build("cube-64"), **options)
    for voltage in (0.0, 1.0, -2.0):
        atoms.calc.set(voltage=voltage)
        forces = atoms.get_forces()
    assert len(plans) == 1
    assert rms(forces - evaluate(atoms, voltage=-2.0, **options)[1]) < 1e-12


def test_charges_that_creep_up_a_hundredfold_stay_accurate(method, plans):
    atoms = attach(random_slab("tall"), method=method, tolerance=1e-3)
    forces, charges = ewald(atoms)[1], atoms.get_initial_charges()
    for scale in np.geomspace(0.3, 30, 200):
        atoms.set_initial_charges(scale * charges)
        assert rms(atoms.get_forces() - scale**2 * forces) < 1e-3
    assert len(plans) < 60


def test_probe_points_keep_their_own_plan(method, plans):
    atoms, rng = attach(build("cube-216"), method=method), np.random.default_rng(0)
    for _ in range(5):
        atoms.rattle(0.01, rng=rng)
        atoms.get_forces()
        points = rng.uniform(0, 18, (10, 3))
        assert rms(atoms.calc.get_electric_field(atoms, points) - ewald_at(atoms, points)[1]) < 1e-6
    assert len(plans) == 2
