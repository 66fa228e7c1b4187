"""Ids and users' points as JSON that keeps their types. Decoding runs no code of the sender's.

What JSON has stays as it is, and an array is a tuple. Anything else is `{"its type": content}`.

An id may be an int, a str, bytes, a float other than NaN, a bool, None, a UUID, a date, a datetime,
a pandas Timestamp or a datetime64, or a tuple of these. A point of your own metric may also hold
the other types below. Values may nest 32 deep. A NumPy scalar comes back as the Python value that
it equals. Subclasses, such as enums and named tuples, are refused.

- `{"bytes": "00ff"}`; `{"int": "-1f"}` beyond 1,024 bits; `{"str": "eda080"}` for a lone surrogate.
  All three are hexadecimal.
- `{"float": "inf"}`, or "-inf" or "nan"; `{"complex": [real, imaginary]}`.
- `{"list": [1, 2]}`, and likewise "set" and "frozenset"; `{"dict": [[key, value]]}`.
- `{"array": ["<f8", shape, bytes in hexadecimal]}`, in C order.

Version 2 adds these:

- `{"uuid": "00000000-0000-0000-0000-000000000001"}`; `{"date": "2020-02-29"}`.
- `{"datetime": ["2021-10-31T02:30:00+01:00", "Europe/Oslo", 1]}`: ISO 8601, the zone's name or
  null, and `fold`.
- `{"datetime64": [18271, "D"]}`: a count of units since 1970.
- `{"timestamp": [1577836800, "s", "Europe/Oslo", 3600.0]}`: the same in UTC, and then the zone's
  name and its offset in seconds, each of which may be null.

A time keeps its zone if that is a `ZoneInfo`. Any other zone, or one that the loading machine
lacks, comes back as a fixed offset. In such a zone, a time that a change of clocks repeats or skips
is refused if it would not come back equal. Where pandas is not installed, a `Timestamp` loads as an
equal `datetime` or `datetime64`; one with both a zone and nanoseconds needs pandas.
"""

import json
import math
import uuid
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from kcactors.errors import NotStorable, brief
from kcactors.storage import dates
from kcactors.storage.sharing import in_turns

_DEEPEST = 32
_DECIMAL_BITS = 1024  # Python refuses to print much longer integers in decimal.
_NUMPY_SCALARS = (np.integer, np.float16, np.float32, np.float64, np.bool_, np.str_, np.bytes_)
_COLLECTIONS = {"list": list, "set": set, "frozenset": frozenset}
_NUMERIC_KINDS = "biufc"

to_text = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode_id(point_id: Hashable) -> Any:
    try:
        return _encode(point_id, _refuse, 0)
    except TypeError as error:
        raise NotStorable(
            f"id {brief(point_id)} cannot be stored or sent, as it {error}; "
            "use an int, str, bytes, float, bool, None, UUID, date or datetime, or a tuple of these"
        ) from None


def check_id(point_id: Hashable) -> None:
    """Raise `NotStorable` unless the id would come back from a file as it went in."""
    encode_id(point_id)


def id_text(point_id: Hashable) -> str:
    if type(point_id) is int and point_id.bit_length() <= _DECIMAL_BITS:
        return str(point_id)
    return to_text(encode_id(point_id))


def id_texts(ids: Sequence[Hashable]) -> list[str]:
    """`id_text` of each id. For integers, no Python runs for each."""
    numbers: Any = ids
    if set(map(type, ids)) == {int} and max(map(int.bit_length, numbers)) <= _DECIMAL_BITS:
        return list(map(repr, ids))
    return list(map(id_text, in_turns(ids)))


def decode_id(data: Any) -> Hashable:
    """The inverse of `encode_id`. Raises ValueError for anything that it would not write."""
    point_id: Hashable = _decode(data, _no_other_tag)
    return point_id


def encode_point(point_id: Hashable, point: Any) -> Any:
    try:
        return _encode(point, _encode_container, 0)
    except TypeError as error:
        raise NotStorable(
            f"point {brief(point_id)} = {brief(point)} cannot be stored, as it {error}; use "
            "numbers, strings, bytes or numeric arrays, or tuples, lists, sets or dicts of these"
        ) from None


def decode_point(data: Any) -> Any:
    return _decode(data, _decode_container)


def _encode(value: Any, other: Callable[[Any, int], Any], depth: int) -> Any:
    """Encode the types that ids may have, and leave the rest to `other`.

    A TypeError's message is a clause about the value, which the caller makes into a sentence.
    """
    if depth > _DEEPEST:
        raise TypeError(f"nests more than {_DEEPEST} deep")
    if isinstance(value, _NUMPY_SCALARS) and not isinstance(value, np.timedelta64):
        value = value.item()
    # Types must match exactly: a subclass, such as an enum, would come back as its base.
    kind = type(value)
    if kind is str:
        raw = None if value.isascii() else _with_surrogates(value)
        return value if raw is None else {"str": raw.hex()}
    if kind is int:
        return value if value.bit_length() <= _DECIMAL_BITS else {"int": f"{value:x}"}
    if value is None or kind is bool or (kind is float and math.isfinite(value)):
        return value
    if kind is float and math.isinf(value):
        return {"float": str(value)}
    if kind is bytes:
        return {"bytes": value.hex()}
    if kind is tuple:
        return [_encode(item, other, depth + 1) for item in value]
    if kind is uuid.UUID:
        return {"uuid": str(value)}
    return dates.encode_date(value) or other(value, depth + 1)


def _with_surrogates(text: str) -> bytes | None:
    """JSON would fuse two lone surrogates into one character."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogatepass")
    return None


def _refuse(value: Any, depth: int) -> Any:
    if type(value) is float:
        raise TypeError("has a NaN, which equals nothing")
    raise TypeError(f"has a value of type {type(value).__name__}")


def _encode_container(value: Any, depth: int) -> Any:
    kind = type(value)
    if kind in _COLLECTIONS.values():
        return {kind.__name__: [_encode(item, _encode_container, depth) for item in value]}
    if kind is dict:
        return {"dict": [_encode(pair, _encode_container, depth) for pair in value.items()]}
    if kind is np.ndarray and value.dtype.kind in _NUMERIC_KINDS:
        return {"array": [value.dtype.str, value.shape, value.tobytes().hex()]}
    if kind is float:
        return {"float": "nan"}
    if kind in (complex, np.complex128):
        return {"complex": _encode((value.real, value.imag), _encode_container, depth)}
    return _refuse(value, depth)


def _decode(data: Any, other: Callable[[str, Any], Any]) -> Any:
    if type(data) is list:
        return tuple(_decode(item, other) for item in data)
    if type(data) is not dict:
        return data
    match list(data.items()):
        case [("int", str(digits))]:
            return int(digits, 16)
        case [("float", "inf" | "-inf" as name)]:
            return float(name)
        case [("bytes", str(digits))]:
            return bytes.fromhex(digits)
        case [("str", str(digits))]:
            return bytes.fromhex(digits).decode(errors="surrogatepass")
        case [("uuid", str(digits))]:
            return uuid.UUID(digits)
        case [(tag, content)] if tag in dates.TAGS:
            return dates.decode_date(tag, content)
        case [(tag, content)]:
            return other(tag, content)
    raise ValueError(f"{brief(data)} does not name one type")


def _no_other_tag(tag: str, content: Any) -> Any:
    raise ValueError(f"{brief({tag: content})} is of no known type")


def _decode_container(tag: str, content: Any) -> Any:
    match tag, content:
        case "float", "nan":
            return math.nan
        case "complex", [real, imaginary]:
            return complex(decode_point(real), decode_point(imaginary))
        case "dict", list(pairs):
            return dict(map(decode_point, pairs))
        case "array", [str(dtype), list(shape), str(digits)] if dtype[1:2] in _NUMERIC_KINDS:
            return np.frombuffer(bytes.fromhex(digits), dtype).reshape(shape)
        case _, list(items) if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](map(decode_point, items))
    return _no_other_tag(tag, content)
