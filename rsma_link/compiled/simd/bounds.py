"""With `NUMBA_BOUNDSCHECK=1`, the check of the indices that Numba's own check does not see."""

from typing import Any

from numba import types

from rsma_link.compiled.numba_internals import cgutils, checks_bounds


def check_span(context: Any, builder: Any, first: Any, count: Any, size: Any) -> None:
    """Emit an IndexError unless `count` values from index `first` lie within `size`. None always do."""
    if not checks_bounds():
        return
    count, size = (
        context.get_constant(types.intp, each) if isinstance(each, int) else each for each in (count, size)
    )
    with builder.if_then(builder.icmp_signed("!=", count, count.type(0))):
        cgutils.do_boundscheck(context, builder, first, size)
        cgutils.do_boundscheck(context, builder, count, builder.add(builder.sub(size, first), size.type(1)))
