"""Checks what no single shard can check of a batch, and cuts it into parts."""

import secrets
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.dask.coordinator import Coordinator
from kcactors.dask.messages import Part
from kcactors.dask.routing import id_array, route
from kcactors.sequences import as_sequence
from kcactors.space.intake import Intake, own_object


def insertions(coordinator: Coordinator, ids: Any, points: Any) -> dict[int, Part]:
    """An empty shard accepts any point, so points are checked against the whole set here."""
    ids, points = id_array(ids), as_sequence("points", points)
    if len(points) != len(ids):
        raise ValueError(f"{len(ids)} ids came with {len(points)} points; give one for each")
    if not len(ids):
        return {}
    intake, batch = Intake(coordinator.options), secrets.token_hex(12)
    shares = _shares(ids, coordinator.shards)
    if not callable(coordinator.options.metric):
        rows = intake.rows(ids.tolist(), points, coordinator.dimension)
        return {shard: Part(batch, ids[at], rows.take(at, 0)) for shard, at in shares}
    partner = (coordinator.center_points() or points)[0]
    parts = {}
    for shard, at in shares:
        objects = [own_object(points[row]) for row in at.tolist()]
        intake.distance(ids.item(at[0]), objects[0], partner)
        parts[shard] = Part(batch, ids[at], objects)
    return parts


def deletions(coordinator: Coordinator, ids: Any, missing_ok: bool) -> dict[int, Part]:
    ids, batch = id_array(ids), secrets.token_hex(12)
    shares = _shares(ids, coordinator.shards)
    return {shard: Part(batch, ids[at], None, missing_ok) for shard, at in shares}


def _shares(ids: NDArray[Any], shards: int) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each shard that has a share, with the positions of its ids in order."""
    homes = route(ids, shards)
    ends = np.bincount(homes, minlength=shards).cumsum()
    for shard, positions in enumerate(np.split(np.argsort(homes, kind="stable"), ends[:-1])):
        if len(positions):
            yield shard, positions
