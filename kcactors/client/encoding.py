"""Turns a caller's ids, points and times into the fields of a request.

Containers are read by the same functions as in process. What depends on the engine's options or
on its points is left for the server to check.
"""

import itertools
import json
from collections.abc import Hashable
from typing import Any

import numpy as np

from kcactors.errors import InvalidPoint, brief
from kcactors.inputs.columns import column_names, coordinate_names
from kcactors.inputs.ids import id_sequence, plain_id, with_gaps_as_nan
from kcactors.inputs.sequences import (
    SPARSE_REMEDY,
    as_floats,
    as_sequence,
    is_sparse,
    point_sequence,
)
from kcactors.inputs.skipping import RowFaults
from kcactors.inputs.times import seconds
from kcactors.records import Delete, Insert, Update, Upsert
from kcactors.storage.values import encode_id

Fields = dict[str, Any]


def request_line(fields: Fields) -> bytes:
    """Return a request as a line of JSON. Raises `InvalidPoint` for what is not real numbers."""
    return f"{_to_json(fields)}\n".encode()


def update_fields(update: Update) -> Fields:
    """Return the request for one `Insert`, `Upsert` or `Delete`. Anything else is a TypeError."""
    if isinstance(update, Delete):
        return {"op": "delete", "id": _id_value(update.id), "missing_ok": bool(update.missing_ok)}
    if not isinstance(update, Insert | Upsert):
        raise TypeError(f"{brief(update)} is not an update; give Insert, Upsert or Delete records")
    fields = {
        "op": "insert" if isinstance(update, Insert) else "upsert",
        "id": _id_value(update.id),
        "point": update.point,
        "time": _time_value(update.time, update.id),
    }
    names = coordinate_names(update.point)
    return fields if names is None else fields | {"columns": names}


def insertion_fields(ids: Any, points: Any, times: Any, faults: RowFaults) -> Fields:
    """Return the fields of `insert_many` or `upsert_many`, less any rows that cannot be sent."""
    ids = _id_list(with_gaps_as_nan(ids) if faults.skips else ids)
    fields = {"ids": ids, **point_fields(points)}
    if times is not None:
        times = as_sequence("times", times)
        is_numbers = type(times) is np.ndarray and times.dtype.kind in "iuf"
        fields["times"] = times.tolist() if is_numbers else times
    if faults.skips:
        fields = _without_bad_rows(fields, faults) | {"errors": "skip"}
    try:
        return _encoded(fields)
    except InvalidPoint:
        _without_bad_rows(fields, faults)  # This raises it again, with its row.
        raise


def _encoded(fields: Fields) -> Fields:
    ids = fields["ids"]
    encoded = fields | {"ids": list(map(_id_value, ids))}
    if "times" in fields:
        # Times beyond the last id are sent too, for the server to report the unequal lengths.
        owners = itertools.chain(ids, itertools.count(len(ids)))
        encoded["times"] = list(map(_time_value, fields["times"], owners))
    return encoded


def _without_bad_rows(fields: Fields, faults: RowFaults) -> Fields:
    ids, points = fields["ids"], fields["points"]
    by_row = ["ids", "points", *fields.keys() & {"times"}]
    by_row += ["columns"] * isinstance(fields.get("columns"), list)
    if any(len(fields[name]) != len(ids) for name in by_row):
        return fields
    are_numbers = type(points) is np.ndarray and points.dtype.kind in "biuf"
    for index, point_id in enumerate(ids):
        try:
            _id_value(point_id)
            _time_value(fields["times"][index] if "times" in fields else None, point_id)
            if not are_numbers:
                _to_json(points[index])
        except (TypeError, ValueError) as error:
            faults.report(index, point_id, error)
    if not faults.skipped:
        return fields
    return fields | {name: faults.remaining(fields[name]) for name in by_row}


def id_values(ids: Any) -> list[Any]:
    """Return a batch's ids in their JSON form, refusing masks and missing values."""
    return list(map(_id_value, _id_list(ids)))


def point_fields(points: Any) -> Fields:
    """Return a batch's `points` and, if their coordinates have names, its `columns`."""
    rows = point_sequence(points)
    names: Any = column_names(points)
    if isinstance(rows, list | tuple):
        each = list(map(coordinate_names, rows))
        names = each if len(set(each)) > 1 else next(iter(each), None)
    return {"points": rows} if names is None else {"points": rows, "columns": names}


def without_columns(fields: Fields) -> Fields:
    """Return a request without the names of its coordinates, which release 0.1 refuses."""
    plain = {name: value for name, value in fields.items() if name != "columns"}
    if "updates" in plain:
        plain["updates"] = list(map(without_columns, plain["updates"]))
    return plain


def _id_list(ids: Any) -> list[Any]:
    ids = id_sequence(ids)
    # Only these kinds survive `tolist`, which may turn dates into integers.
    is_plain = isinstance(ids, np.ndarray) and ids.dtype.kind in "iufU"
    return list(ids.tolist() if is_plain else ids)


def _id_value(point_id: Any) -> Any:
    if isinstance(point_id, Hashable):  # Otherwise `encode_id` names the types that can be sent.
        point_id = plain_id(point_id)
    return encode_id(point_id)


def _time_value(time: Any, point_id: Hashable) -> Any:
    return time if time is None or type(time) is int else seconds(time, point_id)


def _json_value(value: Any) -> Any:
    """Convert points, a point or a number of a type that the JSON encoder does not know."""
    if is_sparse(value):
        raise InvalidPoint(f"a point is a sparse matrix; {SPARSE_REMEDY}")
    is_numpy = type(value) is np.ndarray or isinstance(value, np.generic)
    if is_numpy and value.dtype.kind in "iuO":
        return value.tolist()
    if (coordinates := as_floats(value)) is not None:
        return coordinates.tolist()
    raise InvalidPoint(f"{brief(value)} cannot be sent as a point; give real numbers")


_to_json = json.JSONEncoder(separators=(",", ":"), default=_json_value).encode
