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
        rows = builder.bitcast(array.data, ir.VectorType(ir.DoubleType(), 2).as_pointer())
        index_type = ir.IntType(32)
        indices = builder.fptosi(values[1], ir.VectorType(index_type, LANES))
        found = []
        for lane in range(LANES):
            row = builder.sext(builder.extract_element(indices, index_type(lane)), array.nitems.type)
            check_span(context, builder, row, 1, builder.extract_value(array.shape, 0))
            found.append(builder.load(builder.gep(rows, [row]), align=8))
        while len(found) > 2:  # lay them end to end
            size = 2 * found[0].type.count
            found = [shuffle(builder, a, b, range(size)) for a, b in zip(found[::2], found[1::2])]
        columns = [shuffle(builder, found[0], found[1], range(column, 2 * LANES, 2)) for column in (0, 1)]
        return context.make_tuple(builder, signature.return_type, columns)

    fits = table.dtype == REAL.dtype and table.ndim == 2 and table.layout == "C"
    return (types.UniTuple(REAL, 2)(table, REAL), lower) if fits else None
