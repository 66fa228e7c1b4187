"""Turns a line into a request, or refuses it. What depends on the live points is checked later."""

import itertools
import math
import re
from collections.abc import Hashable, Iterable
from typing import Any

import attrs

from kcactors.errors import DuplicateId, InvalidPoint, NotStorable, ServerError, brief
from kcactors.inputs.columns import Named
from kcactors.inputs.proposals import (
    Expiry,
    Insertions,
    Optimization,
    Proposal,
    Reconfiguration,
    Rewind,
    Single,
    Updates,
    item_of,
    of_updates,
)
from kcactors.inputs.skipping import RowFaults
from kcactors.names import CERTIFY_SECONDS, COLLECTION_NAME
from kcactors.options import CHANGEABLE
from kcactors.protocol.decoding import decode_line
from kcactors.protocol.limits import Limits
from kcactors.protocol.requests import Auth, Command, Points, Query, Request, Write
from kcactors.records import Delete, Insert, Update, Upsert
from kcactors.storage.values import decode_id, id_text
from kcactors.tuning import DEFAULT_EFFORT

# The last three are accepted only with the values that they have.
OPTION_FIELDS = (*CHANGEABLE, "metric", "seed", "dtype")
# The fields that each op needs, and those that it may have.
FIELDS = {
    "insert": ("id point", "time columns receipt"),
    "upsert": ("id point", "time columns receipt"),
    "delete": ("id", "missing_ok receipt"),
    "insert_many": ("ids points", "times columns errors receipt"),
    "upsert_many": ("ids points", "times columns errors receipt"),
    "delete_many": ("ids", "missing_ok receipt"),
    "apply": ("updates", "receipt"),
    "expire": ("now", "limit receipt"),
    "rewind": ("now", "receipt"),
    "reconfigure": ("", " ".join((*OPTION_FIELDS, "receipt"))),
    "optimize": ("", "effort receipt"),
    "assign": ("points", "columns"),
    "assign_ids": ("ids", ""),
    "points_of": ("ids", ""),
    "certify": ("", "seconds"),
    "auth": ("token", ""),
    "create": ("collection k", " ".join((*OPTION_FIELDS, "clock"))),
    "drop": ("collection", ""),
    **dict.fromkeys(("solution", "stats", "audit", "coreset", "items", "clusters"), ("", "")),
    **dict.fromkeys(("subscribe", "ping", "collections", "backup"), ("", "")),
}
_SHAPES = {
    op: (frozenset(needed.split()), frozenset(f"op collection {needed} {optional}".split()))
    for op, (needed, optional) in FIELDS.items()
}
_FOR_RECORDS = ". For plain records, start the server with --source listen://HOST:PORT"
_SINGLE_UPDATES = ("insert", "upsert", "delete")
_SHORT_INTEGERS = 1 << 64
_NUMBERS = frozenset((int, float))


@attrs.frozen
class Parser:
    """Checks a request's form and size. It has no state, so all connections share one."""

    limits: Limits

    def parse(self, line: bytes | bytearray) -> Request:
        """Return the request in a line, which comes without its newline.

        Whatever the line holds, the only errors are `ServerError`, `InvalidPoint` and
        `DuplicateId`.
        """
        return self.request_of(decode_line(line, self.limits.max_nesting))

    def request_of(self, fields: Any) -> Request:
        """`parse`, of a line that has been decoded."""
        op = _checked_op(fields)
        if fields.get("collection") is None and op not in ("create", "drop"):
            return self._request(op, fields)
        name = _collection_name(fields["collection"])
        request = self._request(op, fields)
        return request if isinstance(request, Auth) else request._replace(collection=name)

    def _request(self, op: str, fields: dict[str, Any]) -> Request:
        wants_receipt = _flag(fields, "receipt")
        if op in _SINGLE_UPDATES:
            return Write(op, Single(*item_of(self._update(op, fields))), wants_receipt)
        match op:
            case "insert_many" | "upsert_many":
                return self._batch(op, fields)._replace(wants_receipt=wants_receipt)
            case "assign":
                return Query(op, self._points(fields, ids=()))
            case "assign_ids" | "points_of":
                return Query(op, ids=self._ids(fields))
            case "certify":
                return Query(op, seconds=self._proving_time(fields.get("seconds")))
            case "create":
                if (clock := fields.get("clock")) not in (None, "client", "wall"):
                    raise ServerError(f'"clock" is {brief(clock)}; give "client" or "wall"')
                return Command(op, self._changes(fields), clock == "wall")
            case "drop" | "collections":
                return Command(op)
            case "auth":
                if type(fields["token"]) is not str:
                    raise ServerError('"token" is not a string; put it in quotes')
                return Auth(fields["token"])
        proposal = self._proposal(op, fields)
        return Query(op) if proposal is None else Write(op, proposal, wants_receipt)

    def _proposal(self, op: str, fields: dict[str, Any]) -> Proposal | None:
        match op:
            case "delete_many":
                missing_ok = _flag(fields, "missing_ok")
                return Updates([Delete(point_id, missing_ok) for point_id in self._ids(fields)])
            case "apply":
                return of_updates(list(map(self._step, self._array(fields, "updates"))))
            case "expire":
                return self._expiry(fields)
            case "rewind":
                return Rewind(_seconds(fields["now"]))
            case "reconfigure":
                return Reconfiguration(self._changes(fields))
            case "optimize":
                return Optimization(self._effort(fields.get("effort")))
        return None

    def _proving_time(self, seconds: Any) -> float:
        most = self.limits.max_certify
        if seconds is None:
            return min(CERTIFY_SECONDS, most)
        if type(seconds) not in _NUMBERS or not 0 < seconds <= most:
            raise ServerError(
                f'"seconds" is {brief(seconds)}; give a number above 0 and at most {most:g}, '
                "or raise the server's --max-certify"
            )
        return float(seconds)

    def _array(self, fields: dict[str, Any], name: str) -> list[Any]:
        values = fields[name]
        if type(values) is not list:
            raise ServerError(f'"{name}" is {brief(values)}; give an array')
        if len(values) > self.limits.max_batch:
            raise ServerError(
                f'"{name}" has {len(values):,} entries; send at most {self.limits.max_batch:,} '
                "at a time, or raise the server's --max-batch",
                "batch_too_large",
            )
        return values

    def _update(self, op: str, fields: dict[str, Any]) -> Update:
        point_id = self._id(fields["id"])
        if op == "delete":
            return Delete(point_id, _flag(fields, "missing_ok"))
        point: Any = self._point(point_id, fields["point"])
        if (names := fields.get("columns")) is not None:
            point = _named_point(names, point_id, point)
        time = None if fields.get("time") is None else _seconds(fields["time"], point_id)
        return (Insert if op == "insert" else Upsert)(point_id, point, time)

    def _step(self, fields: Any) -> Update:
        op = _checked_op(fields)
        if op not in _SINGLE_UPDATES:
            raise ServerError(f'"updates" holds the op "{op}"; give insert, upsert or delete')
        if "collection" in fields:
            raise ServerError('"updates" holds a "collection"; give that once, beside "updates"')
        return self._update(op, fields)

    def _ids(self, fields: dict[str, Any]) -> list[Hashable]:
        return list(map(self._id, self._array(fields, "ids")))

    def _batch(self, op: str, fields: dict[str, Any]) -> Write:
        if (errors := fields.get("errors", "raise")) not in ("raise", "skip"):
            raise ServerError(f'"errors" is {brief(errors)}; give "raise" or "skip"')
        faults = RowFaults(errors)
        try:
            insertions = self._insertions(fields)
        except (InvalidPoint, ServerError):
            insertions = self._insertions(self._without_bad_rows(fields, faults))
        proposal = insertions._replace(replace=op == "upsert_many", errors=errors)
        return Write(op, proposal, omitted=faults.skipped)

    def _without_bad_rows(self, fields: dict[str, Any], faults: RowFaults) -> dict[str, Any]:
        """Check each row as a single update. A fault of the whole batch is left as it is."""
        names = fields.get("columns")
        by_row = {"ids": "id", "points": "point"}
        by_row |= {} if fields.get("times") is None else {"times": "time"}
        if _are_names_by_row(names):
            by_row["columns"] = "columns"
        elif names is not None:
            _check_names(names)
        arrays = [self._array(fields, name) for name in by_row]
        if len(set(map(len, arrays))) > 1:
            return fields
        for index, values in enumerate(zip(*arrays, strict=True)):
            point_id = None
            try:
                point_id = self._id(values[0])
                row = dict(zip(by_row.values(), values, strict=True))
                self._update("upsert", {"columns": names} | row)
            except (InvalidPoint, ServerError) as error:
                faults.report(index, point_id, error)
        return fields | {name: faults.remaining(fields[name]) for name in by_row}

    def _insertions(self, fields: dict[str, Any]) -> Insertions:
        ids = self._ids(fields)
        points, times = self._points(fields, ids), None
        if fields.get("times") is not None:
            times = [
                None if time is None else _seconds(time) for time in self._array(fields, "times")
            ]
        return Insertions(ids, points, times)

    def _points(self, fields: dict[str, Any], ids: Iterable[Hashable]) -> Points:
        """Check a batch's points and names. Errors call a point without an id by its position."""
        points, names = self._array(fields, "points"), fields.get("columns")
        labels = list(itertools.islice(ids, len(points)))
        labels += range(len(labels), len(points))
        rows = list(map(self._point, labels, points))
        if names is None:
            # Bare numbers stay bare, so that the engine can tell that a single point was meant.
            return points
        if _are_names_by_row(names):
            if len(names) != len(rows):
                raise ServerError(
                    f'"columns" has names for {len(names)} points, but {len(rows)} came; '
                    "give one array of names for all, or an array or null for each"
                )
            return list(map(_named_point, names, labels, rows))
        _check_names(names)
        for label, row in zip(labels, rows, strict=True):
            _check_name_count(names, label, row)
        return Named(names, rows)

    def _changes(self, fields: dict[str, Any]) -> dict[str, Any]:
        """The options of a `reconfigure` or a `create`, held to the server's flags."""
        changes = {name: value for name, value in fields.items() if name in OPTION_FIELDS}
        if type(k := changes.get("k")) is int:
            self._check_center_count(k, f"k={brief(k)}")
        dimension, most = changes.get("dimension"), self.limits.max_dimension
        if type(dimension) is int and dimension > most:
            raise ServerError(
                f"dimension={brief(dimension)} is over the limit; give at most {most:,}, "
                "or raise the server's --max-dimension",
                "dimension_too_large",
            )
        if changes.get("fixed") is not None:
            changes["fixed"] = self._fixed(changes["fixed"])
        return changes

    def _check_center_count(self, count: int, subject: str) -> None:
        if count > self.limits.max_centers:
            raise ServerError(
                f"{subject} is over the limit; give at most {self.limits.max_centers:,}, "
                "or raise the server's --max-centers",
                "too_many_centers",
            )

    def _fixed(self, data: Any) -> dict[Hashable, Any]:
        if type(data) is not dict or data.keys() - {"columns"} != {"ids", "points"}:
            raise ServerError(
                f'"fixed" is {brief(data)}; give null, or an object with "ids", "points" and '
                'optionally "columns"'
            )
        ids = self._ids(data)
        self._check_center_count(len(ids), f"fixed, with {len(ids):,} centers,")
        points = self._points(data, ids)
        if isinstance(points, Named):
            points = [Named(points.names, row) for row in points.values]
        if len(points) != len(ids):
            raise ServerError(
                f'"fixed" has {len(ids)} ids and {len(points)} points; give one for each'
            )
        fixed: dict[Hashable, Any] = {}
        for center_id, point in zip(ids, points, strict=True):
            if center_id in fixed:
                raise DuplicateId(
                    f"the fixed center {brief(center_id)} is given twice; give each its own id"
                )
            fixed[center_id] = point
        return fixed

    def _expiry(self, fields: dict[str, Any]) -> Expiry:
        limit = _optional_count("limit", fields.get("limit"))
        return Expiry(_seconds(fields["now"]), limit)

    def _effort(self, data: Any) -> int | None:
        effort = _optional_count("effort", data)
        if (DEFAULT_EFFORT if effort is None else effort) > self.limits.max_effort:
            raise ServerError(
                f"an effort of {brief(effort or DEFAULT_EFFORT)} is over the limit; give at most "
                f"{self.limits.max_effort:,}, or raise the server's --max-effort",
                "effort_too_large",
            )
        return effort

    def _id(self, data: Any) -> Hashable:
        longest = self.limits.max_id_length
        try:
            if type(data) is str:
                point_id: Hashable = data
                length = len(data)
            elif type(data) is int and 0 <= data < _SHORT_INTEGERS:
                point_id, length = data, len(str(data))
            elif type(data) is list and _holds_more_than(longest, data):
                point_id, length = None, longest + 1  # It is too long, so it is not decoded.
            else:
                point_id = decode_id(data)
                length = len(id_text(point_id))
        except (ValueError, NotStorable, RecursionError):
            raise ServerError(
                f"{brief(data)} cannot be an id; give a string, a number, or an array of these"
            ) from None
        if length > longest:
            raise ServerError(
                f"id {brief(data)} is longer than {longest:,} characters; shorten it, "
                "or raise the server's --max-id-length",
                "id_too_long",
            )
        return point_id

    def _point(self, point_id: Hashable, data: Any) -> list[Any]:
        point = data if type(data) is list else [data]
        if len(point) > self.limits.max_dimension:
            raise ServerError(
                f"point {brief(point_id)} has {len(point):,} coordinates; give at most "
                f"{self.limits.max_dimension:,}, or raise the server's --max-dimension",
                "dimension_too_large",
            )
        # Strings must not reach NumPy, which would widen every entry to the longest of them.
        if not _NUMBERS.issuperset(map(type, point)):
            raise InvalidPoint.of(point_id, f"is {brief(data)}; give a flat array of numbers")
        return point


def _are_names_by_row(names: Any) -> bool:
    return type(names) is list and bool(names) and (names[0] is None or type(names[0]) is list)


def _named_point(names: Any, point_id: Hashable, point: list[Any]) -> Named | list[Any]:
    if names is None:
        return point
    _check_names(names)
    _check_name_count(names, point_id, point)
    return Named(names, point)


def _check_names(names: Any) -> None:
    if type(names) is not list or not all(type(name) is str for name in names):
        raise ServerError(f'"columns" has {brief(names)}; give an array of names in quotes')


def _check_name_count(names: list[str], point_id: Hashable, point: list[Any]) -> None:
    if len(names) != len(point):
        raise InvalidPoint.of(
            point_id,
            f'has {len(point)} coordinates, but "columns" has '
            f"{len(names)} names; give one name for each",
        )


def _checked_op(fields: Any) -> str:
    if type(fields) is not dict:
        raise ServerError('a request must be a JSON object, such as {"op": "solution"}')
    op = fields.get("op")
    if type(op) is not str or op not in _SHAPES:
        raise ServerError(
            f'"op" is {brief(op) if "op" in fields else "missing"}; '
            f"give one of {', '.join(_SHAPES)}{_FOR_RECORDS * ('op' not in fields)}",
            "unknown_op",
        )
    needed, allowed = _SHAPES[op]
    if not needed <= fields.keys():
        raise ServerError(f'{op} lacks the field "{min(needed - fields.keys())}"; add it')
    if not allowed.issuperset(fields):
        raise ServerError(
            f"{op} has no field {brief(min(fields.keys() - allowed))}; "
            f"its fields are {', '.join(sorted(allowed))}"
        )
    return op


def _holds_more_than(most: int, array: list[Any]) -> bool:
    """Count the values at every depth, but stop as soon as there are too many."""
    arrays = [array]
    while arrays:
        values = arrays.pop()
        most -= len(values)
        if most < 0:
            return True
        arrays += (value for value in values if type(value) is list)
    return False


def _collection_name(name: Any) -> str:
    if type(name) is not str or not re.fullmatch(COLLECTION_NAME, name):
        raise ServerError(
            f'"collection" is {brief(name)}; give 1 to 64 characters of a-z, 0-9, _ and -'
        )
    return name


def _flag(fields: dict[str, Any], name: str) -> bool:
    value = fields.get(name, False)
    if type(value) is not bool:
        raise ServerError(f'"{name}" is {brief(value)}; give true or false')
    return value


def _optional_count(name: str, data: Any) -> int | None:
    if data is None or (type(data) is int and data >= 0):
        return data
    raise ServerError(f'"{name}" is {brief(data)}; give a whole number of at least 0')


def _seconds(data: Any, point_id: Hashable = None) -> float:
    try:
        if type(data) in _NUMBERS and math.isfinite(data):
            return float(data)
    except OverflowError:
        pass
    error = InvalidPoint(f"the time is {brief(data)}; give a finite number of seconds")
    error.id = point_id
    raise error
