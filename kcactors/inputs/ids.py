"""Checks ids, and reads them from any container without altering a value."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np

from kcactors.errors import brief
from kcactors.inputs.sequences import as_sequence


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
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iuU":
        plain: list[Hashable] = ids.tolist()
        return plain
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind == "f":
        ids = ids.tolist()
    ids = list(ids)
    return ids if set(map(type, ids)) <= {int, str} else list(map(plain_id, ids))


def id_sequence(ids: Any, name: str = "ids") -> Any:
    """The ids of a batch, exactly as their container holds them.

    NumPy would turn an integer column with a missing value into floats, and so round its ids.
    """
    missing = _first_missing(ids)
    if missing is not None:
        raise ValueError(
            f"{name} has a missing value at position {missing}; drop that row, or give it an id"
        )
    if not hasattr(ids, "__array__"):
        return as_sequence(name, ids, holds_objects=True)
    own_type = "" if isinstance(ids, np.ndarray) else str(getattr(ids, "dtype", ""))
    if own_type.endswith("Int128"):  # No NumPy integer is this wide.
        return list(ids)
    values = as_sequence(name, ids)
    if values.dtype.kind == "b" or own_type == "boolean":
        raise TypeError(
            f"{name} is an array of booleans, {brief(values[:4].tolist())}; "
            "if it is a mask, give the ids that it selects, as in ids[mask]"
        )
    return values


def _first_missing(column: Any) -> int | None:
    """Find a missing value in a typed column. A column of objects may hold the id None."""
    if hasattr(column, "isna"):  # pandas.
        is_typed = str(getattr(column, "dtype", "object")) != "object"
        gaps = column.isna() if is_typed and column.ndim == 1 else None
    elif hasattr(column, "is_null"):  # Polars and Arrow.
        gaps = None if str(getattr(column, "dtype", "")) == "Object" else column.is_null()
    elif isinstance(column, np.ndarray):
        gaps = getattr(column, "mask", None)
    else:
        return None
    found = np.flatnonzero(np.asarray(gaps, bool))
    return int(found[0]) if len(found) else None
