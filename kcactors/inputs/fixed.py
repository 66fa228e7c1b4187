"""The `fixed` option: centers that exist already, checked and copied."""

from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np

from kcactors.errors import InvalidPoint, brief
from kcactors.inputs.columns import ColumnMatcher, Names
from kcactors.inputs.ids import plain_id
from kcactors.inputs.sequences import as_floats, own_object
from kcactors.metrics import MetricOption, metric_of
from kcactors.metrics.base import Metric
from kcactors.records import BY_VALUE


@attrs.frozen
class FixedCenters:
    """At least one center. `points` is a read-only array, or a tuple under a user's metric."""

    ids: tuple[Hashable, ...]
    points: Any = attrs.field(eq=BY_VALUE)
    columns: Names | None = attrs.field(default=None, eq=False)  # If the points named their axes.

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def dimension(self) -> int | None:
        return None if isinstance(self.points, tuple) else int(self.points.shape[1])

    def __repr__(self) -> str:
        return brief(dict(zip(self.ids[:8], map(_plain, self.points), strict=False)))


def _plain(point: Any) -> Any:
    return tuple(point.tolist()) if isinstance(point, np.ndarray) and point.ndim == 1 else point


def check_fixed(
    fixed: object,
    option: MetricOption,
    dtype: str,
    dimension: int | None,
    columns: Names | None = None,
) -> FixedCenters | None:
    """Check a mapping of ids to points. Named coordinates are put in the order of `columns`."""
    if isinstance(fixed, FixedCenters):
        given_ids, points, columns = fixed.ids, list(fixed.points), columns or fixed.columns
    elif isinstance(fixed, Mapping):
        given_ids, points = tuple(fixed), list(fixed.values())
    else:
        raise TypeError(
            f"fixed={brief(fixed)} is not a mapping of ids to points; give dict(zip(ids, points))"
        )
    ids = tuple(map(plain_id, given_ids))
    if not ids:
        return None
    metric = metric_of(option)
    if metric.holds_objects:
        return FixedCenters(ids, tuple(map(own_object, points)))
    matcher = ColumnMatcher(metric.is_on_earth, columns)
    dimension = metric.dimension or dimension
    rows = []
    for point_id, point in zip(ids, matcher.align_each(points), strict=True):
        rows.append(_checked_row(point_id, point, metric, dtype, dimension))
        dimension = len(rows[0])
    block = np.array(rows)
    block.flags.writeable = False
    return FixedCenters(ids, block, matcher.names)


def _checked_row(
    point_id: Hashable, point: Any, metric: Metric, dtype: str, dimension: int | None
) -> Any:
    row = as_floats(point)
    fault: str | None
    if row is None or row.ndim > 1 or row.size == 0:
        fault = f"is {brief(point)}; give a flat sequence of real numbers"
    elif row.size != (dimension or row.size):
        fault = f"has {row.size} coordinates; give {dimension}"
    elif (fault := metric.find_fault(row.reshape(-1), dtype)) is None:
        stored = row.reshape(-1).astype(metric.point_type(dtype))
        # Rounding to float32 can turn a tiny vector into zero.
        if (fault := metric.find_fault(stored, dtype)) is None:
            return stored
    raise InvalidPoint(f"the fixed center {brief(point_id)} {fault}")
