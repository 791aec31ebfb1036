"""Short vectors for Numba kernels: code that reads like scalar code and runs on 64 bytes at a time.

A vector takes `+ - * /`, `< >`, `^ & | >>`, `abs`, `min`, `max`, `math.sqrt`, `math.exp` and `math.log`
lane by lane, and scalars broadcast. Integer `+` and `-` saturate. The operations are plain LLVM vector
instructions, which LLVM splits to fit whichever registers the CPU has.

Nothing here may carry a fast-math flag. Numba optimises a helper once alone and once more inside each
cached caller, so a process that compiles would round differently from one that loads the cache.
"""

import contextlib
import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, overload, register_model, type_callable
from numpy.typing import DTypeLike

VECTOR_BYTES = 64
LANES = VECTOR_BYTES // 8  # of a real or complex vector

Lanes = Any  # a vector or an array of vectors; it exists only inside compiled code
intrinsic: Any = numba.extending.intrinsic  # callers do not pass the typing context
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk, with IEEE division (no ZeroDivisionError)."""
    compiled = numba.njit(error_model="numpy")(function)
    with contextlib.suppress(
        RuntimeError
    ):  # nowhere to write: neither beside the code nor in the home folder
        compiled.enable_caching()
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call. It cannot allocate, and so skips reference counting."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


class Vector(types.Type):
    """The Numba type of `count` values of `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")

    def unify(self, typingctx: Any, other: Any) -> "Vector | None":
        return _promote(self, other)

    def can_convert_from(self, typingctx: Any, other: Any) -> Conversion | None:
        return Conversion.safe if _promote(self, other) == self else None


REAL, COMPLEX = Vector(types.float64, LANES), Vector(types.complex128, LANES)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        if vector == COMPLEX:  # all the real parts, then all the imaginary parts
            layout = ir.LiteralStructType([manager[REAL].get_value_type()] * 2)
        else:
            layout = ir.VectorType(manager[vector.dtype].get_value_type(), vector.count)
        super().__init__(manager, vector, layout)


def _promote(*operands: Any) -> Vector | None:
    """The vector type that holds every operand, if one of them is a vector."""
    vectors = [each for each in operands if isinstance(each, Vector)]
    if not vectors or not all(isinstance(each, Vector | types.Number | types.Boolean) for each in operands):
        return None
    return COMPLEX if any(map(_is_complex, operands)) else vectors[0]


def _is_complex(operand: Any) -> bool:
    return operand == COMPLEX or isinstance(operand, types.Complex)


def _parts(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> list[Any]:
    """`value` as LLVM vectors: one, or the real and imaginary parts if it is complex."""
    parts = [builder.extract_value(value, i) for i in (0, 1)] if _is_complex(source) else [value]
    if isinstance(source, Vector):
        return parts
    element = types.float64 if target == COMPLEX else target.dtype
    parts = [context.cast(builder, p, getattr(source, "underlying_float", source), element) for p in parts]
    blank = ir.VectorType(parts[0].type, target.count)(None)
    first_lane = ir.VectorType(ir.IntType(32), target.count)(None)
    seeded = [builder.insert_element(blank, part, ir.IntType(32)(0)) for part in parts]
    return [builder.shuffle_vector(each, blank, first_lane) for each in seeded]


def _pack(builder: Any, parts: list[Any], target: Any) -> Any:
    if target != COMPLEX:
        return parts[0]
    return cgutils.make_anonymous_struct(builder, [*parts, parts[0].type(None)][:2])


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
@lower_cast(Vector, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    return _pack(builder, _parts(context, builder, value, source, target), target)


def _define(*functions: Any, arity: int, result: Callable[[Vector], Any] = lambda same: same) -> Any:
    """Give `functions` a meaning on vectors: the decorated emitter maps operands' parts to the result's."""

    def typed(*operands: Any) -> Any:
        vector = _promote(*operands)
        return vector and result(vector)

    def register(emit: Callable[..., list[Any]]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = cast(Vector, _promote(*signature.args))
            operands = [_parts(context, builder, *each, vector) for each in zip(values, signature.args)]
            return _pack(builder, emit(builder, *operands), signature.return_type)

        typer = (lambda a: typed(a)) if arity == 1 else (lambda a, b: typed(a, b))
        forms: list[list[Any]] = (
            [[Vector]] if arity == 1 else [[Vector, Vector], [Vector, types.Number], [types.Number, Vector]]
        )
        for function in functions:
            type_callable(function)(lambda _context: typer)
            for form in forms:
                lower_builtin(function, *form)(lower)

    return register


def _is_float(part: Any) -> bool:
    return not isinstance(part.type.element, ir.IntType)


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    """Call the LLVM intrinsic `name`, whose result has the type of its first argument."""
    vector = args[0].type
    signature = ir.FunctionType(vector, [arg.type for arg in args])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _add_or_subtract(float_op: str, integer_op: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        if not _is_float(a[0]):
            return [_llvm(builder, integer_op, a[0], b[0])]
        zero, width = a[0].type(None), max(len(a), len(b))
        return [getattr(builder, float_op)(x, y) for x, y in zip([*a, zero], [*b, zero])][:width]

    return emit


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(a) == 1 or len(b) == 1:
        return [builder.fmul(x, y) for x in a for y in b]
    return [
        _llvm(builder, "fmuladd", builder.fneg(a[1]), b[1], builder.fmul(a[0], b[0])),
        _llvm(builder, "fmuladd", a[1], b[0], builder.fmul(a[0], b[1])),
    ]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (real_divisor,) = b
    return [builder.fdiv(part, real_divisor) for part in a]


def _compare(symbol: str) -> Callable[..., list[Any]]:
    return lambda b, x, y: [(b.fcmp_ordered if _is_float(x[0]) else b.icmp_signed)(symbol, x[0], y[0])]


def _extreme(symbol: str) -> Callable[..., list[Any]]:
    return lambda b, x, y: [b.select(_compare(symbol)(b, x, y)[0], x[0], y[0])]


def _absolute(builder: Any, a: list[Any]) -> list[Any]:
    (x,) = a
    return [_llvm(builder, "fabs", x) if _is_float(x) else _llvm(builder, "abs", x, cgutils.false_bit)]


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = x.type(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _llvm(builder, "fmuladd", total, x, x.type(coefficient))
    return total


_WORDS = ir.VectorType(ir.IntType(64), LANES)


def _exponential(builder: Any, a: list[Any]) -> list[Any]:
    """e^x = 2^n e^r, to about 1e-13, with x held to +-700. LLVM's own would call libm for each lane."""
    (x,) = _extreme("<")(builder, _extreme(">")(builder, a, [a[0].type(-700.0)]), [a[0].type(700.0)])
    n = _llvm(builder, "rint", builder.fmul(x, x.type(1 / math.log(2))))
    r = _llvm(builder, "fmuladd", n, x.type(-math.log(2)), x)
    biased = builder.bitcast(builder.fadd(n, x.type(2.0**52 + 1023)), _WORDS)  # n + 1023 in the low bits
    two_to_n = builder.bitcast(builder.shl(biased, _WORDS(52)), x.type)
    return [builder.fmul(two_to_n, _polynomial(builder, r, [1 / math.factorial(i) for i in range(12)]))]


def _logarithm(builder: Any, a: list[Any]) -> list[Any]:
    """log x = n log 2 + 2 atanh((m - 1) / (m + 1)) for positive finite x = 2^n m. NaN stays NaN."""
    (x,) = a
    bits = builder.bitcast(x, _WORDS)
    n = builder.ashr(builder.sub(bits, builder.bitcast(x.type(math.sqrt(0.5)), _WORDS)), _WORDS(52))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, _WORDS(52))), x.type)
    s = builder.fdiv(builder.fsub(m, x.type(1.0)), builder.fadd(m, x.type(1.0)))
    series = builder.fmul(s, _polynomial(builder, builder.fmul(s, s), [2 / i for i in range(1, 19, 2)]))
    log = _llvm(builder, "fmuladd", builder.sitofp(n, x.type), x.type(math.log(2)), series)
    return [builder.fadd(log, builder.fsub(x, x))]


def _mask(vector: Vector) -> Vector:
    return Vector(types.boolean, vector.count)


def _on_scalars_too(function: Function) -> Function:
    overload(function, strict=False)(lambda z: function if isinstance(z, types.Number) else None)
    return function


@_on_scalars_too
def conj(z: Lanes) -> Lanes:
    """The complex conjugate."""
    return z.conjugate()


@_on_scalars_too
def real(z: Lanes) -> Lanes:
    """The real part."""
    return z.real


@_on_scalars_too
def abs2(z: Lanes) -> Lanes:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


_define(operator.add, operator.iadd, arity=2)(_add_or_subtract("fadd", "sadd.sat"))
_define(operator.sub, operator.isub, arity=2)(_add_or_subtract("fsub", "ssub.sat"))
_define(operator.mul, operator.imul, arity=2)(_multiply)
_define(operator.truediv, operator.itruediv, arity=2)(_divide)
_define(operator.lt, arity=2, result=_mask)(_compare("<"))
_define(operator.gt, arity=2, result=_mask)(_compare(">"))
_define(operator.xor, operator.ixor, arity=2)(lambda b, x, y: [b.xor(x[0], y[0])])
_define(operator.and_, operator.iand, arity=2)(lambda b, x, y: [b.and_(x[0], y[0])])
_define(operator.or_, operator.ior, arity=2)(lambda b, x, y: [b.or_(x[0], y[0])])
_define(operator.rshift, arity=2)(lambda b, x, y: [b.ashr(x[0], y[0])])
_define(min, arity=2)(_extreme("<"))
_define(max, arity=2)(_extreme(">"))
_define(abs, arity=1)(_absolute)
_define(math.sqrt, arity=1)(lambda b, x: [_llvm(b, "sqrt", x[0])])
_define(math.exp, arity=1)(_exponential)
_define(math.log, arity=1)(_logarithm)
_define(conj, arity=1)(lambda b, z: [z[0], b.fneg(z[1])])
_define(real, arity=1, result=lambda _: REAL)(lambda b, z: z[:1])
_define(abs2, arity=1, result=lambda _: REAL)(
    lambda b, z: [_llvm(b, "fmuladd", z[1], z[1], b.fmul(z[0], z[0]))]
)


@intrinsic
def where(typingctx: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `mask` holds, and `no` in the others."""
    vector = _promote(yes, no) or REAL

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(context, builder, *each, vector) for each in zip(values[1:], signature.args[1:]))
        return _pack(builder, [builder.select(values[0], x, y) for x, y in zip(a, b, strict=True)], vector)

    return vector(mask, yes, no), lower


@intrinsic
def any_lane(typingctx: Any, mask: Any) -> Any:
    """Whether `mask` holds in some lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def lane(typingctx: Any, vector: Any, index: Any) -> Any:
    """The scalar in lane `index`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [
            builder.extract_element(p, values[1]) for p in _parts(context, builder, values[0], vector, vector)
        ]
        return _pack(builder, parts, vector)

    return (vector.dtype(vector, types.intp), lower) if isinstance(vector, Vector) else None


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
