"""BD_i (section 5.1): rebuilds layer i and all deeper ones, a slice at a time.

The result depends on the updates at which the sets were fixed, and not on how slices were grouped
into messages.
"""

from typing import NamedTuple

from kcactors.budget.allowance import BY_LEVELS, IS_DELETION, URGENT_BUILD, Allowance
from kcactors.budget.sizing import Sizing
from kcactors.native import Struct, kernel, routine, struct
from kcactors.space.journal import Journal
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NEVER
from kcactors.summary.build import BALL_IS_FULL, NEEDS_MEMORY, UNBLOCKED, WANTS_LAYER, Build
from kcactors.summary.layers import Layer, Snapshot
from kcactors.summary.membership import BallMembers, ClusterMembership


class BuildReport(NamedTuple):
    """A level's reply to the scheduler."""

    phase: int  # From WANTS_LAYER on, it waits for the scheduler.
    next_slice: int  # It has nothing to do before this update.
    next_stop: int  # A run must end here, as the level may need the scheduler, or hold up the host.
    debt: int
    ball: BallMembers | None  # For the controller to link.
    is_interrupted: bool  # Whether it will go on with the same run once that is done.


@struct
class Level(Struct):
    """The state machine of one level's actor. It admits its own slices to the updates of a run.

    The layer in hand is owed `pace` units for each update since its set was fixed. A slice pays
    ahead for the next few, so that most updates need no message.
    """

    depth: int
    build: Build
    allowance: Allowance
    journal: Journal
    paid: int  # The units spent on the layer in hand.
    update: int  # The last in which it has had its chance.
    stop: int  # The last of the run in hand.
    units_left: int  # Of the slice in hand.

    def __init__(
        self,
        depth: int,
        space: MetricSpace,
        membership: ClusterMembership,
        allowance: Allowance,
        sizing: Sizing,
    ) -> None:
        self.depth = depth
        self.build = Build(space, membership, sizing)
        self.allowance = allowance
        self.journal = space.store.journal

    def start(
        self, old: Snapshot, layer: Layer, seed: int, update: int, sizing: Sizing, may_audit: bool
    ) -> None:
        """Begin on Lazy(U) of the `old` layer at its depth."""
        if sizing is not self.build.sizing:
            self.build.resize(sizing)
        self._begin(old, update, may_audit)
        self.take_layer(layer, seed, update)

    @kernel
    def _begin(self, old: Snapshot, update: int, may_audit: bool) -> None:
        self.allowance.charge(update, BY_LEVELS, self.build.begin(old, self.depth, may_audit))

    def take_layer(self, layer: Layer, seed: int, update: int) -> None:
        """Fix the set of the build's next layer, after an update."""
        self.build.use_layer(layer)
        self._fix_set(seed, update)

    @kernel
    def _fix_set(self, seed: int, update: int) -> None:
        arrivals = self.journal.arrivals_through(update)
        self.build.fix_set(self.depth, seed, arrivals, update - arrivals)
        self.update = update
        self.paid = self.units_left = 0

    def abandon(self) -> None:
        self.build.release()

    def run_slices(self, stop: int) -> BuildReport:
        """BuildLazily: take this level's slices in the updates up to `stop`."""
        self.stop = stop
        blockage, phase, next_slice, next_stop, debt, members = self._run_slices(True)
        while blockage == NEEDS_MEMORY:
            self.build.make_room()
            blockage, phase, next_slice, next_stop, debt, members = self._run_slices(False)
        if phase > WANTS_LAYER:
            self.build.release()
        ball = self.build.ball if members else None
        return BuildReport(phase, next_slice, next_stop, debt, ball, blockage == BALL_IS_FULL)

    def rebuild_from_layer(self, update: int, units: int) -> BuildReport:
        """RebuildFromLayer: spend up to `units` within one update, whatever the pace."""
        self.units_left = max(units, self.build.item_cost)
        return self.run_slices(update)

    @routine
    def _owed(self, update: int) -> int:
        layer = self.build.layer
        return (update - layer.arrivals - layer.deletions) * self.build.sizing.pace - self.paid

    @routine
    def _first_update_owing(self, units: int) -> int:
        """The first update in which it is owed at least so much."""
        return self.update + max(1, -((self._owed(self.update) - units) // self.build.sizing.pace))

    @routine
    def _is_urgent(self, update: int) -> bool:
        """Whether the build is as far behind as `Sizing.delay` allows for.

        Only deletions make a layer staler. Work that comes before the levels leaves no room for
        them in an arrival, so there they wait a little longer.
        """
        sizing = self.build.sizing
        layer = self.build.layer
        arrivals = self.journal.arrivals_through(update) - layer.arrivals
        excused = sizing.patience * sizing.pace + arrivals * (sizing.pace - sizing.arrival_pace)
        if sizing.patience and not self.allowance.has_noted(update, IS_DELETION):
            excused += sizing.slice_units
        return self._owed(update) > excused

    @routine
    def _admit_slice(self, update: int) -> int:
        """Return the units that it may spend in an update."""
        allowance = self.allowance
        sizing = self.build.sizing
        units = allowance.slice_room(update, allowance.ceiling - allowance.turn_price(update))
        if units < sizing.pace and self._is_urgent(update):
            allowance.note(update, URGENT_BUILD)
            units = sizing.pace
        if units < max(self.build.item_cost, sizing.arrival_pace):  # It would not repay its turn.
            return 0
        allowance.charge_turn(update)
        return min(units, sizing.slice_units)

    @kernel
    def _run_slices(self, has_linked: bool) -> tuple[int, int, int, int, int, int]:
        build = self.build
        sizing = build.sizing
        if has_linked:
            build.ball.clear()
        while build.phase < WANTS_LAYER:
            if self.units_left == 0:
                update = self._first_update_owing(1)
                if update > self.stop:
                    break
                self.update = update
                self.units_left = self._admit_slice(update)
                continue
            spent = build.spend(self.units_left)
            self.allowance.charge(self.update, BY_LEVELS, spent)
            self.paid += spent
            self.units_left -= spent
            if build.blockage != UNBLOCKED:
                return build.blockage, build.phase, 0, 0, 0, build.ball.count
            self.units_left = 0
        if build.phase >= WANTS_LAYER:
            return UNBLOCKED, build.phase, NEVER, NEVER, 0, build.ball.count
        # A slice begins only when something is owed, and so pays at most one slice ahead.
        units = min(build.least_units_left(), self.allowance.hold_units)
        next_stop = self._first_update_owing(units - sizing.slice_units)
        next_stop = max(next_stop, self.stop + -(-units // sizing.slice_units))
        next_slice = self._first_update_owing(1)
        debt = max(0, self._owed(self.stop))
        return (
            UNBLOCKED,
            build.phase,
            next_slice,
            max(next_slice, next_stop),
            debt,
            build.ball.count,
        )
