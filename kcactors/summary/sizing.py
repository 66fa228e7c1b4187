"""The summary's sizes and speeds, from k, the tuning and (for the paper's constants) n."""

import math

import attrs

from kcactors.space.prices import Prices
from kcactors.tuning import Tuning

SELECT_PASSES = 4
_GENTLE_STEPS = 32


@attrs.frozen
class Sizing:
    tuning: Tuning
    prices: Prices
    sample: int  # Anchors per layer; under Bernoulli sampling, their expected number.
    width: int  # The most anchors in a layer.
    trials: int  # Samples tried per layer before the one that is kept.
    cap: int  # A set this small becomes the tail.
    pace: int  # Units per update for each running build.
    stride: int  # A build gets its units in one slice, every this many updates.
    patience: int  # Updates that either half of a transition should take at most.

    @classmethod
    def of(cls, k: int, n: int, tuning: Tuning, prices: Prices) -> "Sizing":
        # The paper's logarithms are not positive for small n.
        log_n, log_ratio = math.log2(max(n, 2)), math.log2(max(n / k, 2))
        points_per_update = 1 / (tuning.ball_share * tuning.build_share)
        if tuning.alpha is None:
            # A sample misses a heavy cluster with probability below 2^k · 0.75^sample < 1e-12.
            sample = tuning.sample_size or math.ceil(2.5 * k) + 100
            cap = tuning.tail_cap or 4 * sample
        else:
            sample = math.ceil(tuning.alpha * k * log_n)
            cap = math.ceil(tuning.alpha * k * log_n * log_ratio)
            points_per_update = max(points_per_update, log_ratio / tuning.build_share)
        trials = 0
        if tuning.sampling == "best_of":
            sample, trials = 2 * k, math.ceil(log_n)
        width = 2 * sample + 64 if tuning.sampling == "bernoulli" else sample
        attempt = sample + prices.chase // 2 + (SELECT_PASSES + 1) * prices.scan
        per_point = (trials + 1) * attempt + 3 * prices.chase
        return cls(
            tuning=tuning,
            prices=prices,
            sample=sample,
            width=width,
            trials=trials,
            cap=cap,
            pace=math.ceil(points_per_update * per_point),
            # Cheap slices are bunched, or calls and messages would cost more than the work.
            stride=max(1, min(8, prices.chase, cap // 100)),
            patience=max(1, cap // 40),
        )

    def level_reserve(self, levels: int) -> int:
        """The most that all builds spend in one update. Their slices fall on different updates."""
        return math.ceil(levels / self.stride) * self.stride * self.pace

    def most_steps(self, levels: int) -> int:
        """The most transition steps in one update."""
        entries = levels * self.width + self.cap + self.cap // 4
        if self.tuning.sync == "at_once":
            return 4 * entries
        return self.tuning.sync_steps or max(_GENTLE_STEPS, math.ceil(entries / self.patience))

    def steps_for(self, entries: int) -> int | None:
        """The steps per update that suffice for `entries`, or None to take the most."""
        if self.tuning.sync == "at_once" or self.tuning.sync_steps:
            return None
        return max(_GENTLE_STEPS, math.ceil(entries / self.patience))

    def loss_limit(self, size: int) -> int:
        """The losses at which a layer of `size` points is rebuilt.

        Until its successor covers, it may lose a point per update: during the build, and during
        up to three half transitions. With the default shares, a 28th of the layer is left for the
        latter before staleness reaches 1/4, so small layers start early.
        """
        limit = math.floor(self.tuning.loss_share * size)
        if self.tuning.rebuild == "at_once":
            return limit + 1
        lag = self.stride + 2
        if self.steps_for(0) is not None:
            lag += 3 * self.patience
        return max(1, limit - max(0, lag - size // 28))

    def arrival_limit(self, size: int, is_tail: bool) -> float:
        """The arrivals at which a layer, or the tail, is rebuilt."""
        if is_tail:
            # Deletions are not counted here: the build finds out whether a layer is needed.
            return max(self.cap - size, self.cap // 8) + 1
        share = self.tuning.arrival_share
        return math.inf if share is None else math.floor(share * size) + 1
