"""Arrays that grow a page at a time, so that no update pays for a copy or a large allocation."""

import ctypes
import functools
from collections import deque
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kcactors.native.structs import SCALARS, Ints, Struct, address_of, own, struct

PAGE_SHIFT = 11
PAGE = 1 << PAGE_SHIFT
_MATRIX_PAGE_BYTES = 1 << 15

T = TypeVar("T")


@functools.cache
def _dtype_of(item: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(SCALARS.get(item, item))
    return dtype


class PagePool:
    """Spare pages of one type. Giving a large array back to the system would stall an update."""

    def __init__(self) -> None:
        # Pages come back in bundles, so that releasing an array takes one step.
        self.bundles: list[deque[NDArray[Any]]] = []

    def take(self) -> NDArray[Any]:
        page = self.bundles[-1].pop()
        if not self.bundles[-1]:
            self.bundles.pop()
        return page

    def __reduce__(self) -> tuple[Any, ...]:
        return PagePool, ()


@struct
class Pages(Struct):
    """A ring of page addresses: item i is in page `directory[(i >> shift) & ring_mask]`."""

    directory: Ints
    ring_mask: int
    shift: int
    width: int

    def __init__(
        self, item: Any, shift: int, width: int, pool: PagePool | None, zeroed: bool
    ) -> None:
        self.directory = np.zeros(16, np.int64)
        self.ring_mask, self.shift, self.width = 15, shift, width
        self.capacity = 0
        # Zeroing touches a whole page at once, so it is done only where it is needed.
        self._allocate: Any = np.zeros if zeroed else np.empty
        self._dtype = _dtype_of(item)
        self._pool = PagePool() if pool is None else pool
        self._pages: deque[NDArray[Any]] = deque()
        self._first_page = 0

    def reserve(self, count: int) -> None:
        """Make the indices below `count` valid."""
        while self.capacity < count:
            if len(self._pages) > self.ring_mask:
                # Two copies of a ring are a valid ring of twice the size.
                self.directory = np.concatenate([self.directory, self.directory])
                self.ring_mask = len(self.directory) - 1
            page = self._pool.take() if self._pool.bundles else self._new_page()
            self.directory[(self.capacity >> self.shift) & self.ring_mask] = address_of(page)
            self._pages.append(page)
            self.capacity += 1 << self.shift

    def _new_page(self) -> NDArray[Any]:
        """Rows start on a cache line, or every vector that is loaded would straddle two."""
        length, size = self.width << self.shift, self._dtype.itemsize
        page: NDArray[Any] = self._allocate(length + (self.width > 1) * 64 // size, self._dtype)
        return page if self.width == 1 else page[-address_of(page) % 64 // size :][:length]

    def forget_before(self, index: int) -> None:
        """Free a few of the pages wholly below `index`, so that the array serves as a queue."""
        for _ in range(min(8, (index >> self.shift) - self._first_page)):
            self._pages.popleft()
            self._first_page += 1

    def release(self) -> None:
        """Give every page to the pool."""
        if self._pages:
            self._pool.bundles.append(self._pages)
            self._pages = deque()
        self._first_page = self.capacity = 0

    def _locate(self, index: int) -> tuple[NDArray[Any], int]:
        page = self._pages[(index >> self.shift) - self._first_page]
        return page, (index & ((1 << self.shift) - 1)) * self.width

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._pages = deque(own(page) for page in self._pages)
        for number, page in enumerate(self._pages, self._first_page):
            self.directory[number & self.ring_mask] = address_of(page)


class Paged(Pages, Generic[T]):
    """A paged array of scalars, or of structs that hold only scalars."""

    def __init__(self, item: Any, pool: PagePool | None = None, zeroed: bool = False) -> None:
        super().__init__(item, PAGE_SHIFT, 1, pool, zeroed)
        self._record = None if item in SCALARS else item

    def __getitem__(self, index: int) -> T:
        item: T
        page, offset = self._locate(index)
        if self._record is None:
            item = page.item(offset)
        else:
            item = self._record.from_buffer(page, offset * ctypes.sizeof(self._record))
        return item

    def __setitem__(self, index: int, value: T) -> None:
        page, offset = self._locate(index)
        page[offset] = value


class Matrix(Pages, Generic[T]):
    """A paged array of rows of one width."""

    def __init__(self, item: Any, width: int, zeroed: bool = False) -> None:
        rows_per_page = max(1, _MATRIX_PAGE_BYTES // (8 * width))
        super().__init__(item, rows_per_page.bit_length() - 1, width, None, zeroed)

    def __getitem__(self, index: int) -> NDArray[Any]:
        page, offset = self._locate(index)
        return page[offset : offset + self.width]
