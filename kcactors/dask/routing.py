"""Which shard an id belongs to: the same in every process, and for ids that are equal.

Stored shards depend on this hash. Any change to its values needs a new `HASH_NAME`.
"""

import datetime as dt
import enum
import numbers
import uuid
import zlib
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.errors import brief
from kcactors.inputs.ids import LiveIds, id_sequence, plain_ids

HASH_NAME = "splitmix64-crc32"

_MASK = (1 << 64) - 1
_ODD = 0x9E3779B97F4A7C15
_MICROSECOND = dt.timedelta(microseconds=1)


def id_array(ids: Any, live: LiveIds | None = None) -> NDArray[Any]:
    """Check ids, and pack them as integers if they all are, or else as objects."""
    ids = id_sequence(ids, live=live)
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iu":
        return np.asarray(ids)
    kinds = set(map(type, ids))
    if not kinds <= {int, str}:
        ids = plain_ids(ids)
        kinds = set(map(type, ids))
    try:
        return np.fromiter(ids, np.int64 if kinds == {int} else object, len(ids))
    except OverflowError:
        return np.fromiter(ids, object, len(ids))


def route(ids: NDArray[Any], shards: int) -> NDArray[np.uint16]:
    """The shard of each id in an `id_array`."""
    if ids.dtype.kind in "iu":
        keys = ids.astype(np.uint64)
    else:
        keys = np.fromiter(map(_stable_key, ids), np.uint64, len(ids))
    # SplitMix64's finalizer, so that ids in steps of the shard count spread too.
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    keys ^= keys >> np.uint64(31)
    return (keys % np.uint64(shards)).astype(np.uint16)


def _stable_key(value: Hashable) -> int:
    """A 64-bit key that is the same in every process, and for values that are equal."""
    if isinstance(value, str):
        return zlib.crc32(value.encode("utf-8", "surrogatepass"))
    if isinstance(value, int):
        return value & _MASK
    if isinstance(value, tuple):
        return _fold(map(_stable_key, value))
    if isinstance(value, bytes):
        return zlib.crc32(value)
    if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, np.timedelta64):
        return _number_key(value)
    match value:
        case None:
            return 0
        case frozenset():
            return _fold(sorted(map(_stable_key, value)))
        case uuid.UUID():
            return _fold(divmod(value.int, 1 << 64))
        case enum.Enum():
            return _stable_key(value.name)
        case dt.datetime():
            epoch = dt.datetime(1970, 1, 1, tzinfo=None if value.utcoffset() is None else dt.UTC)
            return _stable_key((value - epoch) // _MICROSECOND)
        case np.datetime64():
            return _stable_key(int(value.astype("datetime64[us]").astype(np.int64)))
        case dt.date():
            return value.toordinal()
    raise TypeError(
        f"id {brief(value)} has no hash that is the same in every process; use a number, a "
        "string, bytes, a UUID, a date, an enum or None, or a tuple or frozenset of these"
    )


def _number_key(number: Any) -> int:
    if isinstance(number, np.generic) and not isinstance(number, np.floating):
        number = number.item()
    if isinstance(number, complex) and number.imag:
        return _fold(map(_number_key, (number.real, number.imag)))
    if isinstance(number, Decimal) and abs(number.adjusted()) > 10_000:
        raise ValueError(f"id {brief(number)} has too many digits; give it as a string")
    try:
        numerator, denominator = number.real.as_integer_ratio()
    except OverflowError:  # An infinity.
        return 0
    return _stable_key(numerator if denominator == 1 else (numerator, denominator))


def _fold(keys: Iterable[int]) -> int:
    folded = 1
    for key in keys:
        folded = (folded * _ODD + key) & _MASK
        folded ^= folded >> 32
    return folded
