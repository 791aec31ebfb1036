import math
import re

import numba
import numpy as np

from rsma_link import simd
from rsma_link.simd import abs2, any_lane, complex_lanes, conj, lane, load, real, store, where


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


def test_aligned_zeros_start_on_a_vector():
    for size in range(1, 20):
        array = simd.aligned_zeros(size, np.int16)
        assert (len(array), array.ctypes.data % 64) == (size, 0)


def test_llvm_is_never_free_to_reorder_or_fuse_a_sum():
    """If it were, a process that compiles a kernel would round differently from one that loads it."""

    @numba.njit
    def formula(x):
        z = load(x, 0) + 1j * load(x, 8)
        return lane(abs2(z * z + z) - real(z) * math.log(abs2(z)) + math.exp(real(z)), 0)

    formula(np.ones(16))
    (code,) = formula.inspect_llvm().values()
    assert "fmul <8 x double>" in code and not re.search(r"\b(fast|reassoc|contract|arcp|afn)\b", code)
