"""Arrays that grow a page at a time, so that no update pays for a copy or a large allocation.

A page holds 2,048 items, or by default up to 32 KB of a matrix's rows, and at least one row.

New pages are zeroed, so that a pickle holds no unrelated memory. A page from a pool keeps its old
items, unless the array was made with `zeroed=True`. The largest arrays `skip_zeroing`, which would
map a whole page within one update, and their owners wipe the unused part before a pickle.
"""

import ctypes
import functools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kcactors.native.structs import SCALARS, Ints, Struct, address_of, own, struct

PAGE_SHIFT = 11
PAGE = 1 << PAGE_SHIFT  # The number of items in a page of a `Paged`.
_MATRIX_PAGE_BYTES = 1 << 15
_CACHE_LINE_BYTES = 64
_MOST_PAGES_FREED_AT_ONCE = 8
_KEPT_PAGES = 2

T = TypeVar("T")


@functools.cache
def _dtype_of(item: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(SCALARS.get(item, item))
    return dtype


def _is_worth_a_pause(freed: NDArray[Any], pages_left: int) -> bool:
    """A page of objects may free each of them too."""
    return freed.dtype.hasobject or pages_left % _MOST_PAGES_FREED_AT_ONCE == 0


def free_gradually(pages: list[NDArray[Any]]) -> Iterator[None]:
    while pages:
        if _is_worth_a_pause(pages.pop(), len(pages)):
            yield


class PagePool:
    """Spare pages, shared by paged arrays that have the same type of item.

    Freeing all the pages of a large array would stall an update, so `Pages.release` puts them here
    and `Pages.reserve` takes them out again. A copy or a pickle of a pool is empty.
    """

    def __init__(self) -> None:
        # Each bundle holds the pages of one released array, and is never empty.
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
    """The pages behind a `Paged` or a `Matrix`. Only Python adds and removes them.

    The valid indices run from `first_page << shift` up to `capacity`. Item i is in the page at the
    address `directory[(i >> shift) & ring_mask]`. The directory is a ring, so it stays small when
    the array is used as a queue. A page never moves.

    A new page is zeroed, so that a pickle never holds unrelated memory of the process. A page from
    the pool keeps its old items, unless the array was made with `zeroed=True`.

    To zero a large page has the system map all of it at once, which can take 100 µs. An array that
    is filled in order can `skip_zeroing`, and its owner must then `wipe_from` before a pickle.
    """

    directory: Ints
    ring_mask: int
    shift: int  # A page has 2**shift items.
    width: int  # The number of scalars in an item of a `Matrix`, and otherwise 1.
    first_page: int
    capacity: int

    def __init__(
        self, item: Any, shift: int, width: int, pool: PagePool | None, zeroed: bool
    ) -> None:
        self.directory = np.zeros(16, np.int64)
        self.ring_mask, self.shift, self.width = len(self.directory) - 1, shift, width
        self._dtype, self._zeroed = _dtype_of(item), zeroed
        self._pool = PagePool() if pool is None else pool
        self._pages: deque[NDArray[Any]] = deque()
        self._allocate: Callable[..., NDArray[Any]] = np.zeros

    def skip_zeroing(self) -> None:
        self._allocate = np.empty

    def wipe_from(self, index: int) -> None:
        while index < self.capacity:
            page, offset = self._locate(index)
            page[offset:].view(np.uint8).fill(0)
            index = (index >> self.shift) + 1 << self.shift

    def reserve(self, count: int) -> None:
        """Add pages until `capacity` is at least `count`."""
        while self.capacity < count:
            if len(self._pages) > self.ring_mask:
                # In two copies of the ring, every page is found under the longer mask too.
                self.directory = np.concatenate([self.directory, self.directory])
                self.ring_mask = len(self.directory) - 1
            page = self._reused_page() if self._pool.bundles else self._new_page()
            self.directory[(self.capacity >> self.shift) & self.ring_mask] = address_of(page)
            self._pages.append(page)
            self.capacity += 1 << self.shift

    def extend_towards(self, count: int) -> bool:
        """`reserve`, by at most one page. Say whether one was missing."""
        if is_short := self.capacity < count:
            self.reserve(self.capacity + 1)
        return is_short

    def forget_before(self, index: int) -> None:
        """Free a few of the pages that lie wholly below `index`. Later calls free the rest."""
        for _ in range(min(_MOST_PAGES_FREED_AT_ONCE, (index >> self.shift) - self.first_page)):
            self.first_page += 1
            self._pages.popleft()

    def shrink_gradually(self, count: int) -> Iterator[None]:
        """Free the pages that the first `count` items do not need, pausing after every few."""
        while self.capacity - (1 << self.shift) >= count:
            self.capacity -= 1 << self.shift
            if _is_worth_a_pause(self._pages.pop(), len(self._pages)):
                yield

    def all_pages(self) -> list[NDArray[Any]]:
        """Whoever holds these can drop the array at little cost, and then `free_gradually`."""
        return list(self._pages)

    def release(self) -> None:
        """Give every page to the pool, in constant time, and leave the array empty."""
        self.first_page = self.capacity = 0
        if self._pages:
            self._pool.bundles.append(self._pages)
            self._pages = deque()

    def release_if_large(self) -> None:
        """One that will be filled again keeps a few pages, which spares it a call to Python."""
        if self.capacity > _KEPT_PAGES << self.shift:
            self.release()

    def _new_page(self) -> NDArray[Any]:
        length, item_bytes = self.width << self.shift, self._dtype.itemsize
        if self.width == 1:
            return self._allocate(length, self._dtype)
        # Start a matrix page on a cache line. Otherwise every vector load would span two lines.
        padded = self._allocate(length + _CACHE_LINE_BYTES // item_bytes, self._dtype)
        start = -address_of(padded) % _CACHE_LINE_BYTES // item_bytes
        return padded[start : start + length]

    def _reused_page(self) -> NDArray[Any]:
        page = self._pool.take()
        if self._zeroed:
            page.fill(0)
        return page

    def _locate(self, index: int) -> tuple[NDArray[Any], int]:
        """The page that holds an item, and the item's offset in that page."""
        position = (index >> self.shift) - self.first_page
        if position < 0:
            raise IndexError(f"index {index} is before the first page of a paged array")
        return self._pages[position], (index & ((1 << self.shift) - 1)) * self.width

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"directory": np.zeros_like(self.directory)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._pages = deque(map(self._restored_page, self._pages))
        for number, page in enumerate(self._pages, self.first_page):
            self.directory[number & self.ring_mask] = address_of(page)

    def _restored_page(self, page: NDArray[Any]) -> NDArray[Any]:
        if self.width == 1:
            return own(page)
        aligned = self._new_page()
        aligned[:] = page
        return aligned


class Paged(Pages, Generic[T]):
    """A paged array of scalars, or of structs that hold only scalars.

    Indexing an array of structs gives a view, through which the item's fields can be set.
    """

    def __init__(self, item: Any, pool: PagePool | None = None, zeroed: bool = False) -> None:
        super().__init__(item, PAGE_SHIFT, 1, pool, zeroed)
        self._struct_class = None if item in SCALARS else item

    def __getitem__(self, index: int) -> T:
        item: T
        page, offset = self._locate(index)
        if self._struct_class is None:
            item = page.item(offset)
        else:
            item = self._struct_class.from_buffer(page, offset * page.itemsize)
        return item

    def __setitem__(self, index: int, value: T) -> None:
        page, offset = self._locate(index)
        page[offset] = value


class Matrix(Pages, Generic[T]):
    """A paged array of rows of one width. Indexing gives a row as a flat array, not as a copy."""

    def __init__(self, item: Any, width: int, page_bytes: int = _MATRIX_PAGE_BYTES) -> None:
        rows_per_page = max(1, page_bytes // (ctypes.sizeof(ctypes.c_double) * width))
        super().__init__(item, rows_per_page.bit_length() - 1, width, None, zeroed=True)

    def __getitem__(self, index: int) -> NDArray[Any]:
        page, offset = self._locate(index)
        return page[offset : offset + self.width]

    def borrow(self, rows: NDArray[Any]) -> None:
        """Make a whole array the only page, with no copy. The matrix cannot grow after that."""
        assert rows.flags.c_contiguous
        assert (rows.dtype, rows.shape[1]) == (self._dtype, self.width)
        self._pages = deque([rows.reshape(-1)])
        self.shift = len(rows).bit_length()
        self.capacity = len(rows)
        self.directory[0] = rows.ctypes.data
