"""A plan: an accepted call, as the list of all its updates. Carrying it out cannot fail."""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import attrs

from kcactors.inputs.columns import Names
from kcactors.options import Options
from kcactors.space.live_points import NewPoints

# In place of a row to insert: the id is removed. After MOVING, the next update inserts it again.
REMOVING, MOVING = -1, -2


def is_removal(row: int) -> bool:
    return row < 0


class NewOptions(NamedTuple):
    """What `reconfigure` leads to."""

    options: Options
    dimension: int | None


class Segment(NamedTuple):
    """Consecutive updates, few enough to be in the store's journal together."""

    ids: list[Hashable]
    rows: list[int]  # For each id: the row of `points` to insert, or REMOVING, or MOVING.
    points: NewPoints


@attrs.define(eq=False)
class Plan:
    after: int  # The update that it must follow.
    segments: deque[Segment] = attrs.Factory(deque)  # Used up as they are carried out.
    evicted: list[Hashable] = attrs.Factory(list)
    late: int = 0
    clock: float = -math.inf  # After the plan; a rewind lowers it.
    columns: Names | None = None
    new_options: NewOptions | None = None  # They take effect after the segments.

    @property
    def updates(self) -> int:
        return sum(len(segment.ids) for segment in self.segments)

    @property
    def growth(self) -> int:
        """By how much it changes the number of live points."""
        return sum(
            -1 if is_removal(row) else 1 for segment in self.segments for row in segment.rows
        )
