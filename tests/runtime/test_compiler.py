"""What the compiler does beyond Numba's own."""

import ast
import gc
import os
import re
import subprocess
import sys

import numba
import pytest

from ase_mmm2d._runtime.compiler import Compiler

from ..test_layers import MODULES, nodes_of

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert numba.njit(pipeline_class=Compiler)(lambda x: x + 1)(1) == 2
        assert gc.isenabled() == collecting
        with pytest.raises(numba.TypingError):
            numba.njit(pipeline_class=Compiler)(lambda x: x.missing)(1)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def run_after(removals, script, cache):
    """In a process whose Numba has lost some private names, as a new release may."""
    lines = ["import numba", "numba.njit(lambda: 1)()", *removals, script]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", "\n".join(lines)]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_without_the_private_names_the_results_are_the_same(tmp_path):
    removals = [
        "del numba._dispatcher.compute_fingerprint",
        "del numba.core.typed_passes.NativeLowering",
        "del numba.core.cpu.CPUTargetOptions",
        "del numba.core.event",
        "import sys; sys.modules['numba.core.event'] = None",
    ]
    script = """
import sys
from ase_mmm2d._runtime import jit
from tests.systems import assert_meets, attach, random_slab
assert "pipeline_class" not in jit._OPTIONS and "_nrt" not in jit._OPTIONS
import ase_mmm2d._runtime.team as team
team._SECONDS_WORTH_A_PART = 1e-9
assert_meets(attach(random_slab(), method="mesh", threads=2), 1e-6)
"""
    result = run_after(removals, script, tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_without_the_vector_type_the_error_names_the_versions(tmp_path):
    removals = ["del numba.core.typing.templates.infer_global"]
    result = run_after(removals, "from ase_mmm2d import MMM2DCalculator", tmp_path)
    assert "Numba 0.61 to 0.68 work" in result.stderr


def test_kernels_return_plain_numbers():
    """Numba builds anything else by running Python, where Ctrl-C kills the interpreter."""
    plain = re.compile(r"None|(tuple\[)?((int|float|bool|\.\.\.)(, )?)+\]?")
    kernels = [
        node
        for module in MODULES
        for node in nodes_of(module, ast.FunctionDef)
        if any(ast.unparse(it).endswith("kernel") for it in node.decorator_list)
    ]
    assert len(kernels) > 40
    assert [it.name for it in kernels if not plain.fullmatch(ast.unparse(it.returns))] == []
