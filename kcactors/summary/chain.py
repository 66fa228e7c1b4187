"""The newest layers (section 5.2), and when each falls due to be rebuilt."""

from kcactors.budget.sizing import Sizing
from kcactors.native import Struct, kernel, routine, struct
from kcactors.space.journal import Moment
from kcactors.space.store import NEVER, NONE
from kcactors.summary.arrivals import ArrivalLogs
from kcactors.summary.layers import RETIRED, Layer, LayerPool, Snapshot
from kcactors.summary.lazy_sync import Transition


def empty_layer(pool: LayerPool, builder: int, now: Moment) -> Layer:
    layer = pool.take(builder, 0)
    layer.fix(0, now.arrivals, now.deletions, 0, now.arrivals)
    return layer


@struct
class LayerChain(Struct):
    """The newest layer at each depth. The scheduler owns it, and changes it only between runs.

    The summary lags behind it: the transition controller takes up `newest` whenever it has finished
    moving to an earlier snapshot. The controller also watches the alarms, and ends a run at one.
    """

    pool: LayerPool
    logs: ArrivalLogs
    transition: Transition  # It is read, to see which layers are in use.
    sizing: Sizing
    newest: Snapshot
    publications: int

    def __init__(self, transition: Transition, sizing: Sizing) -> None:
        self.pool = transition.membership.pool
        self.logs = transition.membership.logs
        self.transition = transition
        self.sizing = sizing
        self.newest = Snapshot(self.pool, *transition.new.layers)
        self._depths = 1  # For which there is room.
        self.set_alarm(0)

    @property
    def layers(self) -> tuple[Layer, ...]:
        return self.newest.layers

    def resize(self, sizing: Sizing) -> None:
        self.sizing = sizing

    def add_depth(self, depth: int) -> bool:
        """Go one step towards having room for a layer at `depth`. Say whether any was left."""
        if is_missing := depth >= self._depths:
            self._depths += 1
            for snapshot in (self.newest, self.transition.old, self.transition.new):
                snapshot.reserve(self._depths)
            if self.sizing.reuses_layers:
                self.logs.add_depth()
        return is_missing

    def lend_layer(self, builder: int, depth: int) -> Layer:
        """An empty layer, which a level is to make the one at `depth`."""
        if depth >= self._depths:
            self.add_depth(depth)
        if not self.pool.spare:
            self.retire_unused()
        return self.pool.take(builder, self.sizing.max_anchors)

    def retire_unused(self) -> bool:
        """Return to the pool a layer that neither a build nor the summary rests on, if any."""
        if (index := self._find_unused()) != NONE:
            self.pool.retire(self.pool.layers[index])
        return index != NONE

    @kernel
    def _find_unused(self) -> int:
        for index in range(self.pool.count):
            layer = self.pool.layers[index]
            is_finished = layer.serial != RETIRED and layer.builder == NONE
            if is_finished and not (self.newest.has(layer) or self.transition.uses(layer)):
                return index
        return NONE

    @routine
    def _pins_a_log(self, layer: Layer) -> bool:
        """Whether a layer keeps part of a shallower log from being freed, whose owner has moved on.

        Such a layer falls due at once, or one that no update reaches would hold that log for ever.
        """
        if layer.earlier_start == layer.earlier_stop:
            return False
        return layer.earlier_stop <= self.newest.layer(layer.earlier_depth).log_start

    @kernel
    def set_alarm(self, depth: int) -> None:
        sizing = self.sizing
        layer = self.newest.layer(depth)
        is_tail = depth == self.newest.depth
        if not sizing.sparsifies:
            layer.set_alarm(NEVER, NEVER)
        elif sizing.always_restarts or self._pins_a_log(layer):
            layer.set_alarm(NEVER, 0)
        else:
            losses = NEVER if is_tail else sizing.loss_limit(layer.size)
            layer.set_alarm(losses, sizing.arrival_limit(layer.size, is_tail))

    @routine
    def is_due(self, depth: int, arrivals: int, deletions: int) -> bool:
        """CheckThresholdRebuild, at the moment that the controller has come to."""
        layer = self.newest.layer(depth)
        reached = self.logs.count_at(layer.log_depth, arrivals) - layer.log_start
        reached += layer.earlier_stop - layer.earlier_start
        losses = layer.losses(deletions)
        if self.sizing.arrival_share == 0:  # The paper has one counter for both kinds of update.
            losses += reached
        return losses >= layer.loss_limit or reached >= layer.arrival_limit

    @kernel
    def take_due(self, arrivals: int, deletions: int) -> int:
        """Silence the alarm of the shallowest layer that is due, and return its depth, or NONE."""
        for depth in range(self.newest.depth + 1):
            if self.is_due(depth, arrivals, deletions):
                self.newest.layer(depth).set_alarm(NEVER, NEVER)
                return depth
        return NONE

    @kernel
    def publish(self, level: int, arrivals: int) -> None:
        """BD_i reports completion: its layers replace those from its depth on.

        Deeper builds lose their layers, and must be abandoned.
        """
        logs = self.logs
        self.newest.cut_at(level)
        for index in range(self.pool.count):
            layer = self.pool.layers[index]
            if layer.serial == RETIRED or layer.builder < level:
                continue
            if layer.builder == level:
                self.newest.put(layer)
                if self.sizing.reuses_layers and layer.depth > level:
                    # From now on, it takes only the arrivals that reach its own depth.
                    own_start = logs.position(layer.depth, arrivals)
                    layer.divert_arrivals(logs.position(level, arrivals), own_start)
            layer.leave_build()
        for depth in range(level, self.newest.depth + 1):
            self.set_alarm(depth)
        self.publications += 1

    def renew(self, depth: int, fixed_set: Layer) -> None:
        """Keep a layer that passed its audit, with the set on which it did. Other builds go on."""
        self.pool.with_serial(self.newest.serials.item(depth)).take_members(fixed_set)
        self._renew(depth, fixed_set)

    @kernel
    def _renew(self, depth: int, fixed_set: Layer) -> None:
        self.newest.layer(depth).take_fixed_set(fixed_set)
        fixed_set.leave_build()
        self.set_alarm(depth)
        for deeper in range(depth + 1, self.newest.depth + 1):
            layer = self.newest.layer(deeper)
            if layer.arrival_limit != NEVER and self._pins_a_log(layer):
                self.set_alarm(deeper)
