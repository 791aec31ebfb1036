"""From one type of vector to another."""

from typing import Any

from llvmlite import ir
from numba import types

from rsma_link.compiled.numba_internals import cgutils
from rsma_link.compiled.simd.vector import Vector, intrinsic, pack


@intrinsic
def convert(typingctx: Any, vector: Any, number_class: Any) -> Any:
    """Signed integers to a NumPy float type, or floats to an integer type that holds them, towards zero."""
    result = Vector(number_class.dtype, vector.count)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cast = builder.sitofp if isinstance(result.dtype, types.Float) else builder.fptosi
        return cast(values[0], context.get_value_type(result))

    return result(vector, number_class), lower


@intrinsic
def floor(typingctx: Any, vector: Any) -> Any:
    """Floats, rounded down."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.floor.v{vector.count}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return vector(vector), lower


@intrinsic
def imag(typingctx: Any, vector: Any) -> Any:
    """The imaginary part of a complex vector."""
    return vector.part(vector), lambda context, builder, signature, values: builder.extract_value(
        values[0], 1
    )


@intrinsic
def from_parts(typingctx: Any, real: Any, imaginary: Any) -> Any:
    """The complex vector with these parts."""
    result = real.complex
    return result(real, real), lambda context, builder, signature, values: pack(builder, list(values), result)
