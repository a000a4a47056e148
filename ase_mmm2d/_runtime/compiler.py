"""Numba's compiler, told to leave loops of unknown length rolled up.

On recent processors LLVM would repeat their bodies up to 16 times. The kernels' loops are short, so
that only adds branches to guess at, and time to compile.
"""

from llvmlite import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from .turns import take_turns

_CACHE_LINE = 64  # bytes


class _RolledLower(Lower):
    def post_lower(self) -> None:
        super().post_lower()
        if self.flags.release_gil:
            take_turns(self.function)
        self.function.attributes.alignstack = _CACHE_LINE  # or spilled vectors would straddle two
        self.function.attributes.add("nounwind")  # llvmlite drops an alignment that stands alone
        hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        loop = self.module.add_metadata([hint])
        loop.operands = loop, hint  # LLVM knows a loop's hints by this reference to themselves
        for block in self.function.blocks:
            if isinstance(block.terminator, ir.Branch):
                block.terminator.set_metadata("llvm.loop", loop)


@register_pass(mutates_CFG=True, analysis_only=False)
class _RolledLowering(NativeLowering):
    _name = "ase_mmm2d_lowering"
    lowering_class = _RolledLower


class Compiler(CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_RolledLowering if step is NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class DisjointCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        self.state.flags.noalias = True
        return super().define_pipelines()
