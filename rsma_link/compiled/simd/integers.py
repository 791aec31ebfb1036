"""Operations that only vectors of integers have."""

from typing import Any

from llvmlite import ir
from numba import types

from rsma_link.compiled.simd.vector import Vector, intrinsic


def _reinterpreter(is_signed: bool) -> Any:
    @intrinsic
    def reinterpret(typingctx: Any, vector: Any) -> Any:
        result = Vector(types.Integer.from_bitwidth(vector.dtype.bitwidth, is_signed), vector.count)
        return result(vector), lambda context, builder, signature, values: values[0]

    return reinterpret


# The same bits, read with or without a sign.
signed, unsigned = _reinterpreter(True), _reinterpreter(False)


@intrinsic
def average(typingctx: Any, a: Any, b: Any) -> Any:
    """(a + b + 1) >> 1 of unsigned vectors, without overflow. CPUs have one instruction for it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(2 * a.dtype.bitwidth), a.count)
        total = builder.add(
            builder.add(builder.zext(values[0], wide), builder.zext(values[1], wide)), wide(1)
        )
        return builder.trunc(builder.lshr(total, wide(1)), values[0].type)

    return (a(a, b), lower) if a == b and not a.dtype.signed else None


@intrinsic
def negated_where(typingctx: Any, mask: Any, vector: Any) -> Any:
    """-vector in the lanes where `mask` holds. It does not saturate, which makes it one instruction."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], builder.sub(values[1].type(None), values[1]), values[1])

    return vector(mask, vector), lower
