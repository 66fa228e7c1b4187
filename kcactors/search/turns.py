"""What the scheduler and the search tell each other. Importing it compiles nothing."""

from typing import NamedTuple

import attrs

from kcactors.native import Ints


class Alternative(NamedTuple):
    """Centers that the search has found, for the core to walk to."""

    slots: Ints
    arrivals: Ints


@attrs.define(eq=False, weakref_slot=False)
class SearchReport:
    """The search's reply to the scheduler."""

    next_turn: int  # It has nothing to do before this update.
    next_stop: int  # A run must end here, as the search may need the core, or hold up the host.
    wants_rows: bool = False
    alternative: Alternative | None = None  # For the core to walk to.
