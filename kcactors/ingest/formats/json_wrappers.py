"""Find the list of records in a JSON object that wraps them, as web services' replies do.

A web service often wraps its records, as in `{"updated": 1700000000, "data": {"stations": [...]}}`.
If the source is one object with one list of records, that list is read, and a note names it. If
there are several, choose one with `--records data.stations`. That flag also applies to each object
of a stream of them.

An object with its own x and y, or latitude and longitude, is a record itself. Only the first
500,000 characters are searched for lists; one that comes later gets a warning.
"""

from typing import Any

from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.cells.points import looks_like_point
from kcactors.ingest.columns.names import named_axes
from kcactors.ingest.formats.json_records import leaves
from kcactors.ingest.table import is_list_of_records

_ITEMS_SAMPLED = 20


def lists_of_records(document: Any) -> list[str]:
    """The paths of an object's lists that may hold points, or none if it is a point itself."""
    if not isinstance(document, dict):
        return []
    values = dict(leaves(document))
    lists = {
        path: value[:_ITEMS_SAMPLED] for path, value in values.items() if is_list_of_records(value)
    }
    numeric = [path for path, value in values.items() if looks_numeric(value)]
    is_geometry = "type" in document and ("coordinates" in document or "geometry" in document)
    if is_geometry or named_axes([path for path in numeric if "." not in path]):
        return []
    with_points = [path for path, items in lists.items() if any(map(_may_be_point, items))]
    has_own_point = len(numeric) > 1 or any(map(looks_like_point, values.values()))
    return with_points or ([] if has_own_point else list(lists))


def _may_be_point(item: Any) -> bool:
    values = [value for _, value in leaves(item)] if isinstance(item, dict) else item
    if not isinstance(values, list):
        return False
    return sum(map(looks_numeric, values)) > 1 or any(map(looks_like_point, values))
