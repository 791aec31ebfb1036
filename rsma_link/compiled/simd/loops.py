"""A hint about loops."""

from typing import Any

from llvmlite import ir
from numba import types

from rsma_link.compiled.simd.vector import intrinsic


@intrinsic
def no_unrolling(typingctx: Any) -> Any:
    """Keep LLVM from making copies of the loops around this call. It compiles to no instruction.

    A short loop over vectors gains nothing from unrolling, but its set-up and its compilation take longer.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind", "readnone"))

    return types.none(), lower
