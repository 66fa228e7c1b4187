"""Paged arrays hold what a flat array would, for Python and for kernels."""

import copy
import pickle

import numpy as np
import pytest

from kcactors.native import Int32, Matrix, Paged, PagePool, Struct, kernel, struct
from kcactors.native.paged import PAGE

pytestmark = pytest.mark.bounds_checked


@struct
class Pair(Struct):
    small: Int32
    large: float


@kernel
def number(items: Paged[Int32], start: int, stop: int) -> None:
    for index in range(start, stop):
        items[index] = index


@kernel
def total(items: Paged[Int32], start: int, stop: int) -> int:
    result = 0
    for index in range(start, stop):
        result += items[index]
    return result


@kernel
def halve(pairs: Paged[Pair], index: int) -> None:
    pairs[index].large = pairs[index].small / 2


@kernel
def number_rows(matrix: Matrix[float], count: int, width: int) -> None:
    for row in range(count):
        for column in range(width):
            matrix[row][column] = row * width + column


def test_items_stay_in_place_as_the_array_grows():
    items = Paged(Int32)
    for stop in range(1000, 70 * PAGE, 1000):
        items.reserve(stop)
        assert stop <= items.capacity < stop + PAGE
        number(items, stop - 1000, stop)
    assert all(items[index] == index for index in range(0, stop, 97))
    items[PAGE] = 0
    assert total(items, 0, stop) == sum(range(stop)) - PAGE


def test_a_queue_keeps_few_pages_and_a_small_directory():
    items = Paged(Int32)
    for page in range(100):
        start, stop = max(0, page - 3) * PAGE + 5, (page + 1) * PAGE
        items.reserve(stop)
        number(items, page * PAGE, stop)
        items.forget_before(start)
        assert (items[start], total(items, start, stop)) == (start, sum(range(start, stop)))
    assert (len(items._pages), len(items.directory)) == (4, 16)
    for index in (-1, 96 * PAGE - 1, 100 * PAGE):
        with pytest.raises(IndexError):
            items[index]


def test_one_call_frees_only_a_few_pages():
    items = Paged(Int32)
    items.reserve(50 * PAGE)
    items.forget_before(50 * PAGE)
    assert 40 < len(items._pages) < 50


@pytest.mark.parametrize("zeroed", [False, True])
def test_released_pages_are_used_again(zeroed):
    pool = PagePool()
    first, second = Paged(Int32, pool), Paged(Int32, pool, zeroed)
    first.reserve(2 * PAGE)
    number(first, 0, 2 * PAGE)
    addresses = set(first.directory[:2])
    first.release()
    second.reserve(3 * PAGE)
    assert (first.capacity, set(second.directory[:2]), pool.bundles) == (0, addresses, [])
    assert total(second, 0, 3 * PAGE) == (0 if zeroed else sum(range(2 * PAGE)))


def test_structs_lie_in_the_pages():
    pairs = Paged(Pair)
    pairs.reserve(PAGE + 2)
    pairs[PAGE + 1].small = 7
    halve(pairs, PAGE + 1)
    assert [pairs[PAGE + step].large for step in (-1, 0, 1, 2)] == [0, 0, 3.5, 0]


@pytest.mark.parametrize(("width", "count"), [(1, 5000), (3, 3000), (32, 300), (5000, 20)])
def test_a_matrix_and_its_copy_hold_rows_in_pages_that_start_on_a_cache_line(width, count):
    original = Matrix(float, width)
    original.reserve(count)
    twin = copy.deepcopy(original)
    for matrix in (twin, original):
        assert not matrix[count - 1].any()
        number_rows(matrix, count, width)
        rows = np.concatenate([matrix[row] for row in range(count)])
        assert np.array_equal(rows, np.arange(count * width))
        assert width == 1 or not (matrix.directory % 64).any()


def test_a_pickled_queue_goes_on_in_memory_of_its_own():
    items, buffers = Paged(Int32), []
    items.reserve(20 * PAGE)
    number(items, 0, 19 * PAGE)
    items.forget_before(5 * PAGE)
    data = pickle.dumps(items, 5, buffer_callback=buffers.append)
    twin = pickle.loads(data, buffers=buffers)
    twin.reserve(40 * PAGE)
    number(twin, 19 * PAGE, 40 * PAGE)
    assert total(twin, 5 * PAGE, 40 * PAGE) == sum(range(5 * PAGE, 40 * PAGE))
    assert total(items, 5 * PAGE, 20 * PAGE) == sum(range(5 * PAGE, 19 * PAGE))
