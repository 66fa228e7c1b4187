"""The records that travel between the client and the shards.

They are classes because Dask would take a tuple apart and rebuild it item by item.
"""

from collections.abc import Hashable
from typing import Any

import attrs
from numpy.typing import NDArray

from kcactors.inputs.columns import Names


@attrs.frozen(eq=False)
class BatchPart:
    """The ids of a batch that belong to one shard. Without points it is a deletion."""

    batch: str  # A name that no other batch has had.
    ids: NDArray[Any]
    points: Any = None
    missing_ok: bool = False
    columns: Names | None = None  # The names of the engine's axes. The points are in that order.
    replace: bool = False  # Whether an insertion's ids may be live, or come twice.

    @property
    def kind(self) -> str:
        return "delete" if self.points is None else "upsert" if self.replace else "insert"


@attrs.frozen(eq=False, kw_only=True)
class ShardReport:
    """A shard's size, and the net change of its centers since its last report."""

    size: int
    dimension: int | None
    columns: Names | None
    added: tuple[Hashable, ...]
    points: Any  # Of the added centers.
    removed: tuple[Hashable, ...] | None  # None means that `added` replaces all earlier centers.
    work: int = 0
    budget: int = 0
    summary_changes: int = 0
    warnings: dict[str, Warning] = attrs.Factory(dict)  # By their causes.


@attrs.frozen
class StagedPart:
    """The last batch that a shard stored, and whether it was told to apply it."""

    batch: str
    kind: str  # As for `BatchPart`.
    is_decided: bool


@attrs.frozen(eq=False)
class OpenedShard:
    """A shard's answer to `open`."""

    report: ShardReport
    staged: StagedPart | None


@attrs.frozen(eq=False)
class FinalCenters:
    """The coordinator's centers, for a shard to measure its points against."""

    ids: tuple[Hashable, ...]
    points: Any


@attrs.frozen
class Bounds:
    """A shard's lower bound on the optimum, and its upper bound on its points' distances."""

    lower: float
    upper: float
