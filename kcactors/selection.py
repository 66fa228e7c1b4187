"""`select`: a farthest-first traversal of points that the caller has, with no engine."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kcactors.annotations import Points
from kcactors.budget.costs import UnitCosts
from kcactors.errors import InvalidPoint, brief
from kcactors.inputs import checks
from kcactors.inputs.pending_warnings import issue
from kcactors.inputs.progress import ProgressOption, ProgressReport
from kcactors.offline.point_set import space_of
from kcactors.offline.slots import NO_SLOTS
from kcactors.offline.traversal import traversal_for
from kcactors.options import MetricOption, check_options
from kcactors.records import Selection
from kcactors.runtime.admission.reader import BatchReader
from kcactors.space.metric_space import MetricSpace
from kcactors.space.validation import PointValidator

_YIELDS_PER_PAUSE = 8


def select(
    points: Points,
    k: int | None = None,
    *,
    radius: float | None = None,
    metric: MetricOption = "euclidean",
    fixed: Points | None = None,
    first: int = 0,
    progress: ProgressOption = None,
) -> Selection:
    """Rank points by farthest-first: each pick is the point farthest from those before it.

    It stops at `k` picks or once all points are within `radius`, whichever comes first. No place is
    picked twice, so with neither it ranks every distinct place. The radius is at most twice the
    least that so many centers can have, and no two picks are nearer to each other than it.

    Of points that are equally far, it takes the first. Each point takes 12 more bytes, and each
    pick a copy in doubles. In up to six dimensions there is also one sorted copy of the points.

    Args:
        points: A list, an array, a data frame or an iterator. An array of floats is not copied.
        k: The most picks.
        radius: In the metric's units.
        metric: As for `KCenter`.
        fixed: Any number of points that count as picked already.
        first: The row to start from, if there are no `fixed` points.
        progress: True for a bar, or a function of `(done, total)`.

    Raises:
        InvalidPoint: A point cannot be used.
        TypeError, ValueError: An argument is of the wrong type, or out of range.

    >>> picks = select([[0], [1], [10], [6]], radius=2)
    >>> picks.indices.tolist(), picks.distances.tolist(), picks.radius
    ([0, 2, 3], [inf, 10.0, 4.0], 1.0)
    """
    most = math.inf if k is None else checks.whole("k", k, 0)
    enough = 0.0 if radius is None or radius == 0 else checks.real("radius", radius)
    options = check_options(1, metric=metric, seed=0)
    reader = BatchReader(PointValidator(options), [], options.required_dimension, None)
    with ProgressReport(progress, "select") as shown:
        rows = reader.all_points(points)
        owned = _read_fixed(reader, fixed)
        first = checks.whole("first", first, 0, max(0, len(rows) - 1))
        selection = Selection(np.zeros(0, np.int64), np.zeros(0), 0.0)
        if len(rows):
            space = space_of(options.metric, rows)
            picks = int(min(most, len(rows)))
            selection = _traverse(space, len(rows), owned, first, picks, enough, shown)
    issue(reader.validator.warnings.take())
    return selection


def _read_fixed(reader: BatchReader, fixed: Any) -> Any:
    if isinstance(fixed, Mapping):
        raise TypeError(f"fixed={brief(fixed)} is a mapping; give its points: list(fixed.values())")
    try:
        owned = () if fixed is None else reader.all_points(fixed)
    except InvalidPoint as error:
        raise InvalidPoint(f"in fixed, {error}") from error.__cause__
    return owned if len(owned) else None


def _traverse(
    space: MetricSpace,
    count: int,
    fixed: Any,
    first: int,
    k: int,
    radius: float,
    shown: ProgressReport,
) -> Selection:
    centers = k + (0 if fixed is None else len(fixed))
    pause = _YIELDS_PER_PAUSE * UnitCosts.of(space).units_per_yield
    traversal = traversal_for(space, count, centers, pause)
    for _ in traversal.restart(fixed, NO_SLOTS):
        shown.report(0)
    if fixed is None:
        traversal.make_room(1)
        traversal.take(first)
    to_user_units = space.metric.to_user_units
    for _ in traversal.pick(k + 1):
        reach = (
            to_user_units(traversal.reaches[traversal.picked - 1]) if traversal.picked else math.inf
        )
        if reach <= radius or shown.error is not None:
            break
        shown.report(max(traversal.picked / (k + 1), (radius / reach) ** 2))
    reaches = traversal.reaches[: traversal.picked]
    distances = np.append(np.where(reaches < math.inf, to_user_units(reaches), math.inf), 0.0)
    picks = min(k, int(np.argmax(distances <= radius)))
    return Selection(traversal.indices[:picks].copy(), distances[:picks], float(distances[picks]))
