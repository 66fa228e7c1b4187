"""With bounds checks on, every kind of array takes each index in range and refuses the others."""

import numpy as np
import pytest
from numba.core import config

from kcactors.native import (
    Floats,
    Int32,
    Int32s,
    Matrix,
    Paged,
    Struct,
    StructList,
    kernel,
    lanes,
    routine,
    struct,
)
from kcactors.native.lanes import LANES
from kcactors.native.paged import PAGE

pytestmark = pytest.mark.bounds_checked


@struct
class Cell(Struct):
    value: int


@struct
class Arrays(Struct):
    flat: Int32s
    floats: Floats
    queue: Paged[Int32]
    released: Paged[Int32]
    cells: Paged[Cell]
    matrix: Matrix[float]
    table: StructList[Cell]

    def __init__(self):
        self.flat, self.floats = np.zeros(5, np.int32), np.zeros(LANES + 3)
        self.queue, self.released, self.cells = Paged(Int32), Paged(Int32), Paged(Cell)
        for pages in (self.queue, self.released, self.cells):
            pages.reserve(3 * PAGE)
        self.queue.forget_before(PAGE)
        self.released.release()
        self.matrix, self.table = Matrix(float, 1000), StructList()
        self.matrix.reserve(8)
        for index, item in enumerate([Cell(), None, Cell()]):
            self.table[index] = item


@routine
def item_of(values: Int32s, index: int) -> int:
    return values[index]


def read_flat_in_a_routine(arrays: Arrays, index: int) -> None:
    item_of(arrays.flat, index)


def write_flat(arrays: Arrays, index: int) -> None:
    arrays.flat[index] = 1


def read_paged(arrays: Arrays, index: int) -> int:
    return arrays.queue[index]


def write_paged(arrays: Arrays, index: int) -> None:
    arrays.queue[index] = 1


def read_released(arrays: Arrays, index: int) -> int:
    return arrays.released[index]


def write_paged_struct(arrays: Arrays, index: int) -> None:
    arrays.cells[index].value = 1


def read_matrix_row(arrays: Arrays, index: int) -> float:
    return arrays.matrix[index][0]


def write_matrix_column(arrays: Arrays, index: int) -> None:
    arrays.matrix[1][index] = 1


def read_table(arrays: Arrays, index: int) -> int:
    return arrays.table[index].value


def load_vector(arrays: Arrays, index: int) -> float:
    return lanes.least(lanes.load(arrays.matrix[1], index))


def store_vector(arrays: Arrays, index: int) -> None:
    lanes.store(arrays.floats, index, lanes.splat(1.0))


def prefetch(arrays: Arrays, index: int) -> None:
    lanes.prefetch(arrays.queue, index)


# An index of 17 pages would wrap round the directory, and land on a valid page.
QUEUE = [PAGE, 3 * PAGE - 1], [0, PAGE - 1, 3 * PAGE, 17 * PAGE]
IN_AND_OUT_OF_RANGE = {
    read_flat_in_a_routine: ([0, 4], [5]),
    write_flat: ([0, 4], [5]),
    read_paged: QUEUE,
    write_paged: QUEUE,
    prefetch: QUEUE,
    read_released: ([], [0]),
    write_paged_struct: ([0, 3 * PAGE - 1], [3 * PAGE]),
    read_matrix_row: ([0, 7], [8, 64]),
    write_matrix_column: ([0, 999], [1000]),
    read_table: ([0, 2], [1, 3, 63, 64]),
    load_vector: ([0, 1000 - LANES], [1001 - LANES, 1000]),
    store_vector: ([0, 3], [4, -LANES]),
}


@pytest.mark.parametrize("access", IN_AND_OUT_OF_RANGE, ids=lambda access: access.__name__)
def test_an_index_out_of_range_raises(access, monkeypatch):
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    compiled, arrays = kernel(access), Arrays()
    inside, outside = IN_AND_OUT_OF_RANGE[access]
    for index in inside:
        compiled(arrays, index)
    culprit = "item_of" if access is read_flat_in_a_routine else access.__name__
    for index in [*outside, -1, 2**32, 2**63 - 1, -(2**63)]:
        with pytest.raises(IndexError, match=rf"out of range for .* in .*\.{culprit}$"):
            compiled(arrays, index)
