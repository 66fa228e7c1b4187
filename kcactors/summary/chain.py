"""The newest layers (section 5.2), and when each falls due to be rebuilt."""

from typing import NamedTuple

from kcactors.budget.sizing import Sizing
from kcactors.space.journal import Moment
from kcactors.space.store import NEVER
from kcactors.summary.alarms import Alarms
from kcactors.summary.arrivals import Span
from kcactors.summary.layers import Layer, Snapshot
from kcactors.summary.lazy_sync import Transition
from kcactors.summary.level import BuildReport
from kcactors.summary.membership import ClusterMembership

_FAR_AHEAD = NEVER // 2  # More updates than will ever come, yet safe to add to a count.


class _Limits(NamedTuple):
    """The counts at which a layer falls due."""

    losses: float
    arrivals: float


class LayerChain:
    """The newest layer at each depth, and the build that is running to replace it, if any.

    The scheduler owns it. The summary lags behind it: the transition controller takes up `layers`
    whenever it has finished moving to an earlier snapshot.
    """

    def __init__(self, membership: ClusterMembership, has_joins: bool) -> None:
        self._pool = membership.pool
        self._logs = membership.logs
        self._has_joins = has_joins
        self.layers: Snapshot = (self.empty_layer(membership.store.now),)
        self._unfinished: dict[int, list[Layer]] = {}  # By depth: those of a running build.
        self._replaced: list[Layer] = []  # The controller may still be using them.
        self.publications = 0
        self.alarms = Alarms(membership)
        self._unarmed = [0]  # Under `reuse`, the depths whose alarms are out of date.
        self._limits: list[_Limits] = []  # By depth, as far as they have been needed.
        self.builds: dict[int, BuildReport] = {}  # By depth: the last report of a running BD_i.
        # Unless an alarm says so, no layer falls due before either count is reached.
        self.next_check = Moment(_FAR_AHEAD, _FAR_AHEAD) if has_joins else Moment(0, 0)

    def empty_layer(self, now: Moment) -> Layer:
        layer = self._pool.take()
        layer.fix(0, now, Span(0, now.arrivals))
        return layer

    def layer_for(self, depth: int) -> Layer:
        """One more layer for the build at a depth."""
        layer = self._pool.take()
        self._unfinished.setdefault(depth, []).append(layer)
        return layer

    def retire_unused(self, transition: Transition) -> None:
        """Return to the pool the replaced layers that the summary no longer rests on."""
        replaced = self._replaced
        self._replaced = []
        for layer in replaced:
            if transition.uses(layer):
                self._replaced.append(layer)
            else:
                self._pool.retire(layer)

    def abandon(self, depth: int) -> None:
        del self.builds[depth]
        for layer in self._unfinished.pop(depth):
            self._pool.retire(layer)

    def note_report(self, depth: int, report: BuildReport) -> None:
        if self._has_joins and depth not in self.builds:
            self.alarms.silence(depth, self.layers[depth].serial)
        self.builds[depth] = report

    def publish(self, depth: int, layers: Snapshot, now: Moment) -> None:
        """BD_i reports completion: replace the layers from `depth` on. No deeper build may run."""
        self.builds.pop(depth, None)
        self._unfinished.pop(depth, None)
        assert all(other < depth for other in self.builds)
        self._replaced += self.layers[depth:]
        self.layers = self.layers[:depth] + layers
        self.publications += 1
        del self._limits[depth:]
        if self._has_joins:
            self._unarmed += range(depth, len(self.layers))
            # From now on, each deeper layer takes only the arrivals that reach its own depth.
            for layer in layers[1:]:
                own = Span(layer.depth, self._logs.position(layer.depth, now))
                layer.divert_arrivals(self._logs.position(depth, now), own)

    def renew(self, depth: int, fixed_set: Layer) -> None:
        """Keep a layer that passed its audit, with the set on which it did. Other builds go on."""
        self.layers[depth].take_fixed_set(fixed_set)
        self.abandon(depth)
        deeper = range(depth + 1, len(self.layers))
        self._unarmed += [depth, *(one for one in deeper if self._pins_a_log(self.layers[one]))]

    def _pins_a_log(self, layer: Layer) -> bool:
        """Whether a layer keeps part of a shallower log from being freed, whose owner has moved on.

        Such a layer falls due at once, or one that no update reaches would hold that log for ever.
        """
        first = layer.spans[0]
        return first.stop is not None and first.stop <= self.layers[first.depth].spans[-1].start

    def choose_slice_offsets(self, starting: list[int], update: int, stride: int) -> list[int]:
        """Say in which updates, modulo `stride`, each new build takes its slices.

        Each gets the soonest of the offsets that are least used. Levels are grouped by
        depth // stride, and no two of a group share an offset, which bounds any update's work.
        """
        offsets = {depth: build.next_slice % stride for depth, build in self.builds.items()}
        forbidden = len(self.layers)  # A load that outweighs all other groups together.
        for depth in starting:
            loads = [0] * stride
            for other, offset in offsets.items():
                loads[offset] += forbidden if other // stride == depth // stride else 1
            soonest = [(update + wait) % stride for wait in range(1, stride + 1)]
            offsets[depth] = min(soonest, key=loads.__getitem__)
        return [offsets[depth] for depth in starting]

    def find_due(self, now: Moment, sizing: Sizing) -> list[int]:
        """CheckThresholdRebuild: the idle levels that must start now, shallowest first.

        It also sets `next_check` or the alarms, so that the updates in between need not ask.
        """
        if not self._has_joins:
            return self._find_due_by_counts(now, sizing)
        while self._unarmed:
            if (depth := self._unarmed.pop()) < len(self.layers) and depth not in self.builds:
                self._set_alarm(depth, sizing)
        return self.alarms.due(len(self.layers), *now)

    def _limits_at(self, depth: int, sizing: Sizing) -> _Limits:
        size = self.layers[depth].size
        is_tail = depth == len(self.layers) - 1
        losses = NEVER if is_tail else sizing.loss_limit(size)
        return _Limits(losses, sizing.arrival_limit(size, is_tail))

    def _set_alarm(self, depth: int, sizing: Sizing) -> None:
        layer = self.layers[depth]
        losses, arrivals = self._limits_at(depth, sizing)
        log_length = layer.spans[-1].start + arrivals
        if (stop := layer.spans[0].stop) is not None:
            log_length -= stop - layer.spans[0].start
        if sizing.tuning.restart == "always" or self._pins_a_log(layer):
            log_length = 0
        self.alarms.set(depth, layer.serial, int(losses), int(log_length))

    def _find_due_by_counts(self, now: Moment, sizing: Sizing) -> list[int]:
        """Without joins, every arrival reaches every layer."""
        tuning = sizing.tuning
        due: list[int] = []
        arrivals: float = _FAR_AHEAD
        deletions: float = _FAR_AHEAD
        for depth, layer in enumerate(self.layers if tuning.sparsify else ()):
            if depth == len(self._limits):
                self._limits.append(self._limits_at(depth, sizing))
            if depth in self.builds:
                continue
            losses_left, arrivals_left = self._limits[depth]
            losses_left -= layer.losses(now.deletions)
            arrivals_left -= now.arrivals - layer.arrivals
            if tuning.arrival_share is None and depth < len(self.layers) - 1:
                # The paper has one counter for both kinds of update. It cannot run out before one
                # kind has used half of what is left.
                losses_left -= now.arrivals - layer.arrivals
                losses_left = arrivals_left = (losses_left + 1) // 2
            if losses_left <= 0 or arrivals_left <= 0 or tuning.restart == "always":
                due.append(depth)
            else:
                deletions = min(deletions, losses_left)
                arrivals = min(arrivals, arrivals_left)
        self.next_check = Moment(now.arrivals + int(arrivals), now.deletions + int(deletions))
        return due
