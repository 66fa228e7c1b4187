"""Turns a line into a request, or refuses it. What depends on the live points is checked later."""

import itertools
import json
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import attrs
import numpy as np

from kcactors.errors import InvalidPoint, NotStorable, ServerError, brief
from kcactors.records import Delete, Insert, Update, Upsert
from kcactors.server.limits import Limits
from kcactors.storage.values import decode_id, id_text


class Batch(NamedTuple):
    op: str
    updates: list[Update]
    wants_receipt: bool


class Expiry(NamedTuple):
    op: str
    now: float
    limit: int | None
    wants_receipt: bool


class Query(NamedTuple):
    op: str
    points: list[Any] | None = None


@attrs.frozen
class Auth:
    token: str = attrs.field(repr=False)


Write = Batch | Expiry
Request = Write | Query | Auth

# The fields that each op needs, and those that it may have.
_FIELDS = {
    "insert": ("id point", "time receipt"),
    "upsert": ("id point", "time receipt"),
    "delete": ("id", "missing_ok receipt"),
    "insert_many": ("ids points", "times receipt"),
    "delete_many": ("ids", "missing_ok receipt"),
    "apply": ("updates", "receipt"),
    "expire": ("now", "limit receipt"),
    "assign": ("points", ""),
    "auth": ("token", ""),
    **dict.fromkeys(("solution", "stats", "audit", "coreset", "items", "subscribe"), ("", "")),
}
_SHAPES = {
    op: (frozenset(needed.split()), frozenset(f"op {needed} {optional}".split()))
    for op, (needed, optional) in _FIELDS.items()
}
_SINGLE_UPDATES = ("insert", "upsert", "delete")
_NUMBERS = frozenset((int, float))
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)

_from_json = json.JSONDecoder().decode


def nesting(line: bytes | bytearray) -> int:
    """How deep the brackets outside strings go, found without recursion."""
    unescaped = line.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    return int(np.cumsum(_DEPTH_STEPS[marks[outside]], dtype=np.int32).max(initial=0))


@attrs.frozen
class Parser:
    limits: Limits
    has_max_age: bool = False
    wall_clock: Callable[[], float] | None = None  # Given if the server stamps the points itself.

    def parse(self, line: bytes | bytearray) -> Request:
        """Raises `ServerError` or `InvalidPoint`, and nothing else, whatever the line holds."""
        fields = self._decode(line)
        op = _checked_op(fields)
        wants_receipt = _flag(fields, "receipt")
        if op in _SINGLE_UPDATES:
            return Batch(op, [self._update(op, fields)], wants_receipt)
        match op:
            case "insert_many":
                return Batch(op, self._insertions(fields), wants_receipt)
            case "delete_many":
                missing_ok, ids = _flag(fields, "missing_ok"), self._array(fields, "ids")
                return Batch(op, [Delete(self._id(id), missing_ok) for id in ids], wants_receipt)
            case "apply":
                steps = self._array(fields, "updates")
                return Batch(op, list(map(self._step, steps)), wants_receipt)
            case "expire":
                return self._expiry(fields, wants_receipt)
            case "assign":
                points = self._array(fields, "points")
                return Query(op, list(itertools.starmap(self._point, enumerate(points))))
            case "auth":
                if type(fields["token"]) is not str:
                    raise ServerError('"token" is not a string; put it in quotes')
                return Auth(fields["token"])
        return Query(op)

    def _decode(self, line: bytes | bytearray) -> Any:
        deepest = self.limits.max_nesting
        try:
            if line.count(b"[") + line.count(b"{") <= deepest or nesting(line) <= deepest:
                return _from_json(line.decode())
        except RecursionError:
            pass
        except ValueError as error:
            # The line itself is not quoted, as it may hold a token.
            raise ServerError(
                f"the line is not JSON ({error}); send one object per line, in UTF-8", "bad_json"
            ) from None
        raise ServerError(
            f"the request nests too deeply; keep within the server's --max-nesting of {deepest}",
            "too_deep",
        )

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
        point, time = self._point(point_id, fields["point"]), self._time(fields.get("time"))
        return (Insert if op == "insert" else Upsert)(point_id, point, time)

    def _step(self, fields: Any) -> Update:
        op = _checked_op(fields)
        if op not in _SINGLE_UPDATES:
            raise ServerError(f'"updates" holds the op "{op}"; give insert, upsert or delete')
        return self._update(op, fields)

    def _insertions(self, fields: dict[str, Any]) -> list[Update]:
        ids, points = self._array(fields, "ids"), self._array(fields, "points")
        times = [None] * len(ids) if fields.get("times") is None else self._array(fields, "times")
        for name, values in (("points", points), ("times", times)):
            if len(values) != len(ids):
                raise ServerError(
                    f"{len(ids)} ids came with {len(values)} {name}; give one for each"
                )
        return [
            Insert(point_id, self._point(point_id, point), self._time(time))
            for point_id, point, time in zip(map(self._id, ids), points, times, strict=True)
        ]

    def _expiry(self, fields: dict[str, Any], wants_receipt: bool) -> Expiry:
        if not self.has_max_age:
            raise ServerError("expire needs a time window; start the server with --max-age")
        if self.wall_clock is not None:
            raise ServerError("this server has --clock wall, and expires points itself; let it")
        limit = fields.get("limit")
        if limit is not None and (type(limit) is not int or limit < 0):
            raise ServerError(f'"limit" is {brief(limit)}; give a whole number of at least 0')
        return Expiry("expire", _seconds(fields["now"]), limit, wants_receipt)

    def _id(self, data: Any) -> Hashable:
        longest = self.limits.max_id_length
        try:
            if type(data) is str:
                point_id: Hashable = data
                length = len(data)
            elif type(data) is list and _holds_more_than(longest, data):
                point_id, length = None, longest + 1  # Not worth decoding.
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
        # NumPy would widen every entry of a batch to the length of its longest string.
        if not _NUMBERS.issuperset(map(type, point)):
            raise InvalidPoint(
                f"point {brief(point_id)} is {brief(data)}; give a flat array of numbers"
            )
        return point

    def _time(self, data: Any) -> float | None:
        if self.wall_clock is None:
            return None if data is None else _seconds(data)
        if data is not None:
            raise ServerError("this server has --clock wall, and stamps points itself; omit times")
        return self.wall_clock()


def _checked_op(fields: Any) -> str:
    if type(fields) is not dict:
        raise ServerError('a request must be a JSON object, such as {"op": "solution"}')
    op = fields.get("op")
    if type(op) is not str or op not in _SHAPES:
        raise ServerError(
            f'"op" is {brief(op) if "op" in fields else "missing"}; '
            f"give one of {', '.join(_SHAPES)}",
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


def _flag(fields: dict[str, Any], name: str) -> bool:
    value = fields.get(name, False)
    if type(value) is not bool:
        raise ServerError(f'"{name}" is {brief(value)}; give true or false')
    return value


def _seconds(data: Any) -> float:
    try:
        if type(data) in _NUMBERS and math.isfinite(data):
            return float(data)
    except OverflowError:
        pass
    raise InvalidPoint(f"the time is {brief(data)}; give a finite number of seconds")
