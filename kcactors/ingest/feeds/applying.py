"""Applies a feed's records to an async engine, and accounts for each."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import attrs

from kcactors.errors import EngineBroken, TimeJump
from kcactors.ingest.columns.choosing import ColumnChooser
from kcactors.ingest.feeds.address import Address, FeedOptions
from kcactors.ingest.feeds.feed import Feed
from kcactors.ingest.feeds.monitor import AHEAD, LATE, REFUSED, FeedMonitor
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError
from kcactors.ingest.records import Records
from kcactors.inputs.clock import tells_of_jump
from kcactors.inputs.columns import Named
from kcactors.inputs.proposals import DELETE_IF_LIVE, UPSERT, Insertions, Proposal, Single

if TYPE_CHECKING:  # The command checks its flags before it loads the kernels.
    from kcactors.runtime.inner import InnerEngine, Outcome, Submit

_SHORTEST_BATCH = 8  # Fewer records are quicker as single calls, which share a segment.
# For records with no id. No feed gives a million a second, so these never meet an earlier run's.
_new_ids = itertools.count(time.time_ns() // 1000)


def check_has_times(max_age: float | None, has_wall_clock: bool, reading: ReadOptions) -> None:
    if max_age is not None and not (has_wall_clock or reading.time):
        raise InputError(
            "max_age needs each record's time; name its column with --time (time=), or use the "
            "system's with --clock wall (clock='wall')"
        )


def open_feed(
    engine: "InnerEngine", address: Address, reading: ReadOptions, options: FeedOptions
) -> Feed:
    """It may block while it looks up the name of an address to listen on."""
    check_has_times(engine.options.max_age, engine.has_wall_clock, reading)
    metric = engine.options.metric
    chooser = ColumnChooser(
        attrs.evolve(reading, metric="euclidean" if callable(metric) else metric)
    )
    dimension = None if callable(metric) else engine.dimension
    try:
        return Feed(address, options, FeedMonitor(address, options), chooser, dimension, _new_ids)
    except InputError as error:
        raise InputError(f"{address.name}: {error}") from None


async def apply_feed(
    feed: Feed,
    engine: "InnerEngine",
    submit: "Submit",
    room: Callable[[], float] = lambda: math.inf,
) -> None:
    """Go on until the feed ends or the engine closes. Nothing is read while records are applied."""
    monitor = feed.monitor
    while not engine.is_closed and (batches := await engine.in_own_thread(feed.pull)) is not None:
        # A batch is refused whole if it passes the limit, though its moves would add no point.
        is_near_limit = sum(map(len, batches)) > room()
        names = _guessed_names(feed.columns.chooser, feed.columns.dimension)
        calls = [call for one in batches for call in _calls(one, names, is_near_limit)]
        if calls and not engine.is_closed:
            for call, outcome in zip(calls, await submit(calls), strict=True):
                _account(monitor, len(call.ids) if isinstance(call, Insertions) else 1, outcome)
        monitor.check_alarm()
    monitor.check_alarm(has_ended=True)


def _guessed_names(chooser: ColumnChooser, dimension: int | None) -> list[str] | None:
    """The engine is told these, since another feed or a later run may have another order."""
    options, names = chooser.options, chooser.coordinate_names
    is_ordered = options.columns or options.metric_rules.is_on_earth or not chooser.has_names
    return None if is_ordered or len(names) != dimension else names


def _calls(records: Records, names: list[str] | None, are_single: bool) -> Iterator[Proposal]:
    def named(points: Any) -> Any:
        return points if names is None else Named(names, points)

    start = 0
    for deletes, run in itertools.groupby(records.deletes):
        stop = start + len(list(run))
        ids, points = records.ids[start:stop], records.points[start:stop]
        times = records.times and records.times[start:stop]
        if deletes:
            yield from (Single(DELETE_IF_LIVE, point_id) for point_id in ids)
        elif are_single or len(ids) < _SHORTEST_BATCH:
            for row, point_id in enumerate(ids):
                yield Single(UPSERT, point_id, named(points[row]), times[row] if times else None)
        else:
            yield Insertions(ids, named(points), times, replace=True, errors="skip")
        start = stop


def _account(monitor: FeedMonitor, count: int, outcome: "Outcome") -> None:
    if isinstance(outcome, EngineBroken):
        raise outcome
    if isinstance(outcome, Exception):
        monitor.skip(AHEAD if isinstance(outcome, TimeJump) else REFUSED, str(outcome), count)
        return
    for row in outcome.skipped:
        monitor.skip(AHEAD if tells_of_jump(row.reason) else REFUSED, row.reason)
    if outcome.late:
        problem = "a record is older than max_age, or than its id's last report"
        monitor.skip(LATE, problem, outcome.late)
    monitor.count_records(count - len(outcome.skipped) - outcome.late)
