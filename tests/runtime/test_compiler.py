"""What the compiler does beyond Numba's own."""

import gc

import numba
import pytest

from ase_mmm2d._runtime.compiler import Compiler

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
