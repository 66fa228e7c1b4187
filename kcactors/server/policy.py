"""The server's say in each call: what needs a time window, and its limit on live points."""

import attrs

from kcactors.errors import ServerError
from kcactors.inputs.proposals import Expiry, Proposal, Rewind


@attrs.frozen
class ServerPolicy:
    """The planner asks it about each request."""

    max_points: int
    has_max_age: bool

    def check_call(self, proposal: Proposal) -> None:
        if not self.has_max_age and isinstance(proposal, Expiry | Rewind):
            op = "expire" if isinstance(proposal, Expiry) else "rewind"
            raise ServerError(f"{op} needs a time window; start the server with --max-age")

    def check_growth(self, before: int, after: int) -> None:
        if after > max(before, self.max_points):
            raise ServerError(
                f"that would make {after:,} live points, over the limit of "
                f"{self.max_points:,}; delete some, or raise the server's --max-points",
                "too_many_points",
            )
