"""Checks ids, and reads them from any container without altering a value."""

import datetime as dt
import numbers
from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np

from kcactors.errors import brief
from kcactors.inputs.sequences import as_sequence

_MASK_REMEDY = "if it is a mask, give the ids that it selects, as in ids[mask]"


class LiveIds(Protocol):
    """What reading a batch's ids needs to know of those that an engine has."""

    def oldest_id(self) -> Hashable: ...
    def as_held(self, point_id: Hashable) -> Hashable: ...


def plain_id(point_id: Any) -> Hashable:
    """Check an id, and turn a NumPy integer or string into Python's own."""
    if type(point_id) is int or type(point_id) is str:
        return point_id
    if isinstance(point_id, np.integer | np.str_) and not isinstance(point_id, np.timedelta64):
        return point_id.item()
    try:
        hash(point_id)
    except TypeError:
        raise TypeError(
            f"id {brief(point_id)} is not hashable; use a number, a string or a tuple"
        ) from None
    if _is_missing(point_id):
        raise ValueError(
            f"id {brief(point_id)} is or holds a missing value, which equals nothing, not even "
            "itself; drop that row, or give it an id"
        )
    checked: Hashable = point_id
    return checked


def _is_missing(value: Any) -> bool:
    """Whether a value is, or holds, NaN, NaT or the NA of pandas. No look-up could find it."""
    kind = type(value)
    if kind is int or kind is str:
        return False
    if isinstance(value, tuple | frozenset):
        return any(map(_is_missing, value))
    if kind.__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, numbers.Number | np.datetime64) and bool(value != value)


def plain_ids(ids: Any) -> list[Hashable]:
    """`plain_id` for each item of a sequence, skipping the checks where its type allows."""
    if type(ids) is range:
        return list(ids)
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iuU":
        plain: list[Hashable] = ids.tolist()
        return plain
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind == "f":
        ids = ids.tolist()
    ids = list(ids)
    return ids if set(map(type, ids)) <= {int, str} else list(map(plain_id, ids))


def id_sequence(ids: Any, name: str = "ids", live: LiveIds | None = None) -> Any:
    """The ids of a batch, exactly as their container holds them.

    NumPy would turn an integer column with a missing value into floats, and so round its ids.
    """
    if missing := _missing_positions(ids):
        raise ValueError(
            f"{name} has a missing value at position {missing[0]}; drop that row, or give it an id"
        )
    if not hasattr(ids, "__array__"):
        return as_sequence(name, ids, holds_objects=True)
    own_type = "" if isinstance(ids, np.ndarray) else str(getattr(ids, "dtype", ""))
    if own_type.endswith("Int128"):  # No NumPy integer is this wide.
        return list(ids)
    values = as_sequence(name, ids)
    if values.dtype.kind == "b" or own_type == "boolean":
        raise TypeError(
            f"{name} is an array of booleans, {brief(values[:4].tolist())}; {_MASK_REMEDY}"
        )
    # An engine that has NumPy's dates, as one that release 0.2 saved may, goes on with those.
    if values.dtype.kind in "Mm" and not (live and isinstance(live.oldest_id(), values.dtype.type)):
        return _own_dates(ids, values)
    return values


def with_gaps_as_nan(ids: Any) -> Any:
    """A typed column's missing values become NaN, so that each spoils only its own row."""
    if not (missing := _missing_positions(ids)):
        return ids
    listed = _to_list_method(ids)()
    for position in missing:
        listed[position] = np.nan
    return listed


def _to_list_method(column: Any) -> Any:
    methods = ("to_pylist", "to_list", "tolist")  # Arrow's, then those of polars and pandas.
    return next((getattr(column, name) for name in methods if hasattr(column, name)), None)


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def sought_ids(ids: Any, live: LiveIds | None) -> Any:
    """`id_sequence`, for a call that acts on live ids.

    Booleans may be ids, but they also equal the ids 0 and 1, which a mask must not reach.
    """
    ids = id_sequence(ids, live=live)
    if live is not None and all(map(_is_boolean, ids)):
        for value in dict.fromkeys(ids):
            if not _is_boolean(held := live.as_held(value)):
                raise TypeError(
                    f"ids is a list of booleans, and {value} would be taken for the live id "
                    f"{brief(held)}; {_MASK_REMEDY}"
                )
    return ids


def _own_dates(column: Any, values: Any) -> Any:
    """A column's dates, times or durations as it gives them itself. NumPy's `values` differ."""
    to_list = _to_list_method(column)
    if to_list is None or isinstance(column, np.ndarray) or values.ndim != 1:
        return values
    try:
        own = to_list()
    except (ValueError, OverflowError):  # Python's types cannot hold them.
        return values
    unit = np.datetime_data(values.dtype)[0]
    has_nanoseconds = (values.view(np.int64) % 1000 != 0) & (unit == "ns")
    for index, value in enumerate(own):
        # Neither rounding nor the hour that autumn repeats may make two ids equal.
        if has_nanoseconds[index] and type(value) in (dt.datetime, dt.timedelta):
            own[index] = values[index]
        elif type(value) is dt.datetime and value.fold:
            own[index] = value.astimezone(dt.UTC)
    return own


def _missing_positions(column: Any) -> list[int]:
    """Find the missing values in a typed column. A column of objects may hold the id None."""
    if hasattr(column, "isna"):  # pandas.
        is_typed = str(getattr(column, "dtype", "object")) != "object"
        gaps = column.isna() if is_typed and column.ndim == 1 else None
    elif hasattr(column, "is_null"):  # Polars and Arrow.
        gaps = None if str(getattr(column, "dtype", "")) == "Object" else column.is_null()
    elif isinstance(column, np.ndarray):
        gaps = getattr(column, "mask", None)
    else:
        return []
    found: list[int] = np.flatnonzero(np.asarray(gaps, bool)).tolist()
    return found
