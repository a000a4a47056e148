"""BLAS has one thread during a run of ASE's on several of ours, and its own number otherwise."""

import gc

import numpy as np
import pytest
import threadpoolctl
from ase import units
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator
from ase.md.verlet import VelocityVerlet
from ase.optimize import FIRE

from ase_mmm2d._ase import calculator

from ..systems import attach, random_slab


def blas_threads():
    return {it["num_threads"] for it in threadpoolctl.threadpool_info() if it["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(calculator, "FEWEST_ATOMS", 0)
    with threadpoolctl.threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to set")
        yield


def fewest_in(run):
    seen = set()
    run.attach(lambda: seen.update(blas_threads()))
    run.run(steps=3)
    return min(seen)


def verlet(atoms):
    return VelocityVerlet(atoms, 0.1 * units.fs)


def bussi(atoms):
    """Its step calls its parent's."""
    atoms.set_momenta(np.ones((len(atoms), 3)))
    return pytest.importorskip("ase.md.bussi").Bussi(atoms, 0.1 * units.fs, 300, 100 * units.fs)


@pytest.mark.parametrize("integrator", [verlet, bussi])
def test_the_limit_lasts_as_long_as_each_run(integrator):
    dynamics = integrator(attach(random_slab(), threads=2))
    for _ in range(2):
        assert fewest_in(dynamics) == 1
        assert blas_threads() == {2}


@pytest.mark.parametrize("is_dropped", [False, True])
def test_after_an_error_it_ends_with_the_dynamics_or_the_next_evaluation(is_dropped):
    atoms = attach(random_slab(), threads=2)
    dynamics = verlet(atoms)
    dynamics.attach(lambda: 1 / 0, -2)
    with pytest.raises(ZeroDivisionError):
        dynamics.run(5)
    if is_dropped:
        del dynamics
        gc.collect()
    else:
        atoms.rattle()
        atoms.get_forces()
    assert blas_threads() == {2}


def test_an_error_in_an_evaluation_lifts_it():
    dynamics = verlet(atoms := attach(random_slab(), threads=2))
    dynamics.attach(atoms.positions.fill, -2, np.nan)
    with pytest.raises(ValueError, match="NaN"):
        dynamics.run(5)
    assert blas_threads() == {2}


def test_whatever_may_need_blas_keeps_it():
    assert fewest_in(verlet(attach(random_slab(), threads=1))) == 2
    assert fewest_in(FIRE(attach(random_slab(), threads=2), logfile=None)) == 2
    assert fewest_in(verlet(attach(random_slab(), threads=2, short_range=[LennardJones()]))) == 2
    atoms = attach(random_slab(), threads=2)
    atoms.calc = SumCalculator([atoms.calc, LennardJones()])
    assert fewest_in(verlet(atoms)) == 2
