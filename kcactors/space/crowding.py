"""Tells whether *distances are alike*, as they are among embeddings and fingerprints.

Many points are then nearly as far from the centers as the farthest. The radius hardly depends on
where most centers are, so a search for a smaller one would let them drift together.
"""

from kcactors.native import routine

NEARLY = 0.9  # Of the radius. A point beyond this is *crowded*.
SEPARATION = 0.91  # Of the radius: how near to another an optional center may then be.

_ALIKE_SHARE = 0.25  # In the plane it is under 0.05, and among sentences and molecules about 0.6.
_LEAST_CROWD = 16


def are_alike(crowded: int, points: int) -> bool:
    return crowded > _LEAST_CROWD + _ALIKE_SHARE * points


are_alike_compiled = routine(are_alike)
