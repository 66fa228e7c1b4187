"""Writes replies and events. Each is one line of JSON, newline included, whole or in pieces."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from kcactors.errors import InvalidPoint
from kcactors.protocol.codes import code_of
from kcactors.records import (
    Assignment,
    Certificate,
    Change,
    Clusters,
    Coreset,
    Receipt,
    Solution,
    Stats,
)
from kcactors.storage.settings import without_none
from kcactors.storage.values import encode_id

Reply = Callable[[], Iterable[bytes]]
"""It holds a result, and encodes that piece by piece for each client that calls it."""

OK = b'{"ok": true}\n'
_NO_CHANGE = b'{"ok": true, "added": [], "removed": []}\n'
_QUIET_RECEIPT = (
    b'{"ok": true, "updates": %d, "added": [], "removed": [], "evicted": [], "work": %d, '
    b'"budget": %d, "summary_changes": %d}\n'
)
_VALUES_PER_PIECE = 1024

_to_json = json.JSONEncoder(allow_nan=False).encode


def _line(**fields: Any) -> bytes:
    return f"{_to_json(fields)}\n".encode()


def _ids(ids: Iterable[Hashable]) -> list[Any]:
    return list(map(encode_id, ids))


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def refusal(error: Exception) -> bytes:
    """Report an error, after which nothing has changed."""
    culprit = {}
    if isinstance(error, InvalidPoint):
        culprit = without_none({"index": error.index, "id": encode_id(error.id)})
    return _line(ok=False, code=code_of(error), error=str(error), **culprit)


def receipt(done: Receipt, in_full: bool) -> bytes:
    """Report an update: the change of centers, late and skipped rows and, `in_full`, the rest."""
    if done.added or done.removed or done.late or done.skipped or (in_full and done.evicted):
        return _line(ok=True, **_receipt_fields(done, in_full, _ids))
    if in_full:
        return _QUIET_RECEIPT % (done.updates, done.work, done.budget, done.summary_changes)
    return _NO_CHANGE


def is_long(done: Receipt, in_full: bool) -> bool:
    return in_full * len(done.evicted) + len(done.skipped) > _VALUES_PER_PIECE


def long_receipt(done: Receipt, in_full: bool) -> Iterator[bytes]:
    """`receipt`, in pieces."""
    return _long_line(**_receipt_fields(done, in_full, tuple))


def _receipt_fields(done: Receipt, in_full: bool, of_ids: Callable[..., Any]) -> dict[str, Any]:
    fields = {"added": of_ids(done.added), "removed": of_ids(done.removed)}
    if in_full:
        fields = {"updates": done.updates, **fields, "evicted": of_ids(done.evicted)}
        fields |= {
            "work": done.work,
            "budget": done.budget,
            "summary_changes": done.summary_changes,
        }
    if done.skipped:
        fields["skipped"] = [
            {"index": row.index, "id": encode_id(row.id), "reason": row.reason}
            for row in done.skipped
        ]
    return fields | {"late": done.late} if done.late else fields


def solution(found: Solution, size: int) -> Iterator[bytes]:
    """Answer `solution`, in pieces. `size` is the number of live points."""
    step = max(1, _VALUES_PER_PIECE // (4 + found.points.shape[1]))
    yield b'{"ok": true, "centers": ['
    for start in range(0, len(found.ids), step):
        cut = slice(start, start + step)
        centers = zip(_ids(found.ids[cut]), found.points[cut].tolist(), strict=True)
        yield _items([{"id": center, "point": point} for center, point in centers], start)
    bounds = {"upper_bound": found.upper_bound, "lower_bound": found.lower_bound}
    yield b"], " + _line(points=size, updates=found.update, **bounds)[1:]


def assignment(found: Assignment) -> Iterator[bytes]:
    """Answer `assign`, in pieces. JSON has no infinity, so with no center a distance is null."""
    distances = found.distances if found.ids else np.full(len(found.labels), None)
    return _long_line(labels=found.labels, distances=distances, ids=found.ids)


def stats(found: Stats, metric: object, shows_seed: bool) -> bytes:
    """Answer `stats`. A `required_time` that is not known is null."""
    fields = attrs.asdict(found) | {"required_time": _finite(found.required_time)}
    fields["seed"] = found.seed if shows_seed else None
    return _line(ok=True, **fields, metric=metric)


def certificate(found: Certificate, has_solver: bool) -> bytes:
    return _line(ok=True, **attrs.asdict(found), solver=has_solver)


def radius(found: float) -> bytes:
    """Answer `audit`."""
    return _line(ok=True, radius=found)


def collections(described: list[dict[str, Any]]) -> Iterator[bytes]:
    """Answer `collections`, in pieces."""
    return _long_line(collections=described)


def backup(name: str) -> bytes:
    return _line(ok=True, name=name)


def dropped(collection: str | None) -> bytes:
    """Tell a subscriber that there will be no more changes."""
    return _line(event="dropped", collection=collection)


def change(event: Change, fixed_ids: Iterable[Hashable] | None, collection: str | None) -> bytes:
    """Tell a subscriber how the centers changed and, if that is news, which are the fixed ones."""
    return _line(
        event="change",
        **without_none({"collection": collection}),
        update=event.update,
        added=_ids(event.added),
        removed=_ids(event.removed),
        points=event.points.tolist(),
        **({} if fixed_ids is None else {"fixed": _ids(fixed_ids)}),
    )


def coreset(found: Coreset) -> Iterator[bytes]:
    """Answer `coreset`, in pieces."""
    return _long_line(ids=found.ids, points=found.points, weights=found.weights)


def items(ids: tuple[Hashable, ...], points: Any) -> Iterator[bytes]:
    """Answer `items`, in pieces."""
    return _long_line(ids=ids, points=points)


def points_of(points: Any) -> Iterator[bytes]:
    """Answer `points_of`, in pieces."""
    return _long_line(dimension=points.shape[1], points=points)


def clusters(found: Clusters) -> Iterator[bytes]:
    """Answer `clusters`, in pieces."""
    return _long_line(**attrs.asdict(found, recurse=False))


def _items(values: list[Any], position: int) -> bytes:
    """Part of an array, without brackets."""
    text = _to_json(values)[1:-1]
    return (f", {text}" if position else text).encode()


def _long_line(**fields: Any) -> Iterator[bytes]:
    """Yield one line a piece at a time, so that other clients are served in between.

    A field is a tuple of ids, a list of plain values, an array or an integer.
    """
    yield b'{"ok": true'
    for name, values in fields.items():
        if isinstance(values, int):
            yield f', "{name}": {values}'.encode()
            continue
        is_array = isinstance(values, np.ndarray)
        width = math.prod(values.shape[1:]) if is_array else 1
        plain: Any = np.ndarray.tolist if is_array else _ids if isinstance(values, tuple) else list
        step = max(1, _VALUES_PER_PIECE // max(1, width))
        yield f', "{name}": ['.encode()
        for start in range(0, len(values), step):
            yield _items(plain(values[start : start + step]), start)
        yield b"]"
    yield b"}\n"
