"""What the scheduler and the search tell each other. Importing it compiles nothing."""

from typing import NamedTuple

import attrs

from kcactors.budget.core_costs import LinearCost
from kcactors.native import Ints


class Alternative(NamedTuple):
    """Centers that the search has found, for the core to walk to."""

    slots: Ints
    arrivals: Ints


class SearchLimits(NamedTuple):
    """What the core and the search may spend together in an update."""

    reserve: LinearCost
    ceiling: float


@attrs.define(eq=False, weakref_slot=False)
class SearchReport:
    """The search's reply to the scheduler."""

    work: Ints  # By update, for the run just past.
    next_turn: int  # It has nothing to do before this update.
    next_stop: (
        int  # A run must end here, as the search may need the core's rows, or have an alternative.
    )
    wants_rows: bool
    alternative: Alternative | None = None  # For the core to walk to.
