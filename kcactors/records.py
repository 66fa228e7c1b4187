"""The frozen records that go into and come out of an engine."""

import datetime as dt
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

Time = float | dt.date | np.datetime64
"""A moment: seconds, or a date and time. One without a zone is UTC."""


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return bool(a == b)


_BY_VALUE = attrs.cmp_using(eq=_same, require_same_type=False)


@attrs.frozen
class Insert:
    """For `apply`: insert a point under an id that is not live."""

    id: Hashable
    point: Any = attrs.field(eq=_BY_VALUE)
    time: Time | None = None


@attrs.frozen
class Upsert:
    """For `apply`: delete the id if it is live, then insert the point."""

    id: Hashable
    point: Any = attrs.field(eq=_BY_VALUE)
    time: Time | None = None


@attrs.frozen
class Delete:
    """For `apply`: delete a live id."""

    id: Hashable
    missing_ok: bool = False


Update = Insert | Upsert | Delete


@attrs.frozen(slots=False)  # Made for every update, and twice as quickly without slots.
class Receipt:
    """What one call did.

    `added` and `removed` are the net change of center ids; a center that moved is in both.
    `work` and `budget` are those of the call's costliest update. `summary_changes` is the most
    points that joined or left the summary in one update. `late` counts the insertions that were
    dropped as too old.
    """

    updates: int
    added: tuple[Hashable, ...]
    removed: tuple[Hashable, ...]
    evicted: tuple[Hashable, ...]
    work: int
    budget: int
    summary_changes: int = 0
    late: int = 0


@attrs.frozen
class Solution:
    """The centers after `update` updates, with lower_bound ≤ optimum ≤ radius ≤ upper_bound.

    Here and below, `points` is an array with a row per id, or a tuple under a user's metric.
    """

    ids: tuple[Hashable, ...]
    points: Any = attrs.field(eq=_BY_VALUE)
    upper_bound: float
    lower_bound: float
    update: int


@attrs.frozen
class Assignment:
    """Each point's nearest center, as an index into `ids`; −1, at infinity, if there is none."""

    labels: NDArray[np.int64] = attrs.field(eq=_BY_VALUE)
    distances: NDArray[np.float64] = attrs.field(eq=_BY_VALUE)
    ids: tuple[Hashable, ...]


@attrs.frozen
class Coreset:
    """A summary of the points: each weight counts those that its point stands for."""

    ids: tuple[Hashable, ...]
    points: Any = attrs.field(eq=_BY_VALUE)
    weights: NDArray[np.int64] = attrs.field(eq=_BY_VALUE)


@attrs.frozen
class Change:
    """How the centers changed, up to `update`. Apply `removed` first; `points` go with `added`."""

    update: int
    added: tuple[Hashable, ...]
    removed: tuple[Hashable, ...]
    points: Any = attrs.field(eq=_BY_VALUE)


@attrs.frozen
class Latency:
    """A distribution of times in seconds. Quantiles are rounded up, by at most 1/16."""

    count: int
    mean: float
    p50: float
    p90: float
    p99: float
    p999: float
    max: float


@attrs.frozen
class Work:
    """Units of work that each actor has done in updates so far."""

    scheduler: int
    levels: int
    transition: int
    core: int


@attrs.frozen(kw_only=True)
class Stats:
    """Counters and gauges; docs/reference.md describes each."""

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
