"""Checks what no single shard can check of a batch, and cuts it into parts."""

import secrets
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.dask.coordinator import Coordinator
from kcactors.dask.messages import BatchPart
from kcactors.dask.routing import id_array, route
from kcactors.inputs.sequences import own_object


def insertions(
    coordinator: Coordinator, ids: Any, points: Any, replace: bool
) -> dict[int, BatchPart]:
    """Each shard's part of an insertion or, with `replace`, of an upsert.

    An empty shard would accept any point, so the points are first checked against the dimension,
    the columns and the metric of the whole set.
    """
    engine = coordinator.engine
    reader = engine.new_reader()
    ids, points = id_array(ids, engine.live), reader.points(points)
    if len(points) != len(ids):
        raise ValueError(f"{len(ids)} ids came with {len(points)} points; give one for each")
    if not len(ids):
        return {}
    positions = dict(_positions_by_shard(ids, coordinator.shards))
    if callable(coordinator.options.metric):
        objects = list(map(own_object, points))
        partner = (engine.final_centers().points or objects)[0]
        for at in positions.values():
            # Some formulas fail on a point and itself, so only a lone first point is tried so.
            point = objects[at[0]]
            reader.validator.distance(
                ids.item(at[0]), point, objects[-1] if point is partner else partner
            )
        blocks: list[Any] = [[objects[row] for row in at.tolist()] for at in positions.values()]
    else:
        rows = reader.rows(ids.tolist(), points)
        blocks = [rows.take(at, 0) for at in positions.values()]
    batch = secrets.token_hex(12)
    return {
        shard: BatchPart(batch, ids[at], block, columns=reader.columns, replace=replace)
        for (shard, at), block in zip(positions.items(), blocks, strict=True)
    }


def deletions(coordinator: Coordinator, ids: Any, missing_ok: bool) -> dict[int, BatchPart]:
    ids, batch = id_array(ids, coordinator.engine.live), secrets.token_hex(12)
    positions = _positions_by_shard(ids, coordinator.shards)
    return {shard: BatchPart(batch, ids[at], None, missing_ok) for shard, at in positions}


def _positions_by_shard(ids: NDArray[Any], shards: int) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each shard that has any of the ids, with their positions in order."""
    shard_numbers = route(ids, shards)
    ends = np.bincount(shard_numbers, minlength=shards).cumsum()
    for shard, positions in enumerate(
        np.split(np.argsort(shard_numbers, kind="stable"), ends[:-1])
    ):
        if len(positions):
            yield shard, positions
