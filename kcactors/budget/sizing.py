"""The summary's sizes and speeds, from k, the tuning and (for the paper's constants) n."""

import math

from kcactors.budget.costs import UnitCosts
from kcactors.native import Struct, kernel, routine, struct
from kcactors.space.store import NEVER
from kcactors.tuning import Tuning, reuses_layers

AUDIT_TESTS = 512  # An audit then passes a bad layer with probability exp(−2·512/36) < 1e-12.
AUDITED_GROWTH = 2  # If an update lengthens the chain by more layers than this, it starts no audit.
MOST_STALENESS = 1 / 4  # Up to this, the factor on the radius is proved.
# New layers may wait for both halves of a transition under way, and then for their own additions.
HALF_TRANSITIONS_TO_COVER = 3

_LEAST_STEPS = 32  # Per update. A slower transition would save too little to matter.
_LEAST_SLICE = 5 / 4  # In paces, so that a build which is behind can catch up.
_TURNS_PER_SLICE = 3  # Without `reuse`, when builds run all the time. With it, a slice is one.
_TAIL_POINTS_PER_TRANSITION_UPDATE = 40
_MOST_PATIENCE, _TAIL_POINTS_PER_PATIENCE = 2, 400
_WAITS_OF_A_SMALL_BUILD = 5  # To start, in its layer, for its tail, in that, and to be published.
# An arrival makes no layer staler, so a build that is behind need do only this share of its pace.
_ARRIVAL_SHARE = 1 / 4
_LEAST_POINTS_TO_LAG = 32  # Per update. A slower build could then be outrun by the arrivals.
# With the default shares, a layer of m points falls due at a loss of m/8 and loses about m/11 more
# while it is rebuilt. So it can lose m/28 during transitions before its staleness reaches 1/4.
_POINTS_PER_SPARE_LOSS = 28


def proved_sample(k: int) -> int:
    """A sample misses a heavy cluster with probability below 2^k · 0.75^sample < 1e-12."""
    return math.ceil(2.5 * k) + 100


@struct
class Sizing(Struct):
    """How large layers are, how fast they are rebuilt and taken up, and when they fall due.

    It never changes. Where sizes follow n, each build gets a new one.
    """

    k: int
    sample: int  # Anchors per layer; under Bernoulli sampling, their expected number.
    max_anchors: int
    trials: int  # Samples tried per layer before the one that is kept.
    tail_cap: int  # A set this small becomes the tail.
    # Builds.
    pace: int  # Units per update for each running build.
    arrival_pace: int  # The part of that which an arrival cannot put off.
    slice_units: int  # The most that a build spends in one update, ahead of its pace.
    patience: int  # The deletions for which a slice or a step of the scheduler may be put off.
    delay: int  # The most deletions, besides the build's own, until a due layer is covered anew.
    # Transitions.
    transition_updates: int  # The most that either half takes at full speed.
    has_adaptive_steps: bool
    may_slow_transitions: bool
    # Copied from the tuning, which kernels cannot read.
    reuses_layers: bool
    sparsifies: bool
    tosses_coins: bool
    has_closed_balls: bool
    always_restarts: bool
    ball_share: float
    loss_share: float
    arrival_share: float  # 0 if arrivals count as losses.
    # Likewise from the costs, for one item of each phase.
    gather_cost: int
    anchor_cost: int
    sketch_cost: int
    fetch_cost: int
    scan_cost: int
    link_cost: int
    count_cost: int

    def __init__(self, k: int, n: int, tuning: Tuning, costs: UnitCosts) -> None:
        self.k = k
        self.tuning = tuning
        self.costs = costs
        self._copy_settings(tuning, costs)
        # The paper's logarithms are not positive for small n.
        log_n, log_ratio = math.log2(max(n, 2)), math.log2(max(n / k, 2))
        # A build handles 1/β times its set over all its layers, in ε updates per point of the set.
        points_per_update = 1 / (tuning.ball_share * tuning.build_share)
        if tuning.alpha is None:
            self.sample = tuning.sample_size or proved_sample(k)
            self.tail_cap = tuning.tail_cap or 4 * self.sample
        else:
            self.sample = math.ceil(tuning.alpha * k * log_n)
            self.tail_cap = math.ceil(tuning.alpha * k * log_n * log_ratio)
            points_per_update = max(points_per_update, log_ratio / tuning.build_share)
        if tuning.sampling == "best_of":
            self.sample = 2 * k
            self.trials = math.ceil(log_n)
        # Coin tosses exceed this with negligible probability.
        self.max_anchors = 2 * self.sample + 64 if self.tosses_coins else self.sample
        self._set_speeds(points_per_update)

    def _copy_settings(self, tuning: Tuning, costs: UnitCosts) -> None:
        self.reuses_layers = reuses_layers(tuning)
        self.sparsifies = tuning.sparsify
        self.tosses_coins = tuning.sampling == "bernoulli"
        self.has_closed_balls = tuning.closed_balls
        self.always_restarts = tuning.restart == "always"
        self.has_adaptive_steps = tuning.sync == "paced" and not tuning.sync_steps
        self.ball_share = tuning.ball_share
        self.loss_share = tuning.loss_share
        self.arrival_share = tuning.arrival_share or 0
        self.gather_cost = costs.gather_member
        self.anchor_cost = costs.copy_anchor
        self.sketch_cost = costs.sketch_anchor
        self.fetch_cost = costs.assign_member(0)
        self.scan_cost = costs.scan
        self.link_cost = costs.link_member
        self.count_cost = costs.count_clusters(1)

    def _set_speeds(self, points_per_update: float) -> None:
        tuning = self.tuning
        costs = self.costs
        self.pace = math.ceil(points_per_update * costs.build_member(self.sample, self.trials + 1))
        # Where units are quick, slices are bunched, or messages would cost more than the work.
        bunched = costs.turn * (1 if self.reuses_layers else _TURNS_PER_SLICE)
        self.slice_units = max(bunched, math.ceil(_LEAST_SLICE * self.pace))
        self.transition_updates = max(1, self.tail_cap // _TAIL_POINTS_PER_TRANSITION_UPDATE)
        is_paced = tuning.rebuild == "paced"
        if is_paced and not self.always_restarts and points_per_update >= _LEAST_POINTS_TO_LAG:
            self.patience = min(_MOST_PATIENCE, self.tail_cap // _TAIL_POINTS_PER_PATIENCE)
        self.arrival_pace = math.ceil(self.pace * _ARRIVAL_SHARE) if self.patience else self.pace
        self.may_slow_transitions = self.has_adaptive_steps and tuning.max_swaps is not None
        if is_paced:
            self.delay = 2 + _WAITS_OF_A_SMALL_BUILD * self.patience + self._audit_updates()
            self.delay += (
                HALF_TRANSITIONS_TO_COVER * self.transition_updates * self.has_adaptive_steps
            )

    def _audit_updates(self) -> int:
        """By how much an audit that fails can delay a build."""
        units = AUDIT_TESTS * self.costs.assign_member(self.sample)
        units += self.sample * (self.anchor_cost + 2 * self.sketch_cost)
        return math.ceil(units / self.pace) if self.reuses_layers else 0

    @property
    def is_proved(self) -> bool:
        """Whether the layers are drawn as the proof of the factor on the radius needs."""
        is_large = self.tuning.sampling == "uniform" and self.sample >= proved_sample(self.k)
        return not self.sparsifies or (is_large and self.ball_share == 1 / 2)

    def max_steps(self, levels: int) -> int:
        """The most steps of LazySync in one update."""
        # The tail may pass its cap by a quarter before its successor is ready.
        entries = levels * self.max_anchors + self.tail_cap + self.tail_cap // 4
        if self.tuning.sync == "at_once":
            return 4 * entries  # Both halves of a transition, with as much again to spare.
        return self.tuning.sync_steps or self.steps_to_finish(entries)

    @kernel
    def steps_to_finish(self, entries: int) -> int:
        """The steps per update that move `entries` in half a transition's time."""
        return max(_LEAST_STEPS, -(-entries // self.transition_updates))

    @kernel
    def loss_limit(self, size: int) -> int:
        """The losses at which a layer of `size` points is rebuilt: the paper's λ·|U|.

        Until its successor covers the points, the layer may lose one more in every update. A small
        layer has too few to spare for that delay, and so starts early.
        """
        limit = int(self.loss_share * size)
        if self.delay == 0:
            return limit + 1
        return max(1, limit - max(0, self.delay - size // _POINTS_PER_SPARE_LOSS))

    @routine
    def arrival_limit(self, size: int, is_tail: bool) -> int:
        """The arrivals at which a layer, or the tail, is rebuilt."""
        if is_tail:
            # Deletions are not counted here: the build finds out whether a layer is needed. The
            # second term keeps a tail that hovers at its cap from being rebuilt without pause.
            return max(self.tail_cap - size, self.tail_cap // 8) + 1
        return int(self.arrival_share * size) + 1 if self.arrival_share else NEVER
