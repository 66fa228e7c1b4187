"""A shard's folder: its live points, and its part of the last batch that it accepted.

The part is a file, whose name tells how far the batch has come:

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

from kcactors.dask.messages import BatchPart, StagedPart
from kcactors.dask.part_file import read_part, write_part
from kcactors.errors import StorageError
from kcactors.options import Options
from kcactors.runtime.inner import Plan, record
from kcactors.storage import OutcomeUnknown, SavedState, StateLog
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
        """Store a part in place of the last one."""
        for previous in list(self._folder.iterdir()):
            if _PART_NAME.fullmatch(previous.name):
                previous.unlink()
        write_part(self._path(StagedPart(part.batch, part.kind, False)), part)

    def read_part(self, batch: str) -> BatchPart:
        staged = self._require_staged(batch)
        return read_part(self._path(staged), staged, self._options.metric)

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
