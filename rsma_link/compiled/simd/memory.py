"""Vectors to and from arrays, and arrays of vectors."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike

from rsma_link.compiled.numba_internals import cgutils, cpu_features
from rsma_link.compiled.simd.bounds import check_span
from rsma_link.compiled.simd.vector import (
    COMPLEX,
    REAL,
    SINGLE_LANES,
    VECTOR_BYTES,
    Vector,
    intrinsic,
    pack,
    shuffle,
    unpack,
)


def _vector_of(array: Any) -> Vector:
    """A complex vector fills two registers: one with its real parts, and one with its imaginary parts."""
    part = getattr(array.dtype, "underlying_float", array.dtype)
    return Vector(array.dtype, 8 * VECTOR_BYTES // part.bitwidth)


def _pointer(
    context: Any, builder: Any, signature: Any, values: Any, vector: Vector, count: Any = None
) -> tuple[Any, Any]:
    """The address of a vector in an array, and its LLVM type there, where complex values are interleaved.

    At most `count` of its values will be touched; by default all.
    """
    element = context.get_value_type(vector.part.dtype)
    layout = ir.VectorType(element, 2 * vector.count if vector.is_complex else vector.count)
    array = context.make_array(signature.args[0])(context, builder, values[0])
    touched = whole = array.nitems.type(vector.count)
    if count is not None:
        touched = builder.select(builder.icmp_signed("<", count, whole), count, whole)
    check_span(context, builder, values[1], touched, array.nitems)
    return builder.bitcast(builder.gep(array.data, [values[1]]), layout.as_pointer()), layout


def _from_memory(builder: Any, stored: Any, vector: Vector) -> Any:
    if not vector.is_complex:
        return stored
    parts = [shuffle(builder, stored, stored, range(first, 2 * vector.count, 2)) for first in (0, 1)]
    return pack(builder, parts, vector)


def _to_memory(context: Any, builder: Any, value: Any, vector: Vector) -> Any:
    if not vector.is_complex:
        return value
    real, imag = unpack(context, builder, value, vector, vector)
    return shuffle(builder, real, imag, (i + part for i in range(vector.count) for part in (0, vector.count)))


def _first_lanes(context: Any, builder: Any, count: Any, vector: Vector) -> Any:
    """The mask of a vector's first `count` values in memory."""
    lanes = [i for i in range(vector.count) for _ in range(2 if vector.is_complex else 1)]
    numbers = Vector(types.int8 if vector.part.dtype.bitwidth == 8 else types.int32, len(lanes))
    count = builder.select(
        builder.icmp_signed("<", count, count.type(vector.count)), count, count.type(vector.count)
    )
    (limit,) = unpack(context, builder, count, types.intp, numbers)
    return builder.icmp_signed("<", limit.type(lanes), limit)


def _call_masked(builder: Any, operation: str, layout: Any, result: Any, *arguments: Any) -> Any:
    name = f"llvm.masked.{operation}.v{layout.count}{layout.element.intrinsic_name}.p0"
    signature = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _read_some(context: Any, builder: Any, pointer: Any, layout: Any, count: Any, vector: Vector) -> Any:
    """Without AVX-512 a masked load is slow too, so a whole vector does without one."""

    def masked() -> Any:
        mask = _first_lanes(context, builder, count, vector)
        return _call_masked(builder, "load", layout, layout, pointer, _UNALIGNED, mask, layout(None))

    if _masks_are_fast(context):
        return masked()
    before, is_part = builder.block, builder.icmp_signed("<", count, count.type(vector.count))
    with builder.if_then(is_part, likely=False):
        spare, copying = cgutils.alloca_once_value(builder, layout(None)), builder.block
        if vector.part.dtype.bitwidth >= 32:
            builder.store(masked(), spare)
        else:  # only AVX-512 can mask narrower values
            cgutils.raw_memcpy(builder, spare, pointer, count, vector.dtype.bitwidth // 8)
    source = builder.phi(pointer.type)
    source.add_incoming(pointer, before)
    source.add_incoming(spare, copying)
    return builder.load(source, align=1)


def _write_some(context: Any, builder: Any, pointer: Any, stored: Any, count: Any, vector: Vector) -> None:
    """Without AVX-512 a masked store takes many times as long as a plain one, even with all lanes on."""
    if _masks_are_fast(context):
        mask = _first_lanes(context, builder, count, vector)
        _call_masked(builder, "store", stored.type, ir.VoidType(), stored, pointer, _UNALIGNED, mask)
        return
    is_part, spare = (
        builder.icmp_signed("<", count, count.type(vector.count)),
        cgutils.alloca_once(builder, stored.type),
    )
    builder.store(stored, builder.select(is_part, spare, pointer), align=1)
    with builder.if_then(is_part, likely=False):
        cgutils.raw_memcpy(builder, pointer, spare, count, vector.dtype.bitwidth // 8)


def _masks_are_fast(context: Any) -> bool:
    return "+avx512bw" in cpu_features(context)


_UNALIGNED = ir.IntType(32)(1)
_LINES_AHEAD = 8  # of the cache, in `prefetch`: enough to hide the wait for main memory


@intrinsic
def filled(typingctx: Any, value: Any, number_class: Any) -> Any:
    """The vector of a NumPy scalar type that has `value` in every lane."""
    vector = _vector_of(number_class)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pack(builder, unpack(context, builder, values[0], value, vector), vector)

    return vector(value, number_class), lower


@intrinsic
def load(typingctx: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at flat index `offset` of a contiguous array."""
    vector = _vector_of(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _pointer(context, builder, signature, values, vector)
        return _from_memory(builder, builder.load(pointer, align=1), vector)

    return vector(array, types.intp), lower


def _partial_load(array: Any, vector: Vector) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, layout = _pointer(context, builder, signature, values, vector, values[2])
        stored = _read_some(context, builder, pointer, layout, values[2], vector)
        return _from_memory(builder, stored, vector)

    return vector(array, types.intp, types.intp), lower


@intrinsic
def load_some(typingctx: Any, array: Any, offset: Any, count: Any) -> Any:
    """As `load`, but it reads at most `count` values, which must not be negative. The other lanes are 0."""
    return _partial_load(array, _vector_of(array))


@intrinsic
def load_bytes(typingctx: Any, array: Any, offset: Any, count: Any) -> Any:
    """As `load_some`, but only as many bytes as a single-precision vector has lanes."""
    return _partial_load(array, Vector(array.dtype, SINGLE_LANES))


@intrinsic
def store(typingctx: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write `vector` from flat index `offset` of a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _pointer(context, builder, signature, values, vector)
        builder.store(_to_memory(context, builder, values[2], vector), pointer, align=1)

    fits = isinstance(vector, Vector) and vector.dtype == array.dtype
    return (types.none(array, types.intp, vector), lower) if fits else None


@intrinsic
def store_some(typingctx: Any, array: Any, offset: Any, vector: Any, count: Any) -> Any:
    """As `store`, but it writes at most `count` values, which must not be negative."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _pointer(context, builder, signature, values, vector, values[3])
        stored = _to_memory(context, builder, values[2], vector)
        _write_some(context, builder, pointer, stored, values[3], vector)

    fits = isinstance(vector, Vector) and vector.dtype == array.dtype
    return (types.none(array, types.intp, vector, types.intp), lower) if fits else None


@intrinsic
def prefetch(typingctx: Any, array: Any, offset: Any) -> Any:
    """Start to bring into the cache what a loop that is at this flat index will reach a few vectors on.

    That may lie outside the array. A processor foresees the loads along a few rows, but not along dozens.
    """
    vector = _vector_of(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _pointer(context, builder, signature, values, vector, cgutils.intp_t(0))
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        options = [cgutils.int32_t(each) for each in (0, 3, 1)]  # to be read, kept close, and as data
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *(each.type for each in options)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(_LINES_AHEAD, _LINES_AHEAD + (2 if vector.is_complex else 1)):
            builder.call(function, [builder.gep(pointer, [cgutils.int32_t(line * VECTOR_BYTES)]), *options])

    return types.none(array, types.intp), lower


@intrinsic
def copy(typingctx: Any, source: Any, start: Any, target: Any, offset: Any, count: Any) -> Any:
    """target[offset:][:count] = source[start:][:count], for contiguous parts that do not overlap."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def start_of(kind: Any, value: Any, first: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            check_span(context, builder, first, values[4], array.nitems)
            return builder.gep(array.data, [first])

        origin, destination = start_of(source, *values[:2]), start_of(target, *values[2:4])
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
            strides = [context.get_constant(types.intp, vector.count * vector.dtype.bitwidth // 8)]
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
single_lanes = _allocator(Vector(types.float32, SINGLE_LANES))
single_complex_lanes = _allocator(Vector(types.complex64, SINGLE_LANES))


def aligned_zeros(size: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a vector boundary, so that a whole vector lies in one cache line."""
    padded = np.zeros(size + VECTOR_BYTES, dtype)
    return padded[-padded.ctypes.data % VECTOR_BYTES // padded.itemsize :][:size]
