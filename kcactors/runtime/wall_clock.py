"""Expires points by the system's time while no call comes, in a server and in process alike.

- Old points are looked for at the start, and then at least once a second. They leave 1,024 at a
  time, with other calls in between. An insertion evicts at most 4, or `max_evictions` if less.
- A point with a time of its own ages from that. If it is ahead, so must its id's next report be.
- `expire`, and clearing `max_age`, are refused.
- If the system's time steps back, the clock stands still until that catches up, and the log warns
  of a lead of over 5 seconds. `rewind` ends the wait, and evicts the points stamped in the future.
- A state folder and an async engine's `save` keep the choice of clock. A `KCenter` does not pass it
  on, and `restore=` does not take it from a state folder's own file.
"""

import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

import attrs

from kcactors.inputs.proposals import Expiry, Proposal
from kcactors.logs import RateLimitedLog
from kcactors.records import Receipt
from kcactors.storage import SavedState

if TYPE_CHECKING:  # The async drivers import this before the kernels are loaded.
    from kcactors.runtime.scheduler import Outcome, Scheduler

Submit = Callable[[list[Proposal]], Awaitable[list["Outcome"]]]
"""Makes some calls in order, and gives each one's receipt or refusal."""

_EVICTIONS_PER_STEP = 1024
# Old points are looked for this often in `max_age`, within these bounds.
_TICKS_PER_MAX_AGE = 20
_SHORTEST_TICK_SECONDS, _LONGEST_TICK_SECONDS = 0.01, 1.0
_TOLERATED_LEAD_SECONDS = 5  # A time service may well step the system's time back by this much.


def with_clock(start: SavedState, has_wall_clock: bool | None, max_age: object) -> SavedState:
    """The state under the clock that a caller chose. None leaves that to the state."""
    if has_wall_clock and max_age is None:
        raise ValueError(
            "the wall clock needs a time window; give max_age (--max-age) to a new engine, or "
            "reconfigure an empty one with it"
        )
    is_wall = start.has_wall_clock if has_wall_clock is None else has_wall_clock
    return attrs.evolve(start, has_wall_clock=is_wall and max_age is not None)


class ClockKeeper:
    """Its expiries queue like any other call, and so are stored like any other."""

    def __init__(self, scheduler: "Scheduler", submit: Submit, logger: logging.Logger) -> None:
        self._scheduler, self._submit = scheduler, submit
        self._log = RateLimitedLog(logger)
        self._updates, self._earliest = 0, math.inf  # The earliest time after so many updates.

    @property
    def _max_age(self) -> float:
        max_age = self._scheduler.options.max_age  # A caller may change it, but not clear it.
        assert max_age is not None
        return max_age

    @property
    def tick(self) -> float:
        """The seconds between two looks."""
        tick = max(self._max_age / _TICKS_PER_MAX_AGE, _SHORTEST_TICK_SECONDS)
        return min(tick, _LONGEST_TICK_SECONDS)

    def look(self) -> bool:
        """Say whether any point is too old, and warn if the clock waits for the system's."""
        scheduler = self._scheduler
        if (lead := scheduler.admission.clock - time.time()) > _TOLERATED_LEAD_SECONDS:
            self._log.warn(
                "clock_ahead",
                "the clock is %.0f s ahead of the system's time, and stands still until then; "
                "if the system's time is right, send a rewind",
                lead,
            )
        if self._updates != scheduler.committed.updates:
            self._updates, self._earliest = (
                scheduler.committed.updates,
                scheduler.live.earliest_time(),
            )
        return scheduler.admission.now() - self._earliest >= self._max_age

    async def catch_up(self) -> None:
        """Evict all that is too old, in steps between which other calls are served."""
        while self.look():  # Looking first keeps an idle engine from writing its clock to the disk.
            (outcome,) = await self._submit([Expiry(None, _EVICTIONS_PER_STEP)])
            if not isinstance(outcome, Receipt) or outcome.updates < _EVICTIONS_PER_STEP:
                return
