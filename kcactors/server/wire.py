"""Replies as lines of JSON, and the error codes with the exceptions that they stand for."""

import json
import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import attrs

from kcactors.errors import (
    DuplicateId,
    InvalidPoint,
    KCActorsError,
    ServerError,
    StorageError,
    UnknownId,
)
from kcactors.records import Assignment, Change, Coreset, Receipt, Solution, Stats
from kcactors.storage.values import encode_id

OK = b'{"ok": true}\n'
_NO_CHANGE = b'{"ok": true, "added": [], "removed": []}\n'
_VALUES_PER_PIECE = 4096
_ERRORS: dict[str, type[KCActorsError]] = {
    "invalid_point": InvalidPoint,
    "duplicate_id": DuplicateId,
    "unknown_id": UnknownId,
    "storage_failed": StorageError,
}

_to_json = json.JSONEncoder(allow_nan=False).encode


class BadRequest(ServerError, ValueError):
    """A ValueError too, as it would be from an engine in the caller's process."""


def code_of(error: Exception) -> str:
    if isinstance(error, ServerError):
        return error.code
    return next((code for code, kind in _ERRORS.items() if isinstance(error, kind)), "bad_request")


def error_from(reply: dict[str, Any]) -> KCActorsError:
    code, message = reply["code"], reply["error"]
    if code in _ERRORS:
        return _ERRORS[code](message)
    return (BadRequest if code == "bad_request" else ServerError)(message, code)


def _line(**fields: Any) -> bytes:
    return f"{_to_json(fields)}\n".encode()


def _ids(ids: Iterable[Hashable]) -> list[Any]:
    return list(map(encode_id, ids))


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def refusal(error: Exception) -> bytes:
    return _line(ok=False, code=code_of(error), error=str(error))


def receipt(done: Receipt, in_full: bool) -> bytes:
    if not (in_full or done.added or done.removed):
        return _NO_CHANGE
    fields: dict[str, Any] = {"added": _ids(done.added), "removed": _ids(done.removed)}
    if in_full:
        fields = attrs.asdict(done, recurse=False) | fields | {"evicted": _ids(done.evicted)}
    return _line(ok=True, **fields)


def solution(found: Solution, size: int) -> bytes:
    centers = zip(_ids(found.ids), found.points.tolist(), strict=True)
    return _line(
        ok=True,
        centers=[{"id": center, "point": point} for center, point in centers],
        points=size,
        updates=found.update,
        upper_bound=found.upper_bound,
        lower_bound=found.lower_bound,
    )


def assignment(found: Assignment) -> bytes:
    distances = list(map(_finite, found.distances.tolist()))
    return _line(ok=True, labels=found.labels.tolist(), distances=distances, ids=_ids(found.ids))


def stats(found: Stats) -> bytes:
    return _line(ok=True, **attrs.asdict(found) | {"required_time": _finite(found.required_time)})


def radius(found: float) -> bytes:
    return _line(ok=True, radius=found)


def change(event: Change) -> bytes:
    return _line(
        event="change",
        update=event.update,
        added=_ids(event.added),
        removed=_ids(event.removed),
        points=event.points.tolist(),
    )


def coreset(found: Coreset) -> Iterator[bytes]:
    return table(found.ids, points=found.points, weights=found.weights)


def table(ids: tuple[Hashable, ...], **columns: Any) -> Iterator[bytes]:
    """One long line, made a piece at a time so that other clients are served in between."""
    step = max(1, _VALUES_PER_PIECE // max(1, columns["points"].shape[1]))
    yield b'{"ok": true'
    for name, values in {"ids": ids, **columns}.items():
        yield f', "{name}": ['.encode()
        for start in range(0, len(ids), step):
            piece = values[start : start + step]
            text = _to_json(_ids(piece) if name == "ids" else piece.tolist())[1:-1]
            yield (f", {text}" if start else text).encode()
        yield b"]"
    yield b"}\n"
