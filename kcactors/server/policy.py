"""The server's say in each call: what needs a time window, and its limit on live points."""

from collections.abc import Callable

import attrs

from kcactors.errors import ServerError
from kcactors.inputs.proposals import Expiry, Proposal, Rewind


@attrs.frozen
class ServerPolicy:
    """The planner asks it about each request."""

    claim: Callable[[int], None]  # It raises unless there is room for so many points.
    has_max_age: bool

    def check_call(self, proposal: Proposal) -> None:
        if not self.has_max_age and isinstance(proposal, Expiry | Rewind):
            op = "expire" if isinstance(proposal, Expiry) else "rewind"
            raise ServerError(f"{op} needs a time window; start the server with --max-age")

    def check_growth(self, before: int, after: int) -> None:
        if after > before:
            self.claim(after)
