"""Tries a user's metric both ways round on a few pairs of points."""

from collections.abc import Callable
from typing import Any

from kcactors.errors import brief
from kcactors.space.live_points import LivePoints
from kcactors.space.metric_space import checked_distance

_PAIRS, _PAIRS_PER_CALL = 256, 16
# Rounding in single precision stays below both shares: of the pair's distance, and of the largest.
_SHARE_OF_PAIR, _SHARE_OF_LARGEST = 0.01, 0.001


class SymmetryCheck:
    """Looks at an engine's first pairs, and at no more once it has found a fault."""

    def __init__(self, metric: Callable[[Any, Any], float]) -> None:
        self._metric = metric
        self._largest = 0.0
        self._pairs_left = _PAIRS

    def try_newest(self, live: LivePoints, count: int) -> UserWarning | None:
        """Measure some of the `count` newest points against their predecessors."""
        objects = live.space.objects
        slot = live.store.newest
        for _ in range(min(count, live.size - 1, _PAIRS_PER_CALL, self._pairs_left)):
            older = live.store.points[slot].older
            if (warning := self._try_pair(objects[slot], objects[older])) is not None:
                return warning
            slot = older
        return None

    def _try_pair(self, a: Any, b: Any) -> UserWarning | None:
        self._pairs_left -= 1
        try:
            there = checked_distance(self._metric, a, b)
            back = checked_distance(self._metric, b, a)
        except Exception:  # The engine reports a failure if it ever needs this distance.
            return None
        self._largest = max(self._largest, there, back)
        tolerance = max(_SHARE_OF_PAIR * max(there, back), _SHARE_OF_LARGEST * self._largest, 1e-6)
        if abs(there - back) <= tolerance:
            return None
        self._pairs_left = 0
        return UserWarning(
            f"the metric is not symmetric: it gives {there:g} from {brief(a)} to {brief(b)}, and "
            f"{back:g} back, so the bounds may not hold; return the greater of the two"
        )
