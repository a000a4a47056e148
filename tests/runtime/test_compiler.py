"""What the compiler does beyond Numba's own."""

import ast
import gc
import re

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


def test_the_stack_is_aligned():
    function = numba.njit(pipeline_class=Compiler)(lambda x: x + 1)
    function(1)
    assert "alignstack=64" in function.inspect_llvm(function.signatures[0])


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
