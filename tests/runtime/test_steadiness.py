"""What a long, unattended run needs."""

import _thread
import gc
import multiprocessing
import signal
import sys
import threading
import tracemalloc
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from ase_mmm2d import SlabError
from ase_mmm2d._runtime.threads import Crew
from benchmarks.systems import build

from ..ewald import ewald, rms
from ..systems import assert_meets, attach, evaluate, random_slab


def test_calculators_in_several_python_threads(method):
    def forces(seed):
        atoms = attach(build("cube-3k"), method=method, threads=2, tolerance=1e-3)
        for _ in range(3):
            atoms.rattle(0.05, seed=seed)
            atoms.get_forces()
        return atoms.get_forces()

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(forces, range(8))), [forces(n) for n in range(8)])


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.slow
@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize(("method", "name"), [("mmm2d", "cube-100k"), ("mesh", "cube-1M")])
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_the_kernels_and_leaves_the_calculator_usable(
    method, name, threads, monkeypatch
):
    small, jobs, start = attach(random_slab(), method=method, threads=threads), [], Crew.start
    small.get_forces()

    def interrupted(crew, job, *arguments):
        start(crew, job, *arguments)
        if not job.caller_works:  # which is then free to see the signal
            jobs.append(job)
            threading.Timer(0.01, _thread.interrupt_main).start()
            patch.undo()

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Crew, "start", interrupted)
        small.calc.get_forces(build(name))
    assert jobs[-1].stop[0]
    assert not small.calc.results
    assert_meets(small, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e2, 1e4, 1e6, 1e8, 1e12, np.nan])
@pytest.mark.parametrize("count", [1, 1000])
@pytest.mark.parametrize("method", ["auto", "mmm2d", "mesh"])
def test_an_explosion_gets_an_answer_or_an_error(method, scale, count):
    atoms = attach(build("cube-1k"), method=method, tolerance=1e-4)
    atoms.get_forces()
    atoms.positions[:count] += scale * np.random.default_rng(0).normal(size=(count, 3))
    tracemalloc.start()
    try:
        forces = atoms.get_forces()
    except SlabError as error:
        assert ("method='mmm2d'" if scale <= 1e8 else "exploded") in str(error)
        assert method == "mesh" or not scale <= 1e8
    else:
        assert rms(forces[:10] - ewald(atoms, slice(10))[1]) < 1e-4
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 6e8


@pytest.mark.slow
def test_nothing_piles_up_as_atoms_leave_and_the_cell_moves(method):
    atoms, rng = attach(build("cube-216"), method=method), np.random.default_rng(0)
    cell = atoms.cell.copy()

    def memory_after(steps):
        for step in range(steps):
            atoms.set_cell(cell * [*rng.uniform(0.97, 1.03, 2), 1], scale_atoms=True)
            atoms.positions[0, 2] = 20 + 10 * (step % 20)
            atoms.get_stress() if step % 3 else atoms.get_forces()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    memory_after(20)
    tracemalloc.start()
    early, late = memory_after(40), memory_after(160)
    tracemalloc.stop()
    assert late < early + 3e5


def signatures_after_varied_use(method):
    atoms = random_slab()
    atoms.arrays["positions"] = np.asfortranarray(atoms.positions)
    atoms.arrays["initial_charges"] = np.resize(np.array([1, -1], dtype=np.float32), 24)
    attach(atoms, method=method, lower_wall=(-1, 3), exclusions=[(0, 1)], threads=2).get_stress()
    points = np.broadcast_to(np.array([[1, 2, 3], [0, 0, 500]])[:, None], (2, 2, 3))
    atoms.calc.get_potentials(atoms, points)
    evaluate(build("cube-3k"), method=method, threads=2)
    modules = [module for name, module in sys.modules.items() if name.startswith("ase_mmm2d.")]
    return {
        name: len(value.signatures)
        for module in modules
        for name, value in vars(module).items()
        if getattr(value, "targetoptions", {}).get("nogil")
    }


@pytest.mark.slow
def test_each_kernel_is_compiled_once(method):
    """Whatever the arrays' order, type and flags. Other tests' precisions must not count."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as new_process:
        counts = new_process.submit(signatures_after_varied_use, method).result()
    assert max(counts.values()) == 1, counts


def test_a_dropped_calculator_frees_its_plan_at_once(method):
    atoms = attach(random_slab(), method=method)
    atoms.get_forces()
    plan = weakref.ref(atoms.calc._context._state.coulomb._solver.planners.forces.plan)
    gc.disable()
    atoms.calc = None
    is_freed = plan() is None
    gc.enable()
    assert is_freed
