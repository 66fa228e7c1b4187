"""The server's say in each call: its clock, and its limit on live points."""

import time

import attrs

from kcactors.errors import ServerError
from kcactors.inputs.proposals import Expiry, Insertions, Proposal, Rewind, Single, Updates
from kcactors.records import Delete, Update


@attrs.frozen
class ServerPolicy:
    """The planner asks it about each request.

    Under the wall clock, times are read then and not when a request is parsed, so that a request
    that waited behind a rewind cannot carry the clock forward again.
    """

    max_points: int
    has_wall_clock: bool
    has_max_age: bool

    def revise(self, proposal: Proposal, clock: float) -> Proposal:
        if not self.has_max_age and isinstance(proposal, Expiry | Rewind):
            op = "expire" if isinstance(proposal, Expiry) else "rewind"
            raise ServerError(f"{op} needs a time window; start the server with --max-age")
        if not self.has_wall_clock:
            return proposal
        # The time is held still if the system's steps back, so that no new point counts as late.
        now = max(time.time(), clock)
        match proposal:
            case Single():
                return proposal._replace(time=now)
            case Updates(updates):
                return Updates([_stamped(update, now) for update in updates])
            case Insertions(ids, _, times):
                return proposal._replace(times=[now] * len(ids if times is None else times))
            case Expiry():
                return proposal._replace(now=now)
            case Rewind():
                # The clock would at once return to the present, so going further only loses points.
                return Rewind(max(proposal.now, time.time()))
        return proposal

    def check_growth(self, before: int, after: int) -> None:
        if after > max(before, self.max_points):
            raise ServerError(
                f"that would make {after:,} live points, over the limit of "
                f"{self.max_points:,}; delete some, or raise the server's --max-points",
                "too_many_points",
            )


def _stamped(update: Update, now: float) -> Update:
    return update if isinstance(update, Delete) else type(update)(update.id, update.point, now)
