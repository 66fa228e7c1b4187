"""Small helpers for the arrays of slots on which the methods of this folder work."""

from collections.abc import Iterator

import numpy as np

NO_SLOTS = np.zeros(0, np.int64)


def pieces(count: int, size: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each stretch that is handled without a pause."""
    return ((start, min(count, start + size)) for start in range(0, count, size))
