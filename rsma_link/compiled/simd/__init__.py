"""Short vectors for Numba kernels: code that reads like scalar code and runs on 64 bytes at a time.

A vector takes `+ - * /`, `< >`, `^ & | >>`, `abs`, `min`, `max`, and `math`'s `ceil`, `sqrt`, `exp` and `log`
lane by lane, and scalars broadcast. Integer `+` and `-` saturate, and unsigned ones stop at 0. The operations
are plain LLVM vector instructions, which LLVM splits to fit whichever registers the CPU has.

Nothing here may carry a fast-math flag. Numba optimises a helper once alone and once more inside each
cached caller, so a process that compiles would round differently from one that loads the cache.
"""

from rsma_link.compiled.simd.arithmetic import abs2, any_lane, conj, highest, lane, real, total, where
from rsma_link.compiled.simd.memory import (
    aligned_zeros,
    complex_lanes,
    copy,
    filled,
    load,
    load_some,
    real_lanes,
    store,
    store_some,
)
from rsma_link.compiled.simd.vector import LANES, SINGLE_LANES, VECTOR_BYTES, Lanes

__all__ = [
    "LANES",
    "SINGLE_LANES",
    "VECTOR_BYTES",
    "Lanes",
    "abs2",
    "aligned_zeros",
    "any_lane",
    "complex_lanes",
    "conj",
    "copy",
    "filled",
    "highest",
    "lane",
    "load",
    "load_some",
    "real",
    "real_lanes",
    "store",
    "store_some",
    "total",
    "where",
]
