"""A plan: an accepted call, as the list of all its updates. Carrying it out cannot fail."""

import math
from collections import deque
from collections.abc import Hashable
from typing import Any, NamedTuple

import attrs

from kcactors.inputs.columns import Names
from kcactors.native import Ints, Objects
from kcactors.options import Options
from kcactors.space.live_points import NewPoints

INSERT, UPSERT, DELETE, DELETE_IF_LIVE = range(4)  # What a batch can ask for.

# In place of a row to insert: the id is removed. After MOVING, the next update inserts it again.
REMOVING, MOVING = -1, -2


def is_removal(row: Any) -> Any:
    """It takes one row, or an array of them."""
    return row < 0


class NewOptions(NamedTuple):
    """What `reconfigure` leads to."""

    options: Options
    dimension: int | None


class Segment(NamedTuple):
    """Consecutive updates, few enough to be in the store's journal together."""

    ids: Objects
    keys: Ints  # By which an `IdTable` finds them.
    rows: Ints  # For each id: the row of `points` to insert, or REMOVING, or MOVING.
    points: NewPoints


class CallEnd(NamedTuple):
    """Where one call of a series ends: the plan's counts up to there."""

    updates: int
    evicted: int
    late: int


@attrs.define(eq=False)
class Plan:
    after: int  # The update that it must follow.
    segments: deque[Segment] = attrs.Factory(deque)  # Used up as they are carried out.
    evicted: list[Hashable] = attrs.Factory(list)
    late: int = 0
    clock: float = -math.inf  # After the plan; a rewind lowers it.
    columns: Names | None = None
    new_options: NewOptions | None = None  # They take effect after the segments.
    effort: int | None = None  # Of a search for better centers, which then follows.
    calls: list[CallEnd | Exception] | None = None  # Only for a series; see `plan_series`.
    growth: int = 0  # By how much it changes the number of live points.

    @property
    def updates(self) -> int:
        return sum(len(segment.ids) for segment in self.segments)
