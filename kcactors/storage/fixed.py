"""Fixed centers as JSON, and how those given at loading differ from the saved ones."""

import contextlib
from collections.abc import Hashable
from typing import Any

from kcactors.errors import NotStorable, brief
from kcactors.inputs.fixed import FixedCenters
from kcactors.records import same_value
from kcactors.storage.values import decode_id, decode_point, encode_id, encode_point


def encode_fixed(fixed: FixedCenters) -> dict[str, Any]:
    try:
        ids = list(map(encode_id, fixed.ids))
        if fixed.dimension is None:
            points = list(map(encode_point, fixed.ids, fixed.points))
        else:
            points = fixed.points.tolist()  # JSON keeps every float32 and float64 exactly.
    except NotStorable as error:
        raise NotStorable(f"among the fixed centers, {error}") from None
    return {"ids": ids, "points": points, "columns": encode_id(fixed.columns)}


def decode_fixed(data: dict[str, Any]) -> FixedCenters:
    """The result is for `check_options`, which makes an array of the points of a named metric."""
    columns: Any = decode_id(data["columns"])
    ids, points = tuple(map(decode_id, data["ids"])), tuple(map(decode_point, data["points"]))
    return FixedCenters(ids, points, columns)


def difference(saved: FixedCenters | None, given: FixedCenters | None) -> str | None:
    """What the file has that contradicts `given`, or None. As in a dict, order does not count."""
    if saved is None:
        return None if given is None else "no fixed centers"
    unmatched = dict(zip(given.ids, given.points, strict=True)) if given else {}
    for center_id, point in zip(saved.ids, saved.points, strict=True):
        if center_id not in unmatched:
            return f"the fixed center {brief(center_id)} as well"
        if not _is_same_point(center_id, point, unmatched.pop(center_id)):
            shown = point if saved.dimension is None else tuple(point.tolist())
            return f"the fixed center {brief(center_id)} at {brief(shown)}"
    return f"no fixed center {brief(next(iter(unmatched)))}" if unmatched else None


def _is_same_point(center_id: Hashable, saved: Any, given: Any) -> bool:
    # A user's point may hold a NaN, or arrays in a list, and then `==` fails on a true copy.
    with contextlib.suppress(ValueError):
        if same_value(saved, given):
            return True
    with contextlib.suppress(NotStorable):
        return bool(encode_point(center_id, saved) == encode_point(center_id, given))
    return False
