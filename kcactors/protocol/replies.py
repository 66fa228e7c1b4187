"""Writes replies and events. Each public function returns one line of JSON, newline included."""

import json
import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import attrs

from kcactors.protocol.codes import code_of
from kcactors.records import Assignment, Change, Clusters, Coreset, Receipt, Solution, Stats
from kcactors.storage.values import encode_id

OK = b'{"ok": true}\n'
_NO_CHANGE = b'{"ok": true, "added": [], "removed": []}\n'
_VALUES_PER_PIECE = 4096

_to_json = json.JSONEncoder(allow_nan=False).encode


def _line(**fields: Any) -> bytes:
    return f"{_to_json(fields)}\n".encode()


def _ids(ids: Iterable[Hashable]) -> list[Any]:
    return list(map(encode_id, ids))


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def refusal(error: Exception) -> bytes:
    """Report an error, after which nothing has changed."""
    return _line(ok=False, code=code_of(error), error=str(error))


def receipt(done: Receipt, in_full: bool) -> bytes:
    """Report an update: the change of centers, any late insertions and, `in_full`, the rest."""
    if not (in_full or done.added or done.removed or done.late):
        return _NO_CHANGE
    fields: dict[str, Any] = {"added": _ids(done.added), "removed": _ids(done.removed)}
    if in_full:
        fields = attrs.asdict(done, recurse=False) | fields | {"evicted": _ids(done.evicted)}
        del fields["late"]
    if done.late:
        fields["late"] = done.late
    return _line(ok=True, **fields)


def solution(found: Solution, size: int) -> bytes:
    """Answer `solution`. `size` is the number of live points."""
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
    """Answer `assign`. JSON has no infinity, so such a distance is null."""
    distances = list(map(_finite, found.distances.tolist()))
    return _line(ok=True, labels=found.labels.tolist(), distances=distances, ids=_ids(found.ids))


def stats(found: Stats, metric: object) -> bytes:
    """Answer `stats`. A `required_time` that is not known is null."""
    fields = attrs.asdict(found) | {"required_time": _finite(found.required_time)}
    return _line(ok=True, **fields, metric=metric)


def radius(found: float) -> bytes:
    """Answer `audit`."""
    return _line(ok=True, radius=found)


def change(event: Change, fixed_ids: Iterable[Hashable] | None = None) -> bytes:
    """Tell a subscriber how the centers changed and, if that is news, which are the fixed ones."""
    return _line(
        event="change",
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


def _long_line(**fields: Any) -> Iterator[bytes]:
    """Yield one line a piece at a time, so that other clients are served in between.

    A field is a tuple of ids, an array or an integer.
    """
    yield b'{"ok": true'
    for name, values in fields.items():
        if isinstance(values, int):
            yield f', "{name}": {values}'.encode()
            continue
        are_ids = isinstance(values, tuple)
        width = 1 if are_ids else math.prod(values.shape[1:])
        step = max(1, _VALUES_PER_PIECE // max(1, width))
        yield f', "{name}": ['.encode()
        for start in range(0, len(values), step):
            piece = values[start : start + step]
            text = _to_json(_ids(piece) if are_ids else piece.tolist())[1:-1]
            yield (f", {text}" if start else text).encode()
        yield b"]"
    yield b"}\n"
