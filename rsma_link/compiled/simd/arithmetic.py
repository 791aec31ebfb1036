"""What operators and functions mean on vectors."""

import math
import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, overload, type_callable

from rsma_link.compiled.jit import Function
from rsma_link.compiled.numba_internals import cgutils
from rsma_link.compiled.simd.bounds import check_span
from rsma_link.compiled.simd.vector import (
    LANES,
    REAL,
    Lanes,
    Vector,
    intrinsic,
    pack,
    promote,
    shuffle,
    unpack,
)

_Emitter = Callable[..., list[Any]]


def _define(*functions: Any, arity: int, result: Callable[[Vector], Any] = lambda same: same) -> Any:
    """Give `functions` a meaning on vectors: the decorated emitter maps operands' parts to the result's.

    LLVM's integers have no sign, so an operation that depends on it has a second emitter, `unsigned`.
    """

    def typed(*operands: Any) -> Any:
        vector = promote(*operands)
        return vector and result(vector)

    def register(emit: _Emitter, unsigned: _Emitter | None = None) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = cast(Vector, promote(*signature.args))
            operands = [unpack(context, builder, *each, vector) for each in zip(values, signature.args)]
            chosen = unsigned if unsigned and not getattr(vector.dtype, "signed", True) else emit
            return pack(builder, chosen(builder, *operands), signature.return_type)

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


def _add_or_subtract(float_op: str, integer_op: str) -> _Emitter:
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


def _compare(symbol: str) -> _Emitter:
    return lambda b, x, y: [(b.fcmp_ordered if _is_float(x[0]) else b.icmp_signed)(symbol, x[0], y[0])]


def _extreme(symbol: str) -> _Emitter:
    return lambda b, x, y: [b.select(_compare(symbol)(b, x, y)[0], x[0], y[0])]


def _unsigned_compare(symbol: str) -> _Emitter:
    return lambda b, x, y: [b.icmp_unsigned(symbol, x[0], y[0])]


def _intrinsic(name: str) -> _Emitter:
    return lambda b, x, y: [_llvm(b, name, x[0], y[0])]


def _absolute(builder: Any, a: list[Any]) -> list[Any]:
    (x,) = a
    return [_llvm(builder, "fabs", x) if _is_float(x) else _llvm(builder, "abs", x, cgutils.false_bit)]


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """By Estrin's scheme, whose steps can run side by side. Each of Horner's would wait for the last."""
    terms = [x.type(each) for each in coefficients]
    while len(terms) > 1:
        pairs = [_llvm(builder, "fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2])]
        terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
    return terms[0]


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


_define(operator.add, operator.iadd, arity=2)(_add_or_subtract("fadd", "sadd.sat"), _intrinsic("uadd.sat"))
_define(operator.sub, operator.isub, arity=2)(_add_or_subtract("fsub", "ssub.sat"), _intrinsic("usub.sat"))
_define(operator.mul, operator.imul, arity=2)(_multiply)
_define(operator.truediv, operator.itruediv, arity=2)(_divide)
_define(operator.lt, arity=2, result=_mask)(_compare("<"), _unsigned_compare("<"))
_define(operator.gt, arity=2, result=_mask)(_compare(">"), _unsigned_compare(">"))
_define(operator.xor, operator.ixor, arity=2)(lambda b, x, y: [b.xor(x[0], y[0])])
_define(operator.and_, operator.iand, arity=2)(lambda b, x, y: [b.and_(x[0], y[0])])
_define(operator.or_, operator.ior, arity=2)(lambda b, x, y: [b.or_(x[0], y[0])])
_define(operator.rshift, arity=2)(lambda b, x, y: [b.ashr(x[0], y[0])], lambda b, x, y: [b.lshr(x[0], y[0])])
_define(min, arity=2)(_extreme("<"), _intrinsic("umin"))
_define(max, arity=2)(_extreme(">"), _intrinsic("umax"))
_define(abs, arity=1)(_absolute)
_define(math.sqrt, arity=1)(lambda b, x: [_llvm(b, "sqrt", x[0])])
_define(math.ceil, arity=1)(lambda b, x: [_llvm(b, "ceil", x[0])])
_define(math.exp, arity=1)(_exponential)
_define(math.log, arity=1)(_logarithm)
_define(conj, arity=1)(lambda b, z: [z[0], b.fneg(z[1])])
_define(real, arity=1, result=lambda vector: vector.part)(lambda b, z: z[:1])
_define(abs2, arity=1, result=lambda vector: vector.part)(
    lambda b, z: [_llvm(b, "fmuladd", z[1], z[1], b.fmul(z[0], z[0]))]
)


@intrinsic
def where(typingctx: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `mask` holds, and `no` in the others. Three scalars give a scalar."""
    if isinstance(mask, types.Boolean) and not promote(yes, no):
        scalars = types.float64(mask, types.float64, types.float64)
        return scalars, lambda context, builder, signature, values: builder.select(*values)
    vector = promote(yes, no) or REAL

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (unpack(context, builder, *each, vector) for each in zip(values[1:], signature.args[1:]))
        return pack(builder, [builder.select(values[0], x, y) for x, y in zip(a, b, strict=True)], vector)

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
        check_span(context, builder, values[1], 1, vector.count)
        parts = [
            builder.extract_element(p, values[1]) for p in unpack(context, builder, values[0], vector, vector)
        ]
        return pack(builder, parts, vector)

    return (vector.dtype(vector, types.intp), lower) if isinstance(vector, Vector) else None


def _across_lanes(vector: Any, combine: _Emitter) -> Any:
    """Fold a floating-point vector to a scalar. It combines halves, in an order that no CPU changes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = unpack(context, builder, values[0], vector, vector)
        while (half := parts[0].type.count // 2) > 0:
            low, high = ([shuffle(builder, p, p, range(i, i + half)) for p in parts] for i in (0, half))
            parts = combine(builder, low, high)
        return pack(builder, [builder.extract_element(p, ir.IntType(32)(0)) for p in parts], vector)

    return (vector.dtype(vector), lower) if isinstance(vector, Vector) else None


@intrinsic
def total(typingctx: Any, vector: Any) -> Any:
    """The sum of a floating-point vector's lanes."""
    return _across_lanes(vector, _add_or_subtract("fadd", "sadd.sat"))


@intrinsic
def highest(typingctx: Any, vector: Any) -> Any:
    """The greatest of a real vector's lanes."""
    return _across_lanes(vector, _extreme(">"))
