"""A kernel reads the same fields through a reference as from the named tuple itself."""

import copy
import gc
from typing import NamedTuple

import numba
import numpy as np
import pytest

from rsma_link.compiled.references import by_reference, lane_array, replaced
from rsma_link.compiled.simd import lane


class Inner(NamedTuple):
    counts: np.ndarray
    negate: bool


class Outer(NamedTuple):
    values: np.ndarray
    scale: float
    inner: Inner
    row: int


@numba.njit
def weighted_sum(outer):
    total = 0j
    for i, count in enumerate(outer.inner.counts):
        total += outer.scale * count * outer.values[outer.row, i, -1]
        outer.inner.counts[i] += 1
    return -total if outer.inner.negate else total


def example(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(3, 5, 2)) + 1j * rng.normal(size=(3, 5, 2))
    return Outer(values, rng.normal(), Inner(rng.integers(9, size=5, dtype=np.uint16), bool(seed % 2)), -2)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_kernel_reads_and_writes_through_a_reference(seed):
    plain, reference = example(seed), by_reference(example(seed))
    gc.collect()  # the reference alone must keep its arrays
    for _ in range(2):
        assert weighted_sum(reference) == weighted_sum.py_func(plain)
    assert np.array_equal(reference.inner.counts, example(seed).inner.counts + 2)


def test_a_replaced_reference_shares_the_other_fields():
    first = by_reference(example(0))
    second = replaced(first, scale=0.0)
    assert weighted_sum(second) == 0
    assert np.array_equal(first.inner.counts, example(0).inner.counts + 1)


def test_a_deep_copy_has_arrays_of_its_own():
    first = by_reference(example(0))
    second = copy.deepcopy(first)
    weighted_sum(second)
    assert np.array_equal(first.inner.counts, example(0).inner.counts)
    assert np.array_equal(second.inner.counts, example(0).inner.counts + 1)


def test_references_of_one_size_keep_their_own_types():
    class Box(NamedTuple):
        content: object

    first = numba.njit(lambda box: box.content[0])
    for dtype in (np.int64, np.float64, np.uint8, np.int64):
        assert first(by_reference(Box(np.array([3, 1], dtype)))) == 3
    assert len(first.signatures) == 3


def test_arrays_of_vectors_do_not_overlap():
    class Room(NamedTuple):
        reals: np.ndarray
        pairs: np.ndarray

    @numba.njit
    def fill_and_read(room):
        for i in range(2):
            for j in range(3):
                room.reals[i, j], room.pairs[i, j] = 3 * i + j, 1j * (3 * i + j)
        return [lane(room.reals[i, j] + room.pairs[i, j], 7) for i in range(2) for j in range(3)]

    room = by_reference(Room(lane_array(2, 3), lane_array(2, 3, is_complex=True)))
    assert fill_and_read(room) == fill_and_read(copy.deepcopy(room)) == [(1 + 1j) * n for n in range(6)]


def test_a_field_cannot_change_in_python_behind_the_kernels_back():
    reference = by_reference(example(0))
    with pytest.raises(AttributeError, match="'scale'; use `replaced`"):
        reference.scale = 0.0
    with pytest.raises(AttributeError, match="'counts'"):
        del reference.inner.counts
    assert reference.scale == example(0).scale


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="'counts' cannot be passed"):
        by_reference(Inner(np.zeros(4)[::2], True))
