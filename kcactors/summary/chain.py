"""The newest layers (section 5.2), and when each falls due to be rebuilt."""

from typing import NamedTuple

from kcactors.budget.sizing import Sizing
from kcactors.space.journal import Moment
from kcactors.space.store import NEVER
from kcactors.summary.alarms import Alarms
from kcactors.summary.arrivals import Span
from kcactors.summary.layers import Layer, Snapshot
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
        self._pool, self._logs, self._has_joins = membership.pool, membership.logs, has_joins
        self.layers: Snapshot = (self.empty_layer(membership.store.now),)
        self.publications, self.alarms = 0, Alarms(membership)
        self._unarmed = [0]  # Under `reuse`, the depths whose alarms are out of date.
        self._limits: list[_Limits] = []  # By depth, as far as they have been needed.
        self.builds: dict[int, BuildReport] = {}  # By depth: the last report of a running BD_i.
        # Unless an alarm says so, no layer falls due before either count is reached.
        self.next_check = Moment(_FAR_AHEAD, _FAR_AHEAD) if has_joins else Moment(0, 0)

    def empty_layer(self, now: Moment) -> Layer:
        return self._pool.open_layer(0, now, Span(0, now.arrivals))

    def note_report(self, depth: int, report: BuildReport) -> None:
        if self._has_joins and depth not in self.builds:
            self.alarms.silence(depth)
        self.builds[depth] = report

    def publish(self, depth: int, layers: Snapshot, now: Moment) -> list[int]:
        """BD_i reports completion: replace the layers from `depth` on.

        Returns the depths of the deeper builds, which must be abandoned.
        """
        self._pool.release(self.layers[depth:])
        self.layers = self.layers[:depth] + layers
        self.publications += 1
        del self._limits[depth:]
        if self._has_joins:
            self._logs.add_depths(len(self.layers))
            self._unarmed += range(depth, len(self.layers))
            # From now on, each deeper layer takes only the arrivals that reach its own depth.
            for layer in layers[1:]:
                so_far = layer.spans[0]._replace(stop=self._logs.position(depth, now))
                own = Span(layer.depth, self._logs.position(layer.depth, now))
                layer.spans = (own,) if so_far.start == so_far.stop else (so_far, own)
        superseded = [other for other in self.builds if other > depth]
        for other in (depth, *superseded):
            self.builds.pop(other, None)
        return superseded

    def renew(self, depth: int, fixed_set: Layer) -> None:
        """Keep a layer that passed its audit, with the set on which it did. Other builds go on."""
        self.layers[depth].take_fixed_set(fixed_set)
        self._pool.release((fixed_set,))
        del self.builds[depth]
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
        size, is_tail = self.layers[depth].size, depth == len(self.layers) - 1
        losses = NEVER if is_tail else sizing.loss_limit(size)
        return _Limits(losses, sizing.arrival_limit(size, is_tail))

    def _set_alarm(self, depth: int, sizing: Sizing) -> None:
        layer, (losses, arrivals) = self.layers[depth], self._limits_at(depth, sizing)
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
                deletions, arrivals = min(deletions, losses_left), min(arrivals, arrivals_left)
        self.next_check = Moment(now.arrivals + int(arrivals), now.deletions + int(deletions))
        return due
