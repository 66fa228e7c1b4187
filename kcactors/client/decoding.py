"""Turns the server's replies into the records that an engine in process returns."""

import math
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.records import (
    Assignment,
    Clusters,
    Coreset,
    Latency,
    Receipt,
    Skipped,
    Solution,
    SourceStats,
    Stats,
)
from kcactors.storage.values import decode_id

Reply = dict[str, Any]
Record = TypeVar("Record", Latency, Receipt, SourceStats, Stats)


def ids(values: Iterable[Any]) -> tuple[Hashable, ...]:
    """Read ids from their JSON form."""
    return tuple(map(decode_id, values))


def rows(points: list[list[float]]) -> NDArray[np.float64]:
    """Read points as an array with a row for each. With no points, it has no columns either."""
    return np.array(points, np.float64) if points else np.zeros((0, 0))


def receipt(reply: Reply) -> Receipt:
    """Read the reply to an update that asked for a receipt."""
    id_fields = {name: ids(reply[name]) for name in ("added", "removed", "evicted")}
    rows = reply.get("skipped", ())
    skipped = tuple(Skipped(row["index"], decode_id(row["id"]), row["reason"]) for row in rows)
    return _record(Receipt, reply | id_fields | {"skipped": skipped})


def solution(reply: Reply) -> Solution:
    """Read the reply to `solution`."""
    centers = ids(center["id"] for center in reply["centers"])
    points = rows([center["point"] for center in reply["centers"]])
    return Solution(centers, points, reply["upper_bound"], reply["lower_bound"], reply["updates"])


def assignment(reply: Reply) -> Assignment:
    """Read the reply to `assign`, where null stands for an infinite distance."""
    distances = np.array([math.inf if d is None else d for d in reply["distances"]], float)
    return Assignment(np.array(reply["labels"], np.int64), distances, ids(reply["ids"]))


def points_of(reply: Reply) -> NDArray[np.float64]:
    """Read the reply to `points_of`."""
    return rows(reply["points"]).reshape(len(reply["points"]), reply["dimension"])


def clusters(reply: Reply) -> Clusters:
    """Read the reply to `clusters`."""
    return Clusters(
        ids=ids(reply["ids"]),
        labels=np.array(reply["labels"], np.int64),
        distances=np.array(reply["distances"], np.float64),
        centers=ids(reply["centers"]),
        sizes=np.array(reply["sizes"], np.int64),
        radii=np.array(reply["radii"], np.float64),
    )


def coreset(reply: Reply) -> Coreset:
    """Read the reply to `coreset`."""
    return Coreset(ids(reply["ids"]), rows(reply["points"]), np.array(reply["weights"], np.int64))


def stats(reply: Reply) -> Stats:
    """Read the reply to `stats`, where a null `required_time` stands for NaN."""
    names = reply.keys() & {"update_latency", "call_latency", "hold"}
    latencies = {name: _record(Latency, reply[name]) for name in names}
    sources = tuple(_record(SourceStats, one) for one in reply.get("sources", ()))
    required_time = math.nan if reply["required_time"] is None else reply["required_time"]
    return _record(Stats, reply | latencies | {"required_time": required_time, "sources": sources})


def _record(kind: type[Record], fields: Reply) -> Record:
    """Ignore the extra fields of a newer server, and use defaults for those an older one lacks."""
    return kind(**{name: fields[name] for name in attrs.fields_dict(kind) if name in fields})
