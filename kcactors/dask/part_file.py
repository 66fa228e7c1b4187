"""A shard's part of a batch as a file: a NumPy archive, which has checksums and holds no pickles.

Integer ids and coordinates are arrays. Other ids, a user's points and the columns' names are JSON,
encoded as in a saved file. Releases 0.1 and 0.2 wrote a part as a saved file, which is still read.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.dask.messages import BatchPart, StagedPart
from kcactors.errors import StorageError
from kcactors.options import MetricOption
from kcactors.runtime.inner import object_array
from kcactors.storage import read_file
from kcactors.storage.files import replacing
from kcactors.storage.values import decode_id, decode_point, encode_id, encode_point, to_text

_SQLITE_MAGIC = b"SQLite format 3"


def write_part(path: Path, part: BatchPart) -> None:
    """Raises `NotStorable` for whatever the shard's state file could not take either."""
    arrays: dict[str, Any] = {}
    encoded = {"columns": encode_id(part.columns)}
    if part.ids.dtype.kind in "iu":
        arrays["ids"] = part.ids
    else:
        encoded["ids"] = list(map(encode_id, part.ids))
    if isinstance(part.points, np.ndarray):
        arrays["points"] = part.points
    elif part.points is not None:
        encoded["points"] = list(map(encode_point, part.ids.tolist(), part.points))
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, json=np.frombuffer(to_text(encoded).encode(), np.uint8), **arrays)


def read_part(path: Path, staged: StagedPart, metric: MetricOption) -> BatchPart:
    with path.open("rb") as file:
        is_saved_file = file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
    has_points = staged.kind != "delete"
    if is_saved_file:
        saved = read_file(path, {"metric": metric})
        ids, columns = object_array(saved.ids), saved.columns
        points = saved.points if has_points else None
    else:
        ids, points, columns = _read_archive(path, has_points)
    replace = staged.kind == "upsert"
    return BatchPart(staged.batch, ids, points, missing_ok=True, columns=columns, replace=replace)


def _read_archive(path: Path, has_points: bool) -> tuple[NDArray[Any], Any, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            found = dict(archive)
        encoded = json.loads(found["json"].tobytes())
        if "ids" in encoded:
            found["ids"] = object_array(list(map(decode_id, encoded["ids"])))
        if "points" in encoded:
            found["points"] = list(map(decode_point, encoded["points"]))
        return found["ids"], found["points"] if has_points else None, decode_id(encoded["columns"])
    except MemoryError:
        raise
    except Exception as error:  # A damaged header can make `zipfile` raise almost anything.
        raise StorageError(f"{path} is damaged ({error}); restore it from a copy") from error
