"""Proves lower bounds on the optimum, each better than the last, for as long as it is run.

Put weights on a few points, the *witnesses*. If no ball of radius R round any point holds a k-th of
their total, then k centers cannot reach R. Witnesses must be beyond R of the fixed centers, and the
z heaviest do not count towards the total. A linear program proposes the weights. It is given more
balls and witnesses as they are found to matter, first among a *net* and then among all the points.

The first bound is half the distance between k + z + 1 farthest-first picks, and needs no solver.
"""

import math
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kcactors.budget.costs import UnitCosts
from kcactors.native import Floats, Ints
from kcactors.offline.balls import BallWeights, WeightedPoints
from kcactors.offline.slots import NO_SLOTS
from kcactors.offline.traversal import Traversal, traversal_for
from kcactors.space.metric_space import MetricSpace

if TYPE_CHECKING:
    from kcactors.offline.packing import Packed, PackingProgram

_NET = 6000
# Each radius that is tried closes a share of what is left. Near the limit of what can be proved,
# proofs need more witnesses and take far longer, so the share is then smaller.
_STRIDE, _SHORT_STRIDE, _MANY_WITNESSES = 0.45, 0.25, 100
_CLOSE, _CLOSE_ENOUGH = 0.005, 0.001
_TOLERANCE = 1e-4
_WHOLE = 2.0**30  # Weights are rounded to such parts of 1, so that their sums are exact.
_LEAST_PARTS = 64  # Even a witness of no weight then counts, so that fuller balls are preferred.


def _best_of_each(groups: Ints, scores: Floats) -> Ints:
    """The index of the highest score in each group that has any above 0."""
    highest = np.zeros(groups.max() + 1)
    chosen = np.flatnonzero(scores > 0)
    np.maximum.at(highest, groups[chosen], scores[chosen])
    chosen = chosen[scores[chosen] == highest[groups[chosen]]]
    best: Ints = chosen[np.unique(groups[chosen], return_index=True)[1]]
    return best


class Proof:
    """The points are in the first slots. Its distances are as measured, not in the user's units."""

    def __init__(self, space: MetricSpace, count: int, k: int, fixed: Any, outliers: int) -> None:
        self._space = space
        self._all = np.arange(count, dtype=np.int64)
        self._k = k
        self._fixed = fixed
        self._outliers = outliers
        self._pause = UnitCosts.of(space).units_per_yield // 4
        self._weighted = WeightedPoints(space, self._pause)
        self._witnesses = self._balls = self._net = NO_SLOTS
        self.spacing = 0.0  # Some k + z + 1 points are so far apart. The optimum is at least half.
        self.bound = 0.0  # By weights.

    def traverse(self) -> Iterator[None]:
        """Find the bound that needs no solver."""
        picks = self._k + self._outliers
        self._traversal = traversal = traversal_for(self._space, self._all, _NET, self._pause)
        yield from traversal.restart(self._fixed, NO_SLOTS)
        yield from traversal.pick(picks + 1)
        self.spacing = traversal.radius_after(picks)

    def raise_bound(self, radius: float) -> Iterator[None]:
        """Go on towards a radius that is known to be reached, until nothing more can be proved."""
        if self.spacing == 0:
            return
        traversal = self._traversal
        first = 2 * (self._k + self._outliers) + 8
        has_net = not isinstance(traversal, Traversal) and len(self._all) > 2 * _NET
        yield from traversal.pick(max(first, _NET * has_net))
        self._net = traversal.picked_slots if has_net else NO_SLOTS
        spread = traversal.picked_slots[:first]
        low, high = self.spacing / 2, radius
        while low < (1 - _CLOSE_ENOUGH * (high < radius)) * high:
            is_last = high == radius and low > (1 - _CLOSE) * radius
            stride = _SHORT_STRIDE if len(self._witnesses) > self._k + _MANY_WITNESSES else _STRIDE
            trial = radius * (1 - 1e-9) if is_last else low + stride * (high - low)
            # The first pick is too far from the fixed centers for any trial to drop it.
            are_too_few = len(self._witnesses) <= self._k + self._outliers
            self._witnesses = np.append(self._witnesses, spread if are_too_few else spread[0])
            if (yield from self._refute(trial)):
                low = radius if is_last else max(trial, self.bound)
            else:
                high = trial

    def _refute(self, radius: float) -> Generator[None, None, bool]:
        """Try to prove that k centers cannot reach a radius."""
        from kcactors.offline.packing import PackingProgram

        program = PackingProgram(self._outliers)
        witnesses, balls = self._witnesses, self._balls
        self._witnesses = self._balls = NO_SLOTS
        self._nearest_fixed = math.inf
        while True:
            if not (yield from self._extend(program, radius, witnesses, balls)):
                return False
            packed = yield from program.solve()
            if packed is None:
                return False
            is_enough = packed.value > self._k + _TOLERANCE
            witnesses = balls = NO_SLOTS
            is_proof = False
            for slots in [self._net, self._all] if len(self._net) else [self._all]:
                if is_enough:
                    is_proof, balls = yield from self._check(packed, radius, slots)
                else:
                    witnesses = yield from self._find_uncovered(packed, radius, slots)
                if len(balls) + len(witnesses) and not is_proof:
                    break
            else:
                self._keep_useful(packed)
                return is_proof

    def _extend(
        self, program: "PackingProgram", radius: float, witnesses: Ints, balls: Ints
    ) -> Generator[None, None, bool]:
        """Say whether there was anything new. Each witness has a ball, which bounds its weight."""
        weighted = self._weighted
        witnesses = np.setdiff1d(witnesses, self._witnesses)
        if self._fixed is not None and len(witnesses):
            yield from weighted.load(NO_SLOTS, fixed=self._fixed)
            near = yield from weighted.weigh(witnesses, radius)
            witnesses = witnesses[near.sums == 0]
            self._nearest_fixed = near.least[near.sums == 0].min(initial=self._nearest_fixed)
        balls = np.setdiff1d(np.append(balls, witnesses), self._balls)
        yield from weighted.load(self._balls)
        program.add_witnesses((yield from weighted.list_within(witnesses, radius)))
        self._witnesses = np.append(self._witnesses, witnesses)
        yield from weighted.load(self._witnesses)
        program.add_balls((yield from weighted.list_within(balls, radius)))
        self._balls = np.append(self._balls, balls)
        return len(self._witnesses) > 0 and len(witnesses) + len(balls) > 0

    def _check(
        self, packed: "Packed", radius: float, slots: Ints
    ) -> Generator[None, None, tuple[bool, Ints]]:
        """Say whether the weights are a proof among these points, and list some overfull balls."""
        is_used = packed.weights > (0 if slots is self._all else -1)
        weights = np.floor(packed.weights[is_used] * _WHOLE) + _LEAST_PARTS
        if not len(weights):
            return False, NO_SLOTS
        yield from self._weighted.load(self._witnesses[is_used], weights)
        balls: BallWeights = yield from self._weighted.weigh(slots, radius)
        counted = np.sort(weights)[: max(0, len(weights) - self._outliers)]
        is_proof = self._k * int(balls.sums.max()) < int(counted.sum())
        if is_proof and slots is self._all:
            self.bound = max(self.bound, min(balls.next_radius, self._nearest_fixed))
        excess = balls.sums / _WHOLE - 1 - _TOLERANCE / self._k
        return is_proof, slots[_best_of_each(balls.nearest, excess)]

    def _find_uncovered(
        self, packed: "Packed", radius: float, slots: Ints
    ) -> Generator[None, None, Ints]:
        """List some points that the fractions of balls cover too little, the farthest by choice."""
        is_used = packed.fractions > 0
        if not is_used.any() and self._fixed is None:
            return NO_SLOTS
        yield from self._weighted.load(self._balls[is_used], packed.fractions[is_used], self._fixed)
        cover: BallWeights = yield from self._weighted.weigh(slots, radius)
        lack = 1 - _TOLERANCE - cover.sums
        lack[slots.searchsorted(self._witnesses) if slots is self._all else []] = 0
        return slots[_best_of_each(cover.nearest, lack * cover.least)]

    def _keep_useful(self, packed: "Packed") -> None:
        """The next radius begins with the witnesses and balls that this solution uses."""
        self._witnesses = self._witnesses[packed.weights > 0]
        self._balls = self._balls[packed.fractions > 0]
