"""What travels between the client and the shards.

These are classes rather than tuples, which Dask would take apart and rebuild item by item.
"""

from collections.abc import Hashable
from typing import Any

import attrs
from numpy.typing import NDArray


@attrs.frozen(eq=False)
class Part:
    """One shard's share of a batch. Without points it is a deletion."""

    batch: str  # A name that no other batch has had.
    ids: NDArray[Any]
    points: Any = None
    missing_ok: bool = False


@attrs.frozen(eq=False)
class Report:
    """A shard's size, and the net change of its centers since its last report."""

    size: int
    dimension: int | None
    added: tuple[Hashable, ...]
    points: Any
    removed: tuple[Hashable, ...] | None  # None: `added` replaces all that came before.
    work: int = 0
    budget: int = 0
    summary_changes: int = 0


@attrs.frozen
class Staged:
    """The last batch that a shard stored, and whether it was told to apply it."""

    batch: str
    is_insertion: bool
    is_decided: bool


@attrs.frozen(eq=False)
class Opening:
    report: Report
    staged: Staged | None


@attrs.frozen(eq=False)
class Probe:
    """The coordinator's centers, for a shard to measure its points against."""

    points: Any


@attrs.frozen
class Bounds:
    lower: float
    upper: float
