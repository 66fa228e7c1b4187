"""A list of structs that kernels can index."""

import ctypes
from collections.abc import Iterator
from typing import Any, Generic

import numpy as np

from kcactors.native.structs import Ints, S, Struct, struct


@struct
class StructList(Struct, Generic[S]):
    """A growing list of structs. Python sets the items; Python and kernels read them.

    `addresses[i]` is the address of item i, which the list keeps alive. It is 0 where the item is
    None, and beyond the last item.
    """

    addresses: Ints

    def __init__(self) -> None:
        self.addresses = np.zeros(64, np.int64)
        self._items: list[S | None] = []

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[S]:
        """The items that are not None."""
        return filter(None, self._items)

    def __getitem__(self, index: int) -> S:
        item = self._items[index]
        assert item is not None
        return item

    def __setitem__(self, index: int, item: S | None) -> None:
        """Replace an item, or append one at `len(self)`."""
        if not 0 <= index <= len(self._items):
            raise IndexError(f"index {index} is out of range for a list of {len(self)} items")
        if index == len(self.addresses):
            self.addresses = np.concatenate([self.addresses, np.zeros_like(self.addresses)])
        self.addresses[index] = 0  # The next line may free the old item.
        self._items[index : index + 1] = [item]
        if item is not None:
            self.addresses[index] = ctypes.addressof(item)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"addresses": np.zeros_like(self.addresses)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._items = list(self._items)
        for index, item in enumerate(self._items):
            self[index] = item
