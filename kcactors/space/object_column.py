"""Python objects by slot: the ids, and the points of a user's metric."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PAGE_SHIFT = 11
_PAGE_MASK = (1 << _PAGE_SHIFT) - 1


class ObjectColumn:
    """A Python object per slot.

    The pages are NumPy arrays, which the garbage collector does not walk. With lists, a full
    collection would take time in proportion to the number of points.
    """

    def __init__(self) -> None:
        self._pages: list[NDArray[np.object_]] = []

    def reserve(self, count: int) -> None:
        while len(self._pages) << _PAGE_SHIFT < count:
            self._pages.append(np.empty(1 << _PAGE_SHIFT, object))

    def __getitem__(self, slot: int) -> Any:
        return self._pages[slot >> _PAGE_SHIFT][slot & _PAGE_MASK]

    def __setitem__(self, slot: int, value: Any) -> None:
        self._pages[slot >> _PAGE_SHIFT][slot & _PAGE_MASK] = value

    def __iter__(self) -> Iterator[Any]:
        """Yield what every slot holds, live or not."""
        for page in self._pages:
            yield from page

    def set_many(self, first: int, values: Any) -> None:
        """Put `values` in consecutive slots, from `first` on."""
        items = np.fromiter(values, object, len(values))
        while len(items):
            target = self._pages[first >> _PAGE_SHIFT][first & _PAGE_MASK :][: len(items)]
            target[:], items = items[: len(target)], items[len(target) :]
            first += len(target)
