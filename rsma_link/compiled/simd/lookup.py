"""Reading a table at a different place in each lane."""

from typing import Any

from llvmlite import ir
from numba import types

from rsma_link.compiled.simd.bounds import check_span
from rsma_link.compiled.simd.vector import LANES, REAL, intrinsic, shuffle


@intrinsic
def take_pair(typingctx: Any, table: Any, places: Any) -> Any:
    """Both entries of table[int(place)] in each lane, for a contiguous float64 table [n, 2]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        pair = ir.VectorType(ir.DoubleType(), 2).as_pointer()
        index_type = ir.IntType(32)
        indices = builder.fptosi(values[1], ir.VectorType(index_type, LANES))
        starts, found = builder.add(indices, indices), []
        for lane in range(LANES):
            start = builder.zext(builder.extract_element(starts, index_type(lane)), array.nitems.type)
            check_span(context, builder, start, 2, array.nitems)
            found.append(builder.load(builder.bitcast(builder.gep(array.data, [start]), pair), align=8))
        while len(found) > 2:  # lay them end to end
            size = 2 * found[0].type.count
            found = [shuffle(builder, a, b, range(size)) for a, b in zip(found[::2], found[1::2])]
        columns = [shuffle(builder, found[0], found[1], range(column, 2 * LANES, 2)) for column in (0, 1)]
        return context.make_tuple(builder, signature.return_type, columns)

    fits = table.dtype == REAL.dtype and table.ndim == 2 and table.layout == "C"
    return (types.UniTuple(REAL, 2)(table, REAL), lower) if fits else None


@intrinsic
def octaves(typingctx: Any, values: Any) -> Any:
    """log2 of positive values, exact at powers of two and straight between them. It is a float's own bits."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        single = builder.fptrunc(arguments[0], ir.VectorType(ir.FloatType(), LANES))
        bits = builder.sitofp(builder.bitcast(single, ir.VectorType(ir.IntType(32), LANES)), real)
        return builder.fsub(builder.fmul(bits, real(2.0**-23)), real(127.0))

    return REAL(REAL), lower
