"""A plan: some calls, each accepted or refused, with all their updates. It cannot fail."""

from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import attrs

from kcactors.inputs.columns import Names
from kcactors.options import Options
from kcactors.records import Skipped
from kcactors.space.live_points import Segment


class CallEnd(NamedTuple):
    """Where an accepted call ends. The counts run from the start of its plan."""

    updates: int
    evicted: int
    late: int
    size: int  # Of the live points.
    clock: float


class NewOptions(NamedTuple):
    """What `reconfigure` leads to."""

    options: Options
    dimension: int | None
    named: frozenset[str]  # The options that the call gave, even if with their old values.


class Preload(NamedTuple):
    """Marks a bootstrap, whose segments the actors take up all at once."""

    centers: list[Hashable] | None  # The ids that the caller named.


@attrs.define(eq=False)
class Plan:
    """A batch is one call of many updates, and queued single updates are many calls of one.

    A plan with `new_options`, `effort` or `preload` has only the one call.
    """

    after: int  # The update that it must follow.
    start: CallEnd
    end: CallEnd  # Of the last accepted call.
    columns: Names | None
    calls: list[CallEnd | Exception] = attrs.Factory(list)
    segments: deque[Segment] = attrs.Factory(deque)  # Used up as they are carried out.
    evicted: list[Hashable] = attrs.Factory(list)
    skipped: dict[int, tuple[Skipped, ...]] = attrs.Factory(dict)  # By the call's number.
    new_options: NewOptions | None = None  # They take effect after the segments.
    effort: int | None = None  # Of `optimize`.
    preload: Preload | None = None

    @property
    def is_refused(self) -> bool:
        """Whether all of its calls are."""
        return self.end is self.start

    @property
    def arrivals(self) -> int:
        return (self.end.updates + self.end.size - self.start.size) // 2

    def accept(self, end: CallEnd, columns: Names | None) -> None:
        self.calls.append(end)
        self.end = end
        self.columns = columns

    def add_evicted(self, ids: list[Hashable]) -> None:
        self.evicted += ids

    def drop_unfinished_call(self) -> None:
        """Take out what a refused call had listed, after the last that was accepted."""
        excess = sum(len(segment.ids) for segment in self.segments) - self.end.updates
        while excess > 0:
            ids, keys, rows, points = self.segments.pop()
            if (kept := len(ids) - excess) > 0:
                self.segments.append(Segment(ids[:kept], keys[:kept], rows[:kept], points))
            excess -= len(ids)
        del self.evicted[self.end.evicted :]
        self.new_options = self.effort = self.preload = None

    def raise_refusal(self) -> None:
        """For a plan of one call."""
        if self.is_refused:
            # The traceback refers to the plan, which must not refer back.
            raise self.calls.pop()  # type: ignore[misc]
