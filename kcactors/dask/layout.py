"""How the points are divided, and the record of that in a state folder.

DIR/shards/layout.json
DIR/shards/0/ ...        a folder for each shard; see `shard_folder`
"""

import json
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kcactors.dask.messages import EngineOptions
from kcactors.dask.routing import HASH_NAME
from kcactors.errors import OptionMismatch, StorageError, brief
from kcactors.options import MAX_K, MetricOption
from kcactors.storage import StateLog
from kcactors.storage.files import sync_folder
from kcactors.tuning import Tuning

_RECORD = "layout.json"
_VERSION = 3  # It lets `shard_k` be null. Releases 0.1 and 0.2 both wrote version 1.
_READABLE_VERSIONS = (1, _VERSION)
_FORMER_CENTERS_PER_K = 6
_WHOLE, _TEXT = attrs.validators.instance_of(int), attrs.validators.instance_of(str)


@attrs.frozen(kw_only=True)
class ShardLayout:
    """The settings that are fixed for the life of a state folder. They are its `layout.json`."""

    k: int = attrs.field(validator=_WHOLE)
    shards: int = attrs.field(validator=[_WHOLE, attrs.validators.gt(0)])
    shard_k: int | None = attrs.field(validator=attrs.validators.optional(_WHOLE))
    seed: int = attrs.field(validator=_WHOLE)
    metric: str = attrs.field(validator=_TEXT)
    hash: str = attrs.field(default=HASH_NAME, validator=_TEXT)

    def shard_options(self, shard: int, given: EngineOptions) -> dict[str, Any]:
        # A shard's file records its seed, so a file in the wrong shard's folder is refused.
        own: dict[str, Any] = {"k": self.shard_k or self.k, "seed": self.seed + 1 + shard}
        if self.shard_k is None:  # The coordinator has the summary, and searches that itself.
            own["tuning"] = Tuning(search=0)
        return attrs.asdict(given, recurse=False) | own

    def require(self, given: Mapping[str, Any], state: str) -> None:
        """Refuse each given setting that is neither None nor the recorded one."""
        if self.hash != HASH_NAME:
            raise OptionMismatch(
                f"{state} spreads its ids by the hash {self.hash!r}, and this release by "
                f"{HASH_NAME!r}; open it with the release that wrote it"
            )
        # A program of release 0.2 may make its folder with the default, and later spell that out.
        if self.shard_k is None and given["shard_k"] == min(_FORMER_CENTERS_PER_K * self.k, MAX_K):
            given = {**given, "shard_k": None}
        for name, value in given.items():
            if value not in (None, getattr(self, name)):
                raise OptionMismatch(
                    f"{name}={brief(value)} contradicts {state}, which has "
                    f"{name}={brief(getattr(self, name))}; give that, or choose another folder"
                )


def metric_name(metric: MetricOption) -> str:
    return metric if isinstance(metric, str) else "a function"


def shard_path(state: str, shard: int) -> Path:
    return Path(state, "shards", str(shard))


def read_or_create_layout(state: str, proposed: ShardLayout, given: EngineOptions) -> ShardLayout:
    """The layout of a state folder. A new one gets `proposed`. This runs on a worker."""
    root = shard_path(state, 0).parent
    try:
        if not root.exists():
            _create(root, proposed, given)
        record = json.loads((root / _RECORD).read_bytes())
        version = record.pop("version")
        if version in _READABLE_VERSIONS:
            layout = ShardLayout(**record)
            if shard_path(state, layout.shards).exists():
                raise ValueError("it counts fewer shards than there are")
            return layout
    except OSError as error:
        raise StorageError(
            f"state={state!r} cannot be used ({error}); give a folder that every worker can write"
        ) from error
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise StorageError(f"{root / _RECORD} is damaged; restore it from a copy") from error
    raise StorageError(f"{root / _RECORD} has format version {brief(version)}; upgrade kcactors")


def _create(root: Path, layout: ShardLayout, given: EngineOptions) -> None:
    """Create all the shards' files by one rename, so that a missing file is always an error."""
    draft = root.with_name(f".shards-{secrets.token_hex(8)}.tmp")
    draft.mkdir(parents=True)
    try:
        for shard in range(layout.shards):
            StateLog.open(draft / str(shard), layout.shard_options(shard, given))[0].close()
        with (draft / _RECORD).open("w") as file:
            json.dump({"version": _VERSION} | attrs.asdict(layout), file, indent=2)
            file.flush()
            os.fsync(file.fileno())
        sync_folder(draft)
        try:
            draft.rename(root)
        except OSError:
            # A worker that was passed over may have run the same task after all.
            if not (root / _RECORD).exists():
                raise
        sync_folder(root.parent)
        sync_folder(root.parent.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
