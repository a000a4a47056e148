"""Numba's compiler, fitted to the kernels."""

import gc
from collections.abc import Callable

from llvmlite import ir
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from .turns import take_turns

_CACHE_LINE = 64  # bytes
_NEEDLESS_PASSES = InlineClosureLikes, NopythonRewrites  # for closures and for array expressions


def _align_stack(function: ir.Function) -> None:
    """Otherwise a vector that is spilled may straddle two cache lines."""
    function.attributes.alignstack = _CACHE_LINE
    function.attributes.add("nounwind")  # llvmlite drops an alignment that stands alone


def _leave_loops_rolled(function: ir.Function) -> None:
    """On recent processors LLVM would repeat the body of a loop of unknown length up to 16 times.

    The kernels' loops are short, so that only adds branches to guess at, and time to compile.
    """
    hint = function.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    loop = function.module.add_metadata([hint])
    loop.operands = loop, hint  # LLVM knows a loop's hints by this reference to themselves
    for block in function.blocks:
        if isinstance(block.terminator, ir.Branch):
            block.terminator.set_metadata("llvm.loop", loop)


class _KernelLower(Lower):
    def post_lower(self) -> None:
        super().post_lower()
        if self.flags.release_gil:
            take_turns(self.function)
        _align_stack(self.function)
        _leave_loops_rolled(self.function)


@register_pass(mutates_CFG=True, analysis_only=False)
class _KernelLowering(NativeLowering):
    _name = "ase_mmm2d_lowering"
    lowering_class = _KernelLower


class Compiler(CompilerBase):
    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        """With the garbage collector at rest, whose searches would take a twelfth of the time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> list[PassManager]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_KernelLowering if step is NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class DisjointCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        self.state.flags.noalias = True
        return super().define_pipelines()
