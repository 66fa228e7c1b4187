"""`RemoteEngine`: an engine's methods, as requests to a server."""

import json
import math
import numbers
from collections.abc import AsyncIterator, Hashable, Iterable
from decimal import Decimal
from typing import Any

import attrs
import numpy as np

from kcactors.errors import InvalidPoint, brief
from kcactors.records import (
    Assignment,
    Change,
    Coreset,
    Delete,
    Insert,
    Latency,
    Receipt,
    Solution,
    Stats,
    Update,
    Upsert,
)
from kcactors.server.link import Link, Seat
from kcactors.storage.values import decode_id, encode_id


def _plain(value: Any) -> Any:
    """What JSON should make of a point, or a coordinate, of a type that it does not know."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__") and (array := np.asanyarray(value)).dtype.kind in "biufO":
        return array.tolist()
    raise InvalidPoint(f"{brief(value)} cannot be sent as a point or a time; give real numbers")


_to_json = json.JSONEncoder(separators=(",", ":"), default=_plain).encode


def _listed(name: str, values: Any) -> list[Any]:
    if hasattr(values, "__array__"):  # A data frame gives its rows.
        values = np.asanyarray(values).tolist()
    if isinstance(values, str | bytes | dict) or not isinstance(values, Iterable):
        raise TypeError(f"{name}={brief(values)} is not a sequence; give a list or an array")
    return list(values)


def _fields(update: Update) -> dict[str, Any]:
    if isinstance(update, Delete):
        return {"op": "delete", "id": encode_id(update.id), "missing_ok": bool(update.missing_ok)}
    if not isinstance(update, Insert | Upsert):
        raise TypeError(f"{brief(update)} is not an update; give Insert, Upsert or Delete records")
    op = "insert" if isinstance(update, Insert) else "upsert"
    return {"op": op, "id": encode_id(update.id), "point": update.point, "time": update.time}


def _ids(data: Iterable[Any]) -> tuple[Hashable, ...]:
    return tuple(map(decode_id, data))


def _rows(points: list[list[float]]) -> Any:
    return np.array(points, np.float64) if points else np.zeros((0, 0))


def _record(kind: type[Any], fields: dict[str, Any]) -> Any:
    """A newer server may send more fields than this release knows."""
    return kind(**{name: fields[name] for name in attrs.fields_dict(kind)})


class RemoteEngine:
    """What `connect` gives. Its methods are `Engine`'s, and raise the same errors.

    Calls from several tasks are pipelined. One that is cancelled after it was sent is still
    carried out, and the connection stays usable.
    """

    def __init__(self, link: Link) -> None:
        self._link = link

    async def insert(self, id: Hashable, point: Any, time: float | None = None) -> Receipt:
        """Add a point under an id that is not live."""
        return await self._update(**_fields(Insert(id, point, time)))

    async def upsert(self, id: Hashable, point: Any, time: float | None = None) -> Receipt:
        """Delete the id if it is live, and then insert the point."""
        return await self._update(**_fields(Upsert(id, point, time)))

    async def delete(self, id: Hashable, missing_ok: bool = False) -> Receipt:
        """Remove a live point."""
        return await self._update(**_fields(Delete(id, missing_ok)))

    async def insert_many(self, ids: Any, points: Any, times: Any = None) -> Receipt:
        """Insert all the points, or none."""
        return await self._update(
            op="insert_many",
            ids=list(map(encode_id, _listed("ids", ids))),
            points=_listed("points", points),
            times=None if times is None else _listed("times", times),
        )

    async def delete_many(self, ids: Any, missing_ok: bool = False) -> Receipt:
        """Delete all the ids, or none."""
        ids = list(map(encode_id, _listed("ids", ids)))
        return await self._update(op="delete_many", ids=ids, missing_ok=bool(missing_ok))

    async def apply(self, updates: Iterable[Update]) -> Receipt:
        """Apply `Insert`, `Upsert` and `Delete` records in order: all of them, or none."""
        steps = list(map(_fields, _listed("updates", updates)))
        return await self._update(op="apply", updates=steps)

    async def expire(self, now: float, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict up to `limit` points that are too old."""
        return await self._update(op="expire", now=now, limit=limit)

    async def solution(self) -> Solution:
        """The centers and both bounds, with no pass over the data."""
        reply = await self._ask(op="solution")
        ids = _ids(center["id"] for center in reply["centers"])
        points = _rows([center["point"] for center in reply["centers"]])
        return Solution(ids, points, reply["upper_bound"], reply["lower_bound"], reply["updates"])

    async def assign(self, points: Any) -> Assignment:
        """The nearest center of each of the given points."""
        reply = await self._ask(op="assign", points=_listed("points", points))
        distances = np.array([math.inf if d is None else d for d in reply["distances"]], float)
        return Assignment(np.array(reply["labels"], np.int64), distances, _ids(reply["ids"]))

    async def items(self) -> tuple[tuple[Hashable, ...], Any]:
        """The live ids and their points, oldest first."""
        reply = await self._ask(op="items")
        return _ids(reply["ids"]), _rows(reply["points"])

    async def audit(self) -> float:
        """The exact radius, by a pass over the data."""
        return float((await self._ask(op="audit"))["radius"])

    async def coreset(self) -> Coreset:
        """The summary, with weights that sum to the number of live points."""
        reply = await self._ask(op="coreset")
        weights = np.array(reply["weights"], np.int64)
        return Coreset(_ids(reply["ids"]), _rows(reply["points"]), weights)

    async def stats(self) -> Stats:
        """Counters, gauges and latency quantiles, since the server started."""
        reply = await self._ask(op="stats")
        for name in ("update_latency", "call_latency"):
            reply[name] = _record(Latency, reply[name])
        if reply["required_time"] is None:
            reply["required_time"] = math.nan
        stats: Stats = _record(Stats, reply)
        return stats

    def changes(self) -> AsyncIterator[Change]:
        """All present centers, and then each change, merged for a slow reader.

        It ends with the `async with` block, and raises `ConnectionLost` if the server goes away.
        """
        return _Changes(self._link)

    async def _authenticate(self, token: str | None) -> None:
        """Sent even with no token, so that a server's refusal comes from `connect` itself."""
        await self._ask(op="auth", token=token or "")

    async def _ask(self, **fields: Any) -> dict[str, Any]:
        return await self._link.ask(f"{_to_json(fields)}\n".encode())

    async def _update(self, **fields: Any) -> Receipt:
        reply = await self._ask(**fields, receipt=True)
        ids = {name: _ids(reply[name]) for name in ("added", "removed", "evicted")}
        receipt: Receipt = _record(Receipt, reply | ids)
        return receipt


class _Changes(AsyncIterator[Change]):
    """Keeps only the centers that it last reported. All readers share one subscription."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._seen: list[Seat] | None = None

    async def __anext__(self) -> Change:
        link = self._link
        await link.transport.pause()
        if link.seats is None:
            await link.ask(b'{"op":"subscribe"}\n')
        while True:
            if link.seats is not None and (change := self._catch_up(link.seats.values())):
                return change
            if link.is_closed:
                raise StopAsyncIteration
            if link.ending is not None:
                raise link.ending()
            await link.news.wait()

    def _catch_up(self, seats: Iterable[Seat]) -> Change | None:
        earlier, self._seen = self._seen, list(seats)
        before, now = set(earlier or ()), set(self._seen)
        if earlier is not None and before == now:
            return None
        added = [seat for seat in self._seen if seat not in before]
        return Change(
            self._link.update,
            tuple(seat.id for seat in added),
            tuple(seat.id for seat in earlier or () if seat not in now),
            _rows([seat.point for seat in added]),
        )
