"""From the address of an array's data back to the array."""

from typing import Any

from numba import types

from rsma_link.compiled.numba_internals import cgutils
from rsma_link.compiled.simd.vector import intrinsic


@intrinsic
def array_at(typingctx: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """The contiguous array whose data start here. Whoever calls the kernel must keep that array alive."""
    array_type = types.Array(dtype.dtype, len(shape), "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes, array = (
            cgutils.unpack_tuple(builder, values[1]),
            context.make_array(array_type)(context, builder),
        )
        strides = [
            context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(dtype.dtype)))
        ]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(values[0], array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return array_type(types.int64, types.UniTuple(types.intp, len(shape)), dtype), lower
