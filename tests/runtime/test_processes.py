"""What happens in other processes: forks, first use, read-only installs, other processors."""

import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ase_mmm2d

from ..systems import evaluate, rock_salt

ROOT = Path(__file__).parents[2]
CHECK = """
from tests.systems import assert_meets, attach, random_slab
assert_meets(attach(random_slab(count=12), method={!r}, tolerance={}), {})
"""


def run(script, folder=ROOT, **environment):
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    return result


def _threaded_forces(method):
    return evaluate(rock_salt(3, 14), method=method, threads=2)[1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_forked_child_of_a_process_that_has_used_threads(method):
    forces = _threaded_forces(method)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(_threaded_forces, (method,)).get(120), forces)


@pytest.mark.slow
def test_first_use_says_once_that_it_compiles(method, tmp_path):
    """A generic processor also takes the kernels through their portable instructions."""
    environment = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    script = CHECK.format(method, 1e-10, 1e-10)
    assert run(script, **environment).stderr.count("compiling") == 1
    assert run(script, **environment).stderr == ""


@pytest.mark.slow
def test_no_writable_folder(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    package = tmp_path / "ase_mmm2d"
    source = Path(ase_mmm2d.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    script = "import ase_mmm2d; print(ase_mmm2d.__file__)" + CHECK.format("mmm2d", 1e-6, 1e-6)
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)
    result = run(script, tmp_path, PYTHONPATH=str(ROOT), **folders)
    assert result.stdout.startswith(str(package))
    assert "Set NUMBA_CACHE_DIR" in result.stderr


@pytest.mark.slow
def test_with_the_jit_off(method):
    assert run(CHECK.format(method, 1e-4, 1e-4), NUMBA_DISABLE_JIT="1").stderr == ""


PAGE_FAULTS = """
import resource
from benchmarks.systems import build
from benchmarks.timing import our_step
step, faults = our_step(build("cube-30k"), method="mesh"), []
for _ in range(10):
    step()
    faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
print((faults[-1] - faults[-6]) // 5)
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have other rules")
def test_steps_reuse_their_memory_without_faulting_it_in_again():
    evaluate(rock_salt(3, 14), method="mesh")  # compiling there would stir the heap
    assert int(run(PAGE_FAULTS).stdout) < 200
