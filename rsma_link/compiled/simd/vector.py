"""The vector types, and how scalars broadcast to them."""

from collections.abc import Iterable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import lower_cast, models, register_model

from rsma_link.compiled.numba_internals import Conversion, cgutils

VECTOR_BYTES = 64
LANES = VECTOR_BYTES // 8  # of a real or complex vector
SINGLE_LANES = VECTOR_BYTES // 4  # likewise in single precision

Lanes = Any  # a vector or an array of vectors; it exists only inside compiled code
intrinsic: Any = numba.extending.intrinsic  # callers do not pass the typing context


class Vector(types.Type):
    """The Numba type of `count` values of `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")

    @property
    def is_complex(self) -> bool:
        return isinstance(self.dtype, types.Complex)

    @property
    def part(self) -> "Vector":
        """The type of its real part."""
        return Vector(self.dtype.underlying_float, self.count) if self.is_complex else self

    @property
    def complex(self) -> "Vector":
        """The complex type of the same precision."""
        return Vector(types.complex64 if self.part.dtype == types.float32 else types.complex128, self.count)

    def unify(self, typingctx: Any, other: Any) -> "Vector | None":
        return promote(self, other)

    def can_convert_from(self, typingctx: Any, other: Any) -> Conversion | None:
        return Conversion.safe if promote(self, other) == self else None


REAL, COMPLEX = Vector(types.float64, LANES), Vector(types.complex128, LANES)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        if vector.is_complex:  # all the real parts, then all the imaginary parts
            layout = ir.LiteralStructType([manager[vector.part].get_value_type()] * 2)
        else:
            layout = ir.VectorType(manager[vector.dtype].get_value_type(), vector.count)
        super().__init__(manager, vector, layout)


def promote(*operands: Any) -> Vector | None:
    """The vector type that holds every operand, if one of them is a vector."""
    vectors = [each for each in operands if isinstance(each, Vector)]
    if not vectors or not all(isinstance(each, Vector | types.Number | types.Boolean) for each in operands):
        return None
    return vectors[0].complex if any(map(_is_complex, operands)) else vectors[0]


def _is_complex(operand: Any) -> bool:
    return isinstance(operand.dtype if isinstance(operand, Vector) else operand, types.Complex)


def unpack(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> list[Any]:
    """`value` as LLVM vectors: one, or the real and imaginary parts if it is complex."""
    parts = [builder.extract_value(value, i) for i in (0, 1)] if _is_complex(source) else [value]
    if isinstance(source, Vector):
        return parts
    element = target.part.dtype
    parts = [context.cast(builder, p, getattr(source, "underlying_float", source), element) for p in parts]
    blank = ir.VectorType(parts[0].type, target.count)(None)
    first_lane = ir.VectorType(ir.IntType(32), target.count)(None)
    seeded = [builder.insert_element(blank, part, ir.IntType(32)(0)) for part in parts]
    return [builder.shuffle_vector(each, blank, first_lane) for each in seeded]


def pack(builder: Any, parts: list[Any], target: Any) -> Any:
    if not target.is_complex:
        return parts[0]
    return cgutils.make_anonymous_struct(builder, [*parts, parts[0].type(None)][:2])


def shuffle(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    """These lanes of two LLVM vectors that are laid end to end."""
    indices = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(indices))(indices))


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
@lower_cast(Vector, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    return pack(builder, unpack(context, builder, value, source, target), target)
