"""The names from which users choose. It imports nothing heavy, so that `--help` can list them."""

from collections.abc import Mapping
from types import MappingProxyType

METRICS = ("euclidean", "manhattan", "chebyshev", "cosine", "haversine")

ADVERSARIES: Mapping[str, str] = MappingProxyType(
    {
        "center": "delete a center",
        "anchors": "delete the newest anchors",
        "deepest": "drain the deepest layer",
        "hollow": "hollow out a cluster, then delete its representative",
        "farther": "insert ever farther points",
        "nearer": "insert points ever nearer each other",
        "boundary": "grow and shrink across a level boundary",
        "transition": "delete representatives and centers in mid-transition",
    }
)
"""Each adversary's name, and what it does."""
