"""The transition controller: keeps the summary up to date, and moves it to the newest layers."""

from typing import NamedTuple

from kcactors.budget.allowance import Allowance
from kcactors.space.changes import SummaryChanges
from kcactors.space.journal import Moment
from kcactors.summary.chain import LayerChain
from kcactors.summary.cover import Cover, list_cover
from kcactors.summary.membership import BallMembers
from kcactors.summary.point_updates import CHANGES_PER_RUN, MAX_OWN_CHANGES, JournalReader


class SummaryStats(NamedTuple):
    """The controller's part of `stats()`."""

    size: int
    staleness: float
    max_staleness: float


class TransitionController:
    """The state machine of the transition actor: section 4's algorithm, as 5.4 uses it.

    Invariant: the core has every representative and raw point of the covering snapshot. The core
    may defer an addition that would exceed its cap on swaps or the ceiling, so the new snapshot
    takes over only once the core has reported that none is left.
    """

    def __init__(self, chain: LayerChain, allowance: Allowance, sends_weights: bool) -> None:
        self.transition = chain.transition
        self._allowance = allowance
        self.reader = JournalReader(chain, allowance, sends_weights)
        self.log = self.reader.log
        self.pace = self.reader.pace
        self.sends_weights = sends_weights

    @property
    def changes(self) -> SummaryChanges:
        return self.transition.summary.changes

    def reserve_changes(self) -> None:
        """Provide for a run, under the reserves in force."""
        summary = self.transition.summary
        most = CHANGES_PER_RUN + self._allowance.max_steps + MAX_OWN_CHANGES
        # A switch sends a weight for each point of the summary, which the run may first enlarge.
        summary.reserve_changes(2 * most + summary.size if self.sends_weights else most)

    def link_members(self, ball: BallMembers) -> None:
        """It will not come back to a point whose deletion it has passed, and so links none."""
        membership = self.transition.membership
        membership.make_room(ball.count)
        membership.link_ball(ball, self.reader.arrivals + self.reader.deletions)

    def load_layers(self, now: Moment) -> SummaryChanges | None:
        """Take up part of a bootstrap's layers, with no updates. None means that all are in."""
        self.reserve_changes()
        steps = min(CHANGES_PER_RUN, 1 + self._allowance.hold_units // self.pace.step_price)
        return None if self.reader.load_layers(*now, steps) else self.changes

    def cover(self) -> Cover:
        return list_cover(self.transition)

    def stats(self) -> SummaryStats:
        reader = self.reader
        layers = self.transition.covering[:-1]
        staleness = max((one.losses(reader.deletions) / one.size for one in layers), default=0.0)
        max_staleness = max(staleness, reader.max_staleness)
        return SummaryStats(self.transition.summary.size, staleness, max_staleness)
