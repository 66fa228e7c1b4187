"""Python objects by slot: the ids, and the points of a user's metric."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kcactors.native import Ints, Object, Objects, Paged, kernel
from kcactors.native.paged import PAGE, PAGE_SHIFT


def object_array(values: Any) -> Objects:
    """A flat array of the values. `np.array` would look inside tuples."""
    return np.fromiter(values, object, len(values))


class ObjectColumn(Paged[Object]):
    """A Python object per slot.

    The pages are NumPy arrays, which the garbage collector does not walk. With lists, a full
    collection would take time in proportion to the number of points.
    """

    def __init__(self) -> None:
        super().__init__(Object)

    def __getitem__(self, slot: int) -> Any:
        return self._pages[slot >> PAGE_SHIFT][slot % PAGE]

    def __iter__(self) -> Iterator[Any]:
        """Yield what every slot holds, live or not."""
        for page in self._pages:
            yield from page

    def take(self, slots: Ints) -> list[Any]:
        values = np.empty(len(slots), object)
        _take(self, slots, len(slots), values)
        taken: list[Any] = values.tolist()
        return taken

    def set_many(self, first: int, values: Any, step: int = 1) -> None:
        """Put `values` in every `step`-th slot, from `first` on."""
        _put(self, first, step, len(values), object_array(values))


@kernel
def _take(column: Paged[Object], slots: Ints, count: int, values: Objects) -> None:
    for index in range(count):
        values[index] = column[slots[index]]


@kernel
def _put(column: Paged[Object], first: int, step: int, count: int, values: Objects) -> None:
    for index in range(count):
        column[first + step * index] = values[index]
