"""Vectors to and from arrays, and arrays of vectors."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike

from rsma_link.simd.vector import COMPLEX, LANES, REAL, VECTOR_BYTES, Vector, intrinsic


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), context.get_value_type(vector).as_pointer())


@intrinsic
def load(typingctx: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at flat index `offset` of a contiguous array. Bounds are not checked."""
    vector = Vector(array.dtype, 8 * VECTOR_BYTES // array.dtype.bitwidth)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=1)

    return vector(array, types.intp), lower


@intrinsic
def store(typingctx: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write `vector` from flat index `offset` of a contiguous array. Bounds are not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=1)

    fits = isinstance(vector, Vector) and vector.dtype == array.dtype
    return (types.none(array, types.intp, vector), lower) if fits else None


@intrinsic
def copy(typingctx: Any, source: Any, start: Any, target: Any, offset: Any, count: Any) -> Any:
    """target[offset:][:count] = source[start:][:count], for contiguous parts that do not overlap."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin, destination = (
            builder.gep(context.make_array(kind)(context, builder, values[i]).data, [values[i + 1]])
            for kind, i in ((source, 0), (target, 2))
        )
        cgutils.raw_memcpy(builder, destination, origin, values[4], source.dtype.bitwidth // 8)

    signature = types.none(source, types.intp, target, types.intp, types.intp)
    fits = source.dtype == target.dtype and source.layout == target.layout == "C"
    return (signature, lower) if fits else None


def _allocator(vector: Vector) -> Any:
    @intrinsic
    def allocate(typingctx: Any, shape: Any) -> Any:
        array_type = types.Array(vector, len(shape), "C")

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, values[0])
            strides = [context.get_constant(types.intp, LANES * vector.dtype.bitwidth // 8)]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], VECTOR_BYTES)
            array = context.make_array(array_type)(context, builder)
            data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
            context.populate_array(
                array, data=data, shape=sizes, strides=strides[1:], itemsize=strides[-1], meminfo=memory
            )
            return array._getvalue()

        return array_type(types.UniTuple(types.intp, len(shape))), lower

    return allocate


# Uninitialised arrays of vectors, given a shape tuple.
real_lanes, complex_lanes = _allocator(REAL), _allocator(COMPLEX)


def aligned_zeros(size: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a vector boundary, so that a whole vector lies in one cache line."""
    padded = np.zeros(size + VECTOR_BYTES, dtype)
    return padded[-padded.ctypes.data % VECTOR_BYTES // padded.itemsize :][:size]
