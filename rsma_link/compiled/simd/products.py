"""Products of small complex matrices, in single precision. At these sizes they take less time than BLAS."""

import itertools
from typing import Any, cast

import numpy as np

from rsma_link.compiled.jit import inlined, kernel
from rsma_link.compiled.simd.arithmetic import _llvm
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.compiled.simd.memory import filled, load_some, prefetch, single_complex_lanes, store_some
from rsma_link.compiled.simd.vector import SINGLE_LANES, Lanes, Vector, intrinsic, pack, promote, unpack


def matrix_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, of [..., rows, n] and [..., n, columns] with the same first axes."""
    if right.shape[:-1] != (*left.shape[:-2], left.shape[-1]):
        raise ValueError(f"matrices {left.shape} and {right.shape} do not fit")
    products = np.empty((*left.shape[:-1], right.shape[-1]), np.complex64)
    stacks = (np.ascontiguousarray(each, np.complex64) for each in (left, right, products))
    _matrix_products(*(each.reshape(-1, *each.shape[-2:]) for each in stacks))
    return products


@kernel
def _matrix_products(left: np.ndarray, right: np.ndarray, products: np.ndarray) -> None:
    _, rows, columns = products.shape
    column, product = single_complex_lanes((right.shape[1],)), single_complex_lanes((rows,))
    for i in range(len(products)):
        for start in range(0, columns, SINGLE_LANES):
            load_rows(right[i], start, columns - start, column)
            multiply(left[i], column, product)
            store_rows(products[i], start, product, columns - start)


@intrinsic
def add_product(typingctx: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, with a vector among them, by fused multiply-adds, which need no register for a b."""
    vector = cast(Vector, promote(total, a, b))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, x, y = (unpack(context, builder, *each, vector) for each in zip(values, signature.args))
        sums += [sums[0].type(None)] * (1 + vector.is_complex - len(sums))
        for (i, left), (j, right) in itertools.product(enumerate(x), enumerate(y)):  # 0 is the real part
            factor = builder.fneg(right) if i and j else right
            sums[i ^ j] = _llvm(builder, "fmuladd", left, factor, sums[i ^ j])
        return pack(builder, sums, vector)

    return vector(total, a, b), lower


@inlined
def multiply(matrix: Lanes, column: Lanes, product: Lanes) -> None:
    """product[m] = sum_n matrix[m, n] column[n]. The matrix may hold numbers or vectors.

    Two rows go at once, so that the column is loaded less often. More would not fit in the registers of AVX2.
    """
    rows, zeros = len(matrix), filled(0, np.complex64)
    for m in range(0, rows - 1, 2):
        a = b = zeros
        for n in range(len(column)):
            no_unrolling()
            a = add_product(a, matrix[m, n], column[n])
            b = add_product(b, matrix[m + 1, n], column[n])
        product[m], product[m + 1] = a, b
    if rows % 2:
        m = rows - 1
        a = zeros
        for n in range(len(column)):
            no_unrolling()
            a = add_product(a, matrix[m, n], column[n])
        product[m] = a


@inlined
def load_rows(array: np.ndarray, start: int, count: int, column: Lanes) -> None:
    """Fill `column` with `load_some` of each row of an array."""
    for n in range(len(column)):
        no_unrolling()
        prefetch(array[n], start)
        column[n] = load_some(array[n], start, count)


@inlined
def store_rows(array: np.ndarray, start: int, column: Lanes, count: int) -> None:
    """The reverse of `load_rows`."""
    for n in range(len(column)):
        no_unrolling()
        prefetch(array[n], start)
        store_some(array[n], start, column[n], count)
