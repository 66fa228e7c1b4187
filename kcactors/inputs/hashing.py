"""A hash of ids on which nobody can arrange collisions.

Python hashes a number modulo the public prime 2**61 - 1, and a tuple by a public mix of its items'
hashes. So any number of ids can share a `hash()`, and a table of them would take linear time. Here
the prime is secret, and items are mixed by the keyed hash that Python uses for text. Equal ids
still get equal hashes, whatever their types. No result of the engine depends on the values.
"""

import contextlib
import numbers
import secrets
import uuid
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST, _GREATEST = -(2**63), 2**63 - 1  # An integer in this range is its own hash.
# The commonest ids are their own hashes, and Python compares integers below this most quickly.
SMALL_IDS = 1 << 30
# With these bases, the Miller–Rabin test is exact below 2**64.
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def _random_prime() -> int:
    while True:
        # For a candidate that is 3 modulo 4, a round of the test is a single power.
        candidate = secrets.randbits(60) | 1 << 60 | 3
        if all(pow(base, candidate >> 1, candidate) in (1, candidate - 1) for base in _WITNESSES):
            return candidate


_PRIME = _random_prime()


def id_hash(point_id: Any) -> int:
    """A signed 64-bit hash that lasts as long as the process. It raises what `hash` would."""
    kind = type(point_id)
    if kind is int:
        whole: int = point_id
        return whole if _LEAST <= whole <= _GREATEST else whole % _PRIME
    if kind is str:
        return hash(point_id)
    if kind is tuple:
        return hash(str(list(map(id_hash, point_id))))
    builtin = hash(point_id)
    if isinstance(point_id, numbers.Number) and not isinstance(point_id, np.timedelta64):
        try:
            return _number_hash(point_id)
        except (ArithmeticError, ValueError, AttributeError):  # It has no finite, exact value.
            return builtin
    if isinstance(point_id, uuid.UUID):
        return point_id.int % _PRIME
    if isinstance(point_id, frozenset):
        return hash(str(sorted(map(id_hash, point_id))))
    if _passes_for_a_tuple(point_id, builtin):
        return id_hash(tuple(point_id))
    return builtin


def id_hashes(ids: Any) -> NDArray[np.int64]:
    """`id_hash` of each id. For integers and for strings, no Python runs for each."""
    kinds = set(map(type, ids))
    if kinds == {int}:
        with contextlib.suppress(OverflowError):
            return np.fromiter(ids, np.int64, len(ids))
    return np.fromiter(map(hash if kinds == {str} else id_hash, ids), np.int64, len(ids))


def _passes_for_a_tuple(value: Any, builtin: int) -> bool:
    """Named tuples, and the rows of database drivers, equal the tuple of their items."""
    if not isinstance(value, Sequence) or isinstance(value, str | bytes | range | memoryview):
        return False
    try:
        return hash(tuple(value)) == builtin
    except TypeError:
        return False


def _number_hash(number: Any) -> int:
    if isinstance(number, numbers.Integral):
        return id_hash(int(number))
    if isinstance(number, Decimal):
        return _decimal_hash(number)
    if number.imag:
        return id_hash((number.real, number.imag))
    numerator, denominator = number.real.as_integer_ratio()
    if denominator == 1:
        return id_hash(numerator)
    return int(numerator * pow(denominator, -1, _PRIME) % _PRIME)


def _decimal_hash(number: Decimal) -> int:
    """Work modulo the prime, as the exponent may stand for billions of digits."""
    sign, digits, exponent = number.as_tuple()
    if not isinstance(exponent, int):
        return hash(number)
    if number == number.to_integral_value() and _LEAST <= number <= _GREATEST:
        return int(number)
    return int(Decimal((sign, digits, 0))) * pow(10, exponent, _PRIME) % _PRIME
