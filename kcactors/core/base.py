"""What the two kinds of core have in common, and all that the scheduler asks of either."""

import abc
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcactors.budget.core_costs import CoreCosts
from kcactors.budget.effort import Effort
from kcactors.core.meter import WorkMeter
from kcactors.core.seats import SeatChange, Seats
from kcactors.core.table import DistanceTable, find_row
from kcactors.native import Floats, Ints, kernel
from kcactors.options import Options
from kcactors.space.changes import SummaryChanges
from kcactors.space.metrics import MetricSpace

MOVE_TOLERANCE = 1.1  # A center follows its id if the radius grows by no more than this factor.

_PYTHON_DISTANCES = 100  # Python's own share of a pass of the search, in the time of distances.


class CoreAllowance(NamedTuple):
    """The core's part of each update's budget."""

    deferred_additions: int  # How many it may catch up on.
    ceiling: float  # What the other actors leave of the user's ceiling. Polish must fit under it.


class Bounds(NamedTuple):
    lower: float
    upper: float


@kernel
def _add_distances(table: DistanceTable, slots: Ints, count: int, totals: Floats) -> None:
    for index in range(count):
        totals[index] += table.least[find_row(table, slots[index])]


class BaseCore(abc.ABC):
    """The state machine of the core's actor.

    Invariant: the rows are the summary's points, less those `deferred`, and any kept centers.
    """

    def __init__(
        self, options: Options, space: MetricSpace, costs: CoreCosts, expected_rows: int
    ) -> None:
        self._tuning, self._costs = options.tuning, costs
        self.meter = WorkMeter(options.all_centers, costs)
        self.table = DistanceTable(
            options.k, options.fixed, space, self.meter, costs.group_size, expected_rows
        )
        self.seats = Seats(self.table)
        self.deferred: dict[int, None] = {}  # The slots of background additions, oldest first.
        self._search: Iterator[None] | None = None
        self._is_cut_short, self._bootstrapped = False, 0

    @abc.abstractmethod
    def apply_changes(self, changes: SummaryChanges, allowance: CoreAllowance) -> bool:
        """Apply the changes of a run of updates. Say whether it needs the next run in any case."""

    @abc.abstractmethod
    def bounds(self, slots: Ints, reaches: Floats, weights: Ints) -> Bounds:
        """The bounds on the radius, given the covering snapshot's entries."""

    @abc.abstractmethod
    def load_summary(self, changes: SummaryChanges) -> None:
        """Take part of a bootstrap's summary, while no seat is filled."""

    @abc.abstractmethod
    def _reserve(self, rows: int) -> None:
        """Provide for so many rows."""

    @abc.abstractmethod
    def _search_steps(
        self, given: list[int], steps: Iterator[int], random: np.random.Generator
    ) -> Iterator[None]:
        """Fill the seats and search, pausing after each pass over the rows."""

    def _greatest_distances(self, slots: Ints, reaches: Floats) -> Floats:
        """For each entry, a bound on the distance from its points to their nearest centers."""
        totals = reaches.copy()
        _add_distances(self.table, slots, len(slots), totals)
        return totals

    def begin_search(
        self, update: int, given: list[int], effort: Effort, seed: int, bootstrapped: int
    ) -> None:
        """Prepare to fill the vacant seats, first from `given`, and to search.

        The search may also look at the first `bootstrapped` slots, all of which are live.
        """
        self._bootstrapped = bootstrapped
        self.meter.restart(update, self.table.size)
        self._is_cut_short, random = False, np.random.default_rng([abs(seed), update])
        self._search = self._search_steps(given, self._count_steps(effort), random)

    def _count_steps(self, effort: Effort) -> Iterator[int]:
        limit = self.meter.spent + effort.units
        for step in range(effort.steps):
            if self._is_cut_short or self.meter.spent >= limit:
                return
            yield step

    def continue_search(self, units: int, is_cut_short: bool) -> list[SeatChange] | None:
        """Go on for about `units`. Return every seat's center if the search is over, else None."""
        table, meter = self.table, self.meter
        assert self._search is not None
        limit, self._is_cut_short = meter.spent + units, is_cut_short
        for _ in self._search:
            meter.spent += _PYTHON_DISTANCES * self._costs.row / table.k
            if meter.spent >= limit:
                return None
        self._search = None
        # A transition adds rows before it removes any. Few replace more than half of the summary.
        self._reserve(max(table.capacity, 3 * table.size // 2))
        table.touch_spare_rows(3 * table.size // 2)
        outside_summary = len(table.kept_slots()) + table.first_chosen
        meter.restart(meter.update, table.size - outside_summary + len(self.deferred))
        return self.seats.take_all()
