"""The summary's sizes and speeds, from k, the tuning and (for the paper's constants) n."""

import math

import attrs

from kcactors.budget.costs import UnitCosts
from kcactors.tuning import Tuning, reuses_layers

AUDIT_TESTS = 512  # An audit then passes a bad layer with probability exp(−2·512/36) < 1e-12.
AUDITED_GROWTH = 2  # If an update lengthens the chain by more layers than this, it starts no audit.

_LEAST_STEPS = 32  # Per update. A slower transition would save too little to matter.
_LONGEST_STRIDE = 8
_STRIDE_WITH_REUSE = 3  # Builds are rare then, so smaller slices cost few messages.
_TAIL_POINTS_PER_STRIDE = 100  # A small layer cannot afford to wait long for its slices.
_TAIL_POINTS_PER_TRANSITION_UPDATE = 40
# With the default shares, a layer of m points falls due at a loss of m/8 and loses about m/11 more
# while it is rebuilt. So it can lose m/28 during transitions before its staleness reaches 1/4.
_POINTS_PER_SPARE_LOSS = 28
# New layers may wait for both halves of a transition under way, and then for their own additions.
_HALF_TRANSITIONS_TO_COVER = 3


@attrs.frozen
class Sizing:
    """How large layers are, how fast they are rebuilt and taken up, and when they fall due."""

    k: int
    tuning: Tuning
    costs: UnitCosts
    reuses_layers: bool
    sample: int  # Anchors per layer; under Bernoulli sampling, their expected number.
    max_anchors: int
    trials: int  # Samples tried per layer before the one that is kept.
    tail_cap: int  # A set this small becomes the tail.
    pace: int  # Units per update for each running build.
    audit_updates: int  # By how much an audit that fails can delay a build.
    stride: int  # A build gets its units in one slice, every this many updates.
    transition_updates: int  # The most that either half of a transition should take.

    @classmethod
    def of(cls, k: int, n: int, tuning: Tuning, costs: UnitCosts) -> "Sizing":
        # The paper's logarithms are not positive for small n.
        log_n, log_ratio = math.log2(max(n, 2)), math.log2(max(n / k, 2))
        # A build handles 1/β times its set over all its layers, in ε updates per point of the set.
        points_per_update = 1 / (tuning.ball_share * tuning.build_share)
        if tuning.alpha is None:
            # A sample misses a heavy cluster with probability below 2^k · 0.75^sample < 1e-12.
            sample = tuning.sample_size or math.ceil(2.5 * k) + 100
            tail_cap = tuning.tail_cap or 4 * sample
        else:
            sample = math.ceil(tuning.alpha * k * log_n)
            tail_cap = math.ceil(tuning.alpha * k * log_n * log_ratio)
            points_per_update = max(points_per_update, log_ratio / tuning.build_share)
        trials = 0
        if tuning.sampling == "best_of":
            sample, trials = 2 * k, math.ceil(log_n)
        # Where units are quick, slices are bunched, or messages would cost more than the work.
        longest = _STRIDE_WITH_REUSE if reuses_layers(tuning) else _LONGEST_STRIDE
        stride = min(longest, costs.cache_miss, tail_cap // _TAIL_POINTS_PER_STRIDE)
        pace = math.ceil(points_per_update * costs.build_member(sample, trials + 1))
        audit = AUDIT_TESTS * costs.assign_member(sample) + sample * costs.cache_miss
        audit += 2 * sample * costs.sketch_anchor
        return cls(
            k=k,
            tuning=tuning,
            costs=costs,
            reuses_layers=reuses_layers(tuning),
            sample=sample,
            # Coin tosses exceed this with negligible probability.
            max_anchors=2 * sample + 64 if tuning.sampling == "bernoulli" else sample,
            trials=trials,
            tail_cap=tail_cap,
            pace=pace,
            audit_updates=math.ceil(audit / pace) if reuses_layers(tuning) else 0,
            stride=max(1, stride),
            transition_updates=max(1, tail_cap // _TAIL_POINTS_PER_TRANSITION_UPDATE),
        )

    @property
    def slice_units(self) -> int:
        return self.stride * self.pace

    def max_steps(self, levels: int) -> int:
        """The most steps of LazySync in one update."""
        # The tail may pass its cap by a quarter before its successor is ready.
        entries = levels * self.max_anchors + self.tail_cap + self.tail_cap // 4
        if self.tuning.sync == "at_once":
            return 4 * entries  # Both halves of a transition, with as much again to spare.
        return self.tuning.sync_steps or self._steps_to_finish(entries)

    def steps_for(self, entries: int) -> int | None:
        """The steps per update that suffice to move `entries`, or None to take `max_steps`."""
        return self._steps_to_finish(entries) if self._has_adaptive_steps else None

    @property
    def _has_adaptive_steps(self) -> bool:
        return self.tuning.sync == "paced" and not self.tuning.sync_steps

    def _steps_to_finish(self, entries: int) -> int:
        return max(_LEAST_STEPS, math.ceil(entries / self.transition_updates))

    def loss_limit(self, size: int) -> int:
        """The losses at which a layer of `size` points is rebuilt: the paper's λ·|U|.

        Until its successor covers the points, the layer may lose one more in every update. A small
        layer has too few to spare for that delay, and so starts early.
        """
        limit = math.floor(self.tuning.loss_share * size)
        if self.tuning.rebuild == "at_once":
            return limit + 1
        delay = self.stride + 2  # For the first slice, for publishing, and for the core's reply.
        delay += self.audit_updates
        if self._has_adaptive_steps:
            delay += _HALF_TRANSITIONS_TO_COVER * self.transition_updates
        return max(1, limit - max(0, delay - size // _POINTS_PER_SPARE_LOSS))

    def arrival_limit(self, size: int, is_tail: bool) -> float:
        """The arrivals at which a layer, or the tail, is rebuilt."""
        if is_tail:
            # Deletions are not counted here: the build finds out whether a layer is needed. The
            # second term keeps a tail that hovers at its cap from being rebuilt without pause.
            return max(self.tail_cap - size, self.tail_cap // 8) + 1
        share = self.tuning.arrival_share
        return math.inf if share is None else math.floor(share * size) + 1
