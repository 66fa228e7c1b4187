"""The radius that leaves out the outliers, found in short steps."""

from collections.abc import Generator

import numpy as np

from kcactors.inputs.outliers import allowed_outliers
from kcactors.native import Floats

_PIECE_NUMBERS = 1 << 13
_DIGIT_BITS = 8


def radius_without(distances: Floats, outliers: int | float) -> Generator[None, None, float]:
    """The greatest distance but the outliers', by a radix selection that can pause."""
    spare = allowed_outliers(outliers, len(distances))
    if spare >= len(distances):
        return 0.0
    if len(distances) <= _PIECE_NUMBERS:
        return float(np.partition(distances, -1 - spare)[-1 - spare])
    prefix = 0
    digits = 1 << _DIGIT_BITS
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        counts = np.zeros(digits, np.int64)
        for start in range(0, len(distances), _PIECE_NUMBERS):
            # A user's metric may return -0.0, whose bits would not sort.
            tops = np.abs(distances[start : start + _PIECE_NUMBERS]).view(np.int64) >> shift
            counts += np.bincount(tops[tops >> _DIGIT_BITS == prefix] % digits, minlength=digits)
            yield
        from_top = np.cumsum(counts[::-1])
        passed = int(np.searchsorted(from_top, spare, side="right"))
        spare -= int(from_top[passed - 1]) if passed else 0
        prefix = prefix * digits + digits - 1 - passed
    return float(np.int64(prefix).view(np.float64))
