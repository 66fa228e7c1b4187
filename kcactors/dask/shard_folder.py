"""A shard's folder: its live points, and its part of the last batch that it accepted.

The part is an ordinary saved file, whose name tells how far the batch has come:

    BATCH.insert.staged     accepted by this shard; dropped unless another shard has it as decided
    BATCH.insert.decided    accepted by every shard; the live points may or may not include it

One decided file obliges every shard that staged that batch to apply it. The file stays until the
next batch is staged, which happens only once all shards have applied this one. The other kinds
are `upsert` and `delete`. A batch is of one kind, so applying it a second time changes no point.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from kcactors.dask.messages import BatchPart, StagedPart
from kcactors.errors import StorageError
from kcactors.inputs.hashing import id_hash
from kcactors.options import Options
from kcactors.runtime.inner import Plan, record
from kcactors.storage import OutcomeUnknown, SavedState, StateLog, read_file, write_file
from kcactors.storage.files import sync_folder
from kcactors.storage.log import STATE_FILE

_PART_NAME = re.compile(r"([0-9a-f]+)\.(insert|upsert|delete)\.(staged|decided)")


class ShardFolder:
    """Holds the open state file of one shard, and so the lock on its folder.

    The folder has at most one part file at a time. Only its `Shard` calls this.
    """

    def __init__(self, folder: Path, log: StateLog, options: Options) -> None:
        self._folder, self._log, self._options = folder, log, options

    @classmethod
    def open(cls, folder: Path, given: Mapping[str, Any]) -> tuple[Self, SavedState]:
        if not (folder / STATE_FILE).is_file():
            raise StorageError(
                f"{folder / STATE_FILE} is missing; put the state on storage that every worker "
                "shares, or restore it from a copy"
            )
        log, saved_state = StateLog.open(folder, given)
        return cls(folder, log, saved_state.options), saved_state

    def staged(self) -> StagedPart | None:
        for path in self._folder.iterdir():
            if found := _PART_NAME.fullmatch(path.name):
                return StagedPart(found[1], found[2], found[3] == "decided")
        return None

    def stage(self, part: BatchPart) -> None:
        """Store a part in place of the last one. A deletion is stored with empty points."""
        if part.replace:
            part = _last_of_each_id(part)
        ids, points, dimension = part.ids.tolist(), part.points, None
        if points is None:
            points = (
                [None] * len(ids) if callable(self._options.metric) else np.zeros((len(ids), 0))
            )
        elif not callable(self._options.metric):
            dimension = points.shape[1]
        for previous in list(self._folder.iterdir()):
            if _PART_NAME.fullmatch(previous.name):
                previous.unlink()
        path = self._path(StagedPart(part.batch, part.kind, False))
        saved = SavedState(self._options, ids, points, dimension=dimension, columns=part.columns)
        write_file(path, saved)

    def read_part(self, batch: str) -> BatchPart:
        staged = self._require_staged(batch)
        saved = read_file(self._path(staged), {"metric": self._options.metric})
        ids = np.fromiter(saved.ids, object, len(saved.ids))
        points = None if staged.kind == "delete" else saved.points
        replace = staged.kind == "upsert"
        return BatchPart(
            batch, ids, points, missing_ok=True, columns=saved.columns, replace=replace
        )

    def commit(self, batch: str, plan: Plan) -> None:
        """Mark the staged part as decided, and then apply its plan to the state file."""
        staged = self._require_staged(batch)
        self._path(staged).replace(self._path(attrs.evolve(staged, is_decided=True)))
        sync_folder(self._folder)
        record(self._log, plan)

    def store_centers(self, centers: Sequence[Hashable]) -> None:
        try:
            self._log.store_centers(centers)
        except OutcomeUnknown:
            raise
        except StorageError:
            pass  # A restored shard only starts from these centers, so older ones will do.

    def close(self) -> None:
        self._log.close()

    def _require_staged(self, batch: str) -> StagedPart:
        staged = self.staged()
        if staged is None or staged.batch != batch:
            raise StorageError(
                f"{self._folder} no longer holds its part of batch {batch}; "
                "let nothing else write there, and restore it from a copy"
            )
        return staged

    def _path(self, staged: StagedPart) -> Path:
        stage = "decided" if staged.is_decided else "staged"
        return self._folder / f"{staged.batch}.{staged.kind}.{stage}"


def _last_of_each_id(part: BatchPart) -> BatchPart:
    """The upserts that decide where each id ends up. A saved file holds an id only once."""
    last_rows = {
        (id_hash(point_id), point_id): row for row, point_id in enumerate(part.ids.tolist())
    }
    if len(last_rows) == len(part.ids):
        return part
    rows = sorted(last_rows.values())
    is_array = isinstance(part.points, np.ndarray)
    points = part.points[rows] if is_array else [part.points[row] for row in rows]
    return attrs.evolve(part, ids=part.ids[rows], points=points)
