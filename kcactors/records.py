"""The frozen records that go into and come out of an engine."""

import math
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.annotations import Point, PointRows, Time
from kcactors.errors import UnknownId, brief


def same_value(a: Any, b: Any) -> bool:
    """Whether two points, or two collections of them, are equal."""
    if a is b:
        return True
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(same_value, a, b))
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return bool(a == b)


BY_VALUE = attrs.cmp_using(eq=same_value, require_same_type=False)
_ITEMS_SHOWN = 10


def _abridged(values: Any) -> str:
    """The `repr` of a field that grows with the number of points."""
    if isinstance(values, np.ndarray):
        with np.printoptions(threshold=_ITEMS_SHOWN, edgeitems=2):
            return repr(values)
    if len(values) <= _ITEMS_SHOWN:
        return repr(values)
    first = ", ".join(map(brief, values[:3]))
    return f"({first}, ... {len(values):,} in all)"


@attrs.frozen
class Insert:
    """For `apply`: insert `point` under an `id` that is not live. `max_age` needs a `time`."""

    id: Hashable
    point: Point = attrs.field(eq=BY_VALUE)
    time: Time | None = None


@attrs.frozen
class Upsert:
    """For `apply`: insert `point`, or move `id` there if it is live. `max_age` needs a `time`."""

    id: Hashable
    point: Point = attrs.field(eq=BY_VALUE)
    time: Time | None = None


@attrs.frozen
class Delete:
    """For `apply`: delete `id`, which must be live unless `missing_ok`."""

    id: Hashable
    missing_ok: bool = False


Update = Insert | Upsert | Delete


@attrs.frozen
class Skipped:
    """A row that a batch left out under `errors="skip"`.

    Attributes:
        index: Its position in the batch.
        id: Its id.
        reason: The message of the error that it would have raised.
    """

    index: int
    id: Any
    reason: str


@attrs.frozen(slots=False)  # Made for every update, and twice as quickly without slots.
class Receipt:
    """What one call did.

    Attributes:
        updates: The insertions, deletions and evictions that it applied.
        added: The ids that became centers.
        removed: The ids that ceased to be. A center that moved is in both.
        evicted: The ids that a window dropped, including new ones that came too late.
        work: The units that its costliest update spent. A unit is about one distance.
        budget: The most that that update was allowed. Both are 0 for calls outside the budget.
        summary_changes: The most points that joined or left the summary in one update.
        late: The insertions that were dropped as too old, or as older than their ids' own times.
        skipped: Under `errors="skip"`, a `Skipped` for each row that was left out, in order.
    """

    updates: int
    added: tuple[Hashable, ...]
    removed: tuple[Hashable, ...]
    evicted: tuple[Hashable, ...] = attrs.field(repr=_abridged)
    work: int
    budget: int
    summary_changes: int = 0
    late: int = 0
    skipped: tuple[Skipped, ...] = attrs.field(default=(), repr=_abridged)


@attrs.frozen
class Solution:
    """The centers, and how good they are.

    Attributes:
        ids: The centers' ids, the fixed ones first. While there are k, each keeps its position.
        points: An array with a row for each, or a tuple under a metric of your own.
        upper_bound: No live point, outliers apart, is farther than this from its nearest center.
        lower_bound: No k of the live points would achieve a smaller radius than this.
        update: How many updates the engine had applied.
    """

    ids: tuple[Hashable, ...]
    points: PointRows = attrs.field(eq=BY_VALUE)
    upper_bound: float
    lower_bound: float
    update: int


@attrs.frozen
class Assignment:
    """The nearest center of each of some points.

    Attributes:
        labels: For each point, an index into `ids`, or −1 if there is no center.
        distances: For each point, its distance to that center, or infinity.
        ids: The centers' ids.
    """

    labels: NDArray[np.int64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    distances: NDArray[np.float64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    ids: tuple[Hashable, ...] = attrs.field(repr=_abridged)


@attrs.frozen
class Clusters:
    """The live points, grouped by their nearest centers.

    Attributes:
        ids: The live ids, oldest first.
        labels: For each, an index into `centers`, or −1 for an outlier.
        distances: For each, its distance to its nearest center.
        centers: The centers' ids.
        sizes: For each center, how many points its cluster has.
        radii: For each center, the distance to its farthest member, or 0 if it has none.
    """

    ids: tuple[Hashable, ...] = attrs.field(repr=_abridged)
    labels: NDArray[np.int64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    distances: NDArray[np.float64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    centers: tuple[Hashable, ...] = attrs.field(repr=_abridged)
    sizes: NDArray[np.int64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    radii: NDArray[np.float64] = attrs.field(eq=BY_VALUE, repr=_abridged)

    def members(self, center: Hashable) -> tuple[Hashable, ...]:
        """Return the ids in the cluster of the center that has this id, oldest first.

        Raises:
            UnknownId: It is not among `centers`.
        """
        if center not in self.centers:
            raise UnknownId(
                f"id {brief(center)} is not a center; give one of {brief(self.centers)}"
            )
        rows = np.flatnonzero(self.labels == self.centers.index(center))
        return tuple(self.ids[row] for row in rows.tolist())

    def columns(self) -> dict[str, Any]:
        """Return "id", "center", "label" and "distance", for a pandas or polars `DataFrame`.

        There is a row for each live point. An outlier's center is None.
        """
        names = (*self.centers, None)
        centers: Any = [names[label] for label in self.labels.tolist()]
        if any(type(name) is int and abs(name) > 2**53 for name in names) and None in centers:
            centers = np.array(centers, object)  # Beside None, pandas would round them to floats.
        ids, labels, distances = list(self.ids), self.labels.copy(), self.distances.copy()
        return {"id": ids, "center": centers, "label": labels, "distance": distances}


@attrs.frozen
class Selection:
    """What `select` picked. Every prefix of the picks is a selection too.

    Attributes:
        indices: The picks' row numbers, in order.
        distances: Each pick's distance to those before it and to the fixed points, which was the
            radius until then. The first is infinite if there are no fixed points.
        radius: The greatest distance from any point to a pick or a fixed point.
    """

    indices: NDArray[np.int64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    distances: NDArray[np.float64] = attrs.field(eq=BY_VALUE, repr=_abridged)
    radius: float


@attrs.frozen
class Certificate:
    """What `certify` proved: no k of the live points have a radius below `lower_bound`.

    Attributes:
        radius: The exact radius of the centers, as `audit` gives it.
        lower_bound: At most the least radius that any centers can have.
        update: How many updates the engine had applied.
    """

    radius: float
    lower_bound: float
    update: int

    @property
    def gap(self) -> float:
        """The radius is at most this share above the best possible. It may be infinite."""
        if self.radius <= self.lower_bound:
            return 0.0
        return self.radius / self.lower_bound - 1 if self.lower_bound else math.inf


@attrs.frozen
class Coreset:
    """A small weighted sample near which every point lies.

    Attributes:
        ids: The sample's ids.
        points: An array with a row for each, or a tuple under a metric of your own.
        weights: For each, how many points it stands for. They sum to the number of points.
    """

    ids: tuple[Hashable, ...] = attrs.field(repr=_abridged)
    points: PointRows = attrs.field(eq=BY_VALUE, repr=_abridged)
    weights: NDArray[np.int64] = attrs.field(eq=BY_VALUE, repr=_abridged)


@attrs.frozen
class Change:
    """How the centers changed.

    Attributes:
        update: How many updates the engine had applied.
        added: The ids that became centers.
        removed: The ids that ceased to be. Apply these first: a center that moved is in both.
        points: Those of `added`.
    """

    update: int
    added: tuple[Hashable, ...]
    removed: tuple[Hashable, ...]
    points: PointRows = attrs.field(eq=BY_VALUE)


@attrs.frozen
class Latency:
    """A distribution of `count` times, in seconds. Quantiles are rounded up, by at most 1/16."""

    count: int
    mean: float
    p50: float
    p90: float
    p99: float
    p999: float
    max: float


@attrs.frozen
class Work:
    """The units of work that each kind of actor has spent in updates so far."""

    scheduler: int
    levels: int
    transition: int
    core: int


@attrs.frozen(kw_only=True)
class SourceStats:
    """How one feed is doing.

    Attributes:
        name: Its scheme, host and port. The rest of a URL may be a secret.
        connected: Whether it has a connection now. A UDP source always has.
        records: How many have been applied.
        skipped: By cause, the lines and records that have not.
        drops: The datagrams that there was no room for, or the producers that were turned away.
        reconnections: The connections that it has made after its first.
        last_record_age: The seconds since a record was applied, or None before the first.
        problem: While nothing but bad records is coming, what is wrong with them; otherwise None.
    """

    name: str
    connected: bool
    records: int
    skipped: dict[str, int] = attrs.field(hash=False)
    drops: int
    reconnections: int
    last_record_age: float | None
    problem: str | None


@attrs.frozen(kw_only=True)
class Stats:
    """An engine's counters and gauges.

    Attributes:
        points: How many are live.
        updates: How many have been applied.
        summary_size: The points from which the centers are chosen.
        levels: The summary's layers, counting its tail.
        staleness: At least the share of its points that any layer in use has lost. The guarantee
            on the radius holds while it is at most 1/4.
        max_staleness: The most that it has been.
        max_work: The most units spent in one update.
        max_swaps: The most centers changed in one update.
        max_summary_changes: The most points that joined or left the summary in one update.
        swaps: All changes of centers in updates, not counting those that followed their own ids.
        overruns: The updates that passed `work_budget`, or whose own time passed `time_budget`.
        late: The insertions that were dropped as too old, or as older than their ids' own times.
        seed: The seed in force.
        work_budget: The ceiling in force, in units, or None.
        required_budget: The worst conceivable update at the largest size so far, in units.
        required_time: The same in seconds; NaN under your own metric, unless `time_budget` is set.
        update_latency: Each update's own time. Those of a batch share its time by their work.
        call_latency: The time of each call that made updates, queueing included.
        clock: Under `max_age`, the latest time in seconds, or None before the first.
        overdue: Whether any live point is too old, and waits to be evicted.
        hold: Each stretch for which the engine kept the event loop. A `KCenter` has none.
        debt: The units of required work that are put off for now.
        guarantee_holds: Whether the conditions of the proved factor on the radius hold now.
        sources: A `SourceStats` for each feed that is being read into the engine.
    """

    points: int
    updates: int
    summary_size: int
    levels: int
    staleness: float
    max_staleness: float
    max_work: int
    max_swaps: int
    max_summary_changes: int
    swaps: int
    overruns: int
    late: int
    seed: int
    work_budget: int | None
    required_budget: int
    required_time: float = attrs.field(eq=False)
    update_latency: Latency
    call_latency: Latency
    clock: float | None = None
    overdue: bool = False
    hold: Latency = Latency(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    debt: int = 0
    guarantee_holds: bool = False
    sources: tuple[SourceStats, ...] = ()
