import itertools
import math
import re

import numba
import numpy as np
import pytest
from support import normal

from rsma_link.compiled import jit, simd
from rsma_link.compiled.simd import abs2, any_lane, complex_lanes, conj, lane, load, real, store, where
from rsma_link.compiled.simd.integers import average, unsigned
from rsma_link.compiled.simd.lookup import octaves, take_pair
from rsma_link.compiled.simd.products import add_product, matrix_products


def test_integer_sums_saturate():
    @numba.njit
    def combine(a, b, out):
        store(out, 0, load(a, 1) + load(b, 0))
        store(out, 32, load(a, 1) - load(b, 0))

    rng = np.random.default_rng(0)
    a, b = rng.integers(-(2**15), 2**15, (2, 33), dtype=np.int16)
    out = np.zeros(64, np.int16)
    combine(a, b, out)
    wide = a[1:].astype(int)
    np.testing.assert_array_equal(out, np.clip(np.r_[wide + b[:32], wide - b[:32]], -(2**15), 2**15 - 1))


def test_unsigned_bytes_follow_numpy():
    @numba.njit
    def combine(a, b, out):
        x, y = unsigned(load(a, 0)), unsigned(abs(load(b, 0)))
        for row, vector in enumerate(
            (x + y, x - y, min(x, y), max(x, y), average(x, y), where(x > y, x >> 1, y))
        ):
            store(out[row], 0, vector)

    a, b = np.random.default_rng(0).integers(-128, 128, (2, 64), dtype=np.int8)
    b[0], out = -128, np.zeros((6, 64), np.uint8)
    combine(a, b, out)
    x, y = a.view(np.uint8).astype(int), np.abs(b.astype(int))
    expected = [
        x + y,
        x - y,
        np.minimum(x, y),
        np.maximum(x, y),
        (x + y + 1) // 2,
        np.where(x > y, x // 2, y),
    ]
    np.testing.assert_array_equal(out, np.clip(expected, 0, 255))


def test_complex_lanes_follow_numpy():
    @numba.njit
    def formula(x, y, out):
        held = complex_lanes((2, 3))
        held[1, 2] = load(x, 0) + 1j * load(y, 0)
        z = held[1, 2]
        z = where(real(z) > 0.0, (2 - z) * conj(z * (1 + 2j)), z / math.sqrt(abs2(z))) - math.log(abs2(z))
        z += math.exp(10 * load(y, 0))
        for i in range(8):
            out[i] = lane(z, i)
        return any_lane(load(x, 0) > 100.0), any_lane(load(x, 0) > 0.0)

    x, y = np.random.default_rng(1).normal(size=(2, 8))
    z, out = x + 1j * y, np.zeros(8, complex)
    assert formula(x, y, out) == (False, True)
    expected = np.where(x > 0, (2 - z) * np.conj(z * (1 + 2j)), z / abs(z)) - np.log(abs(z) ** 2)
    np.testing.assert_allclose(out, expected + np.exp(10 * y), rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.complex64, np.float32, np.int8])
def test_partial_vectors_touch_nothing_beyond_their_count(dtype):
    @numba.njit
    def double(x, out, count):
        part = simd.load_some(x, 1, count)
        simd.store_some(out, 2, part + part, count)
        store(out, 100, part)

    x = (np.arange(70) % 50 * (1 + 2j if dtype == np.complex64 else 1)).astype(dtype)
    lanes = 64 if dtype == np.int8 else 16
    for count in (0, 1, 15, 16, 64, 1000):
        out, expected, used = np.ones(200, dtype), np.ones(200, dtype), x[1 : 1 + min(count, lanes)]
        double(x, out, count)
        expected[2 : 2 + len(used)], expected[100 : 100 + lanes] = (
            2 * used,
            np.pad(used, (0, lanes - len(used))),
        )
        np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (2, 3, 16), (7, 24, 37)])
def test_matrix_products_follow_numpy(rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right = normal(rng, 2, 3, inner, rows).mT, normal(rng, 2, 3, inner, columns)
    np.testing.assert_allclose(matrix_products(left, right), left @ right, atol=1e-5)
    with pytest.raises(ValueError, match="do not fit"):
        matrix_products(left, right[0])


def test_aligned_zeros_start_on_a_vector():
    for size in range(1, 20):
        array = simd.aligned_zeros(size, np.int16)
        assert (len(array), array.ctypes.data % 64) == (size, 0)


@pytest.mark.parametrize(
    ("kernel", "helper"),
    [(jit.kernel, jit.inner), (jit.compact_kernel, jit.inlined), (jit.kernel, jit.allocating)],
)
def test_llvm_is_never_free_to_reorder_or_fuse_a_sum(kernel, helper, monkeypatch):
    """If it were, a process that compiles a kernel would round differently from one that loads it."""
    monkeypatch.setattr(jit, "keep_on_disk", lambda *_: None)  # code from the cache cannot be inspected

    @helper
    def part(z, x):
        return lane(abs2(z * z + z) - real(z) * math.log(abs2(z)) + math.exp(real(z)), 0) * x[1] + x[2]

    @kernel
    def formula(x):
        return part(load(x, 0) + 1j * load(x, 8), x) * x[3] + x[4]

    formula(np.ones(16))
    (code,) = formula.inspect_llvm().values()
    assert "fmul <8 x double>" in code and not re.search(r"\b(fast|reassoc|contract|arcp|afn)\b", code)


def test_octaves_are_exact_at_powers_of_two_and_straight_between_them():
    @numba.njit
    def read(values, out):
        store(out, 0, octaves(load(values, 0)))

    out = np.zeros(8)
    read(np.array([2.0**-20, 0.5, 0.75, 1, 1.25, 3, 1536, 2.0**20]), out)
    assert out.tolist() == [-20, -1, -0.5, 0, 0.25, 1.5, 10.5, 20]


@pytest.mark.parametrize("kinds", list(itertools.product([float, complex], repeat=3)))
def test_a_product_is_added_whichever_of_the_three_is_complex(kinds):
    @numba.njit
    def add(total, a, b):
        return simd.total(add_product(total, load(a, 0), b))

    rng = np.random.default_rng(0)
    parts = zip(rng.normal(size=(3, 2, 8)), kinds)
    total, a, b = (x + 1j * y if kind is complex else x for (x, y), kind in parts)
    assert add(total[0], a, b[0]) == pytest.approx((total[0] + a * b[0]).sum())


def test_a_table_of_pairs_is_read_in_every_lane():
    @numba.njit
    def read(table, places, out):
        first, second = take_pair(table, load(places, 0))
        store(out, 0, first)
        store(out, 8, second)
        return simd.highest(first)

    rng = np.random.default_rng(0)
    table, places, out = rng.normal(size=(20, 2)), 20 * rng.random(8), np.zeros((2, 8))
    assert read(table, places, out) == table[places.astype(int), 0].max()
    assert np.array_equal(out.T, table[places.astype(int)])
