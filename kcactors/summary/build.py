"""The order of a build's phases. For each layer j, from the level's own depth on:

1. fix the set U_j, and gather its members;
2. if it is small, it is the tail, and the build is finished;
3. sample anchors from it, and find each member's nearest anchor;
4. select the radius within which the share β of the members lie;
5. have the controller link that ball into clusters. The rest, with later arrivals, make U_{j+1}.

Under `reuse`, the first layer is audited after step 2. If it passes, the build ends there.
"""

from kcactors.budget.sizing import AUDIT_TESTS, Sizing
from kcactors.native import routine, struct
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE
from kcactors.summary.layers import LayerPool, Snapshot
from kcactors.summary.membership import BALL_ROOM, ClusterMembership
from kcactors.summary.phases import Phases

GATHER, TOSS, COPY, SIZE_SKETCH, FILL_SKETCH, TEST, ASSIGN, COUNT, SELECT, SPLIT = range(10)
# In these three it waits for the scheduler.
WANTS_LAYER, PASSED_AUDIT, COMPLETE = range(10, 13)
# Why a slice was interrupted, if it was.
UNBLOCKED, NEEDS_MEMORY, BALL_IS_FULL = range(3)

_SAMPLE_SHIFT = 56  # A layer's seed has so many bits. Those above tell its samples apart.


@struct
class Build(Phases):
    """Where a build has got to. Each phase is a loop that can stop after any item."""

    pool: LayerPool
    phase: int
    items: int
    items_done: int
    item_cost: int
    blockage: int
    items_wanted: int  # For which it needs memory.
    layer_seed: int
    replaced: int  # The serial of the layer whose set it gathers, or NONE after its first layer.
    previous: int  # The serial of the layer that it began last.
    is_auditing: bool
    # Under "best_of".
    trials_done: int
    best_trial: int
    best_key: int

    def __init__(self, space: MetricSpace, membership: ClusterMembership, sizing: Sizing) -> None:
        super().__init__(space, membership, sizing)
        self.pool = membership.pool
        self.phase = COMPLETE

    def make_room(self) -> None:
        """Take pages as a phase reaches them, since taking all at once would stall an update."""
        if self.phase == GATHER:
            self.layer.members.reserve(self.items_wanted)
        elif self.phase == COPY:
            self.anchors.reserve(self.items_wanted)
        elif self.phase == FILL_SKETCH:
            self.layer.sketch.rows.reserve(self.items_wanted)
        else:
            self.keys.reserve(self.items_wanted)
            self.labels.reserve(self.items_wanted)

    def release(self) -> None:
        """End a build, or abandon it."""
        self.phase = COMPLETE
        self.labels.release_if_large()
        self.keys.release_if_large()

    @routine
    def _has_room(self, stop: int) -> bool:
        self.items_wanted = stop
        if self.phase == GATHER:
            self.items_wanted = self.layer.size + stop - self.items_done
            return self.items_wanted <= self.layer.members.capacity
        if self.phase == COPY:
            return stop <= self.anchors.capacity
        if self.phase == FILL_SKETCH:
            return stop <= self.layer.sketch.rows.capacity
        return self.phase != ASSIGN or stop <= self.labels.capacity

    @routine
    def begin(self, old: Snapshot, depth: int, may_audit: bool) -> int:
        """Prepare to replace the `old` layers from `depth` on. Return the units spent."""
        assert self.phase > WANTS_LAYER, "a build is already running"
        first = old.layer(depth)
        self.replaced = first.serial
        self.previous = NONE
        self.is_auditing = self.sizing.reuses_layers and may_audit and first.clusters > 0
        if not self.is_auditing:
            return 0
        # Only now do the clusters hold exactly the fixed set's points. The controller will run
        # ahead of the slices, by as many updates as the caller put in a batch.
        self.audit.begin(old, depth, self.sizing.k)
        return self.sizing.count_cost * old.clusters_from(depth)

    @routine
    def fix_set(self, level: int, seed: int, arrivals: int, deletions: int) -> None:
        """Step 1, from the slots of an earlier layer and the arrivals since.

        All of this build's layers take every arrival that reaches its first. One that joins a
        layer that is being replaced would otherwise be lost with it.
        """
        source = self.source
        is_first = self.previous == NONE
        earlier = self.pool.layer_of(self.replaced if is_first else self.previous)
        source.define(earlier.size if is_first else self.outside, earlier, arrivals)
        log_depth = level if self.sizing.reuses_layers else 0
        start = source.logs.position(log_depth, arrivals)
        depth = level if is_first else earlier.depth + 1
        self.layer.fix(depth, arrivals, deletions, log_depth, start)
        self.replaced = self.replaced if is_first else NONE
        self.previous = self.layer.serial
        self.layer_seed = seed
        self.trials_done = 0
        self._enter(GATHER, source.size, self.sizing.gather_cost)

    @routine
    def _enter(self, phase: int, items: int, item_cost: int) -> None:
        self.phase = phase
        self.items = items
        self.items_done = 0
        self.item_cost = item_cost

    @routine
    def _after_gathering(self) -> None:
        """Step 2. Then measure an audit's tests, unless the old layer's counts condemn it."""
        size = self.layer.size
        if size <= self.sizing.tail_cap or not self.sizing.sparsifies:
            self.phase = COMPLETE
            return
        self.is_auditing &= self.audit.passes_counts(size)
        self._draw_sample()

    @routine
    def _draw_sample(self) -> None:
        """Step 3. After all trials, drawing the best again saves keeping each one's labels."""
        sizing = self.sizing
        trial = self.best_trial if 0 < sizing.trials == self.trials_done else self.trials_done
        number = 0 if self.is_auditing else 1 + trial
        by_coins = sizing.tosses_coins and not self.is_auditing
        self.begin_sample(self.layer_seed + (number << _SAMPLE_SHIFT), by_coins)
        if by_coins:
            self._enter(TOSS, self.layer.size, sizing.scan_cost)
        else:
            self._enter(COPY, self.layer.clusters, sizing.anchor_cost)

    @routine
    def _begin_measuring(self) -> None:
        layer = self.layer
        cost = layer.clusters + self.sizing.fetch_cost
        if self.is_auditing:
            self._enter(TEST, min(layer.size, AUDIT_TESTS), cost)
        else:
            self.begin_selection()
            self._enter(ASSIGN, layer.size, cost)

    @routine
    def _end_audit(self) -> None:
        layer = self.layer
        layer.set_ball(0, 0)
        self.is_auditing = False
        if self.audit.passes_tests(layer.size):
            self.phase = PASSED_AUDIT
        else:
            self._draw_sample()

    @routine
    def _after_selection(self) -> None:
        """Step 5, unless more samples are to be tried."""
        if self.trials_done == self.sizing.trials:
            self.begin_split()
            self._enter(SPLIT, self.layer.size, self.sizing.link_cost)
            return
        if self.trials_done == 0 or self.radius_key < self.best_key:
            self.best_trial = self.trials_done
            self.best_key = self.radius_key
        self.trials_done += 1
        self._draw_sample()

    @routine
    def _next_phase(self) -> None:
        phase = self.phase
        layer = self.layer
        sizing = self.sizing
        if phase == GATHER:
            self._after_gathering()
        elif phase == TOSS:
            self._enter(COPY, layer.clusters, sizing.anchor_cost)
        elif phase in (COPY, SIZE_SKETCH) and layer.has_sketch:
            self._enter(phase + 1, layer.clusters, sizing.sketch_cost)
        elif phase in (COPY, FILL_SKETCH):
            self._begin_measuring()
        elif phase == TEST:
            self._end_audit()
        elif phase == COUNT:
            self._enter(SELECT, 1, sizing.anchor_cost)
        elif phase == ASSIGN or (phase == SELECT and self.shift >= 0):
            self._enter(COUNT, layer.size, sizing.scan_cost)
        elif phase == SELECT:
            self._after_selection()
        else:
            self.phase = WANTS_LAYER

    @routine
    def _do_items(self, start: int, stop: int) -> None:
        phase = self.phase
        if phase == GATHER:
            is_first = self.replaced != NONE
            listed = self.pool.layer_of(self.replaced).members if is_first else self.labels
            self.gather(listed, start, stop)
        elif phase == TOSS:
            self.toss_coins(start, stop)
        elif phase == COPY:
            self.copy_anchors(start, stop)
        elif phase == SIZE_SKETCH:
            self.size_sketch(start, stop)
        elif phase == FILL_SKETCH:
            self.fill_sketch(start, stop)
        elif phase == TEST:
            self.measure_tests(start, stop)
        elif phase == ASSIGN and self.anchors.space.sums_squares:
            self.assign_by_fours(start, stop)
        elif phase == ASSIGN:
            self.assign(start, stop)
        elif phase == COUNT:
            self.count_digits(start, stop)
        elif phase == SELECT:
            self.select_digit()
        else:
            self.split_ball(start, stop)

    @routine
    def spend(self, units: int) -> int:
        """Run phases for at most `units`, or until it is blocked. Return how many were spent."""
        spent = 0
        self.blockage = UNBLOCKED
        while self.phase < WANTS_LAYER and self.blockage == UNBLOCKED:
            start = self.items_done
            count = min(self.items - start, (units - spent) // self.item_cost)
            if self.phase == SPLIT and count > BALL_ROOM - self.ball.count:
                count = BALL_ROOM - self.ball.count
                self.blockage = BALL_IS_FULL
            if not self._has_room(start + count):
                self.blockage = NEEDS_MEMORY
                break
            if count:
                self._do_items(start, start + count)
            self.items_done += count
            spent += count * self.item_cost
            if self.items_done < self.items:
                break
            self._next_phase()
        return spent

    @routine
    def least_units_left(self) -> int:
        """It cannot need the scheduler before it has spent so many."""
        layer = self.layer
        units = (self.items - self.items_done) * self.item_cost
        if self.phase in (GATHER, TEST, SPLIT):
            return units
        if self.is_auditing:
            return units + min(layer.size, AUDIT_TESTS) * layer.clusters
        return units + layer.size * self.sizing.link_cost
