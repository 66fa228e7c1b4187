"""`RemoteEngine`: an engine's methods, as requests to a server."""

import warnings
from collections.abc import AsyncIterator, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.annotations import Ids, Point, Points, Time, Times
from kcactors.client import decoding, encoding
from kcactors.client.changes import RemoteChanges
from kcactors.client.connection import ClientConnection
from kcactors.client.options import option_fields
from kcactors.inputs import checks
from kcactors.inputs.progress import ProgressOption, ProgressReport
from kcactors.inputs.sequences import as_sequence
from kcactors.inputs.skipping import OnError, RowFaults, with_omitted
from kcactors.inputs.times import Duration, duration, seconds
from kcactors.names import CERTIFY_SECONDS, NO_SOLVER
from kcactors.options import FixedOptions
from kcactors.protocol.codes import BadRequest
from kcactors.records import (
    Assignment,
    Certificate,
    Change,
    Clusters,
    Coreset,
    Delete,
    Insert,
    Receipt,
    Solution,
    Stats,
    Update,
    Upsert,
)
from kcactors.storage.settings import without_none


class RemoteEngine(FixedOptions):
    """The engine of a `kcactors serve` process. `connect` gives one; do not make it yourself.

    Its methods are those of `Engine`, with the same results and errors. It lacks `centers`, which
    could not answer without waiting; use `solution` or `changes`. Calls from several tasks are
    pipelined. One that is cancelled after it was sent is still carried out, and the connection
    stays usable.

    Besides the errors that each method lists, a call may raise:

    - `NotStorable`, for an id of a type that cannot be sent, and `ValueError` for a NaN id.
    - `ServerError`, for a request that is over one of the server's limits; `.code` says which.
    - `StorageError`, for an update that the server's disk did not take.
    - `ConnectionLost`, if the connection broke or the server stopped before it replied.
    - `EngineClosed`, once the `async with` block has ended.

    An update that was waiting for its reply when one of the last two came may or may not have been
    applied, but never in part. After any other error, nothing has changed.

    It also lacks `bootstrap`, `save`, `work_done`, `len` and `in`. A server of release 0.1 takes
    columns by position, of which this warns once, and reports no `clock`, `overdue` or `late`. A
    client of 0.1 cannot read ids that are UUIDs or dates.
    """

    def __init__(self, connection: ClientConnection) -> None:
        self._connection = connection
        self._server_takes_columns = True
        self._has_warned_of_solver = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._connection.endpoint} {self._connection.status}>"

    async def insert(self, id: Hashable, point: Point, time: Time | None = None) -> Receipt:
        """Add a point under an id that is not live.

        Args:
            id: A name for the point, such as a number, a string or a tuple of these.
            point: Its coordinates. Those of a named tuple or a frame's row are matched by name.
            time: Seconds or a datetime. It is needed under `--max-age`, except with
                `--clock wall`, where it is by default the server's.

        Returns:
            A `Receipt`, whose `late` is 1 if the point was dropped as too old.

        Raises:
            DuplicateId: The id is live.
            InvalidPoint: The point or its time cannot be used, or the time is too far ahead.
        """
        return await self._update(encoding.update_fields(Insert(id, point, time)))

    async def upsert(self, id: Hashable, point: Point, time: Time | None = None) -> Receipt:
        """Add a point, or move it if its id is live. A center follows its id.

        Args:
            id: A name for the point, which may be live.
            point: Its coordinates, as for `insert`.
            time: Its time, as for `insert`.

        Returns:
            A `Receipt`. If the time is too old, its `late` is 1 and the id stays where it was.

        Raises:
            InvalidPoint: The point or its time cannot be used, or the time is too far ahead.
        """
        return await self._update(encoding.update_fields(Upsert(id, point, time)))

    async def delete(self, id: Hashable, missing_ok: bool = False) -> Receipt:
        """Remove a live point.

        Args:
            id: The point's id.
            missing_ok: Whether to ignore an id that is not live.

        Returns:
            A `Receipt`.

        Raises:
            UnknownId: The id is not live, and `missing_ok` is false.
        """
        return await self._update(encoding.update_fields(Delete(id, missing_ok)))

    async def insert_many(
        self, ids: Ids, points: Points, times: Times | None = None, *, errors: OnError = "raise"
    ) -> Receipt:
        """Insert all the points, or none.

        Args:
            ids: A sequence, array, column or iterator of ids that are not live.
            points: A point for each id: an array, a frame, or a sequence or iterator of points.
                A frame's columns are matched by name.
            times: A time for each id, as for `insert`.
            errors: With "skip", bad rows are left out and listed in the receipt's `skipped`.

        Returns:
            One `Receipt`, whose `late` counts the points that were dropped as too old.

        Raises:
            DuplicateId: An id is live, or comes twice.
            InvalidPoint: A point or a time cannot be used, or a time is too far ahead.
            ValueError: The lengths differ, or `ids` has a missing value.
            TypeError: An argument is not a sequence, or `ids` is an array of booleans.
        """
        faults = RowFaults(errors)
        fields = encoding.insertion_fields(ids, points, times, faults)
        return with_omitted(await self._update({"op": "insert_many", **fields}), faults.skipped)

    async def upsert_many(
        self, ids: Ids, points: Points, times: Times | None = None, *, errors: OnError = "raise"
    ) -> Receipt:
        """Upsert all the points in order, or none.

        The arguments, the result and the errors are those of `insert_many`, but ids may be live.
        """
        faults = RowFaults(errors)
        fields = encoding.insertion_fields(ids, points, times, faults)
        return with_omitted(await self._update({"op": "upsert_many", **fields}), faults.skipped)

    async def delete_many(self, ids: Ids, missing_ok: bool = False) -> Receipt:
        """Delete all the ids, or none.

        Args:
            ids: A sequence, array, column or iterator of ids.
            missing_ok: Whether to ignore ids that are not live.

        Returns:
            One `Receipt`.

        Raises:
            UnknownId: An id is not live, and `missing_ok` is false.
            ValueError: `ids` has a missing value.
            TypeError: `ids` is not a sequence, or is an array of booleans.
        """
        fields = {"ids": encoding.id_values(ids), "missing_ok": bool(missing_ok)}
        return await self._update({"op": "delete_many", **fields})

    async def apply(self, updates: Iterable[Update]) -> Receipt:
        """Apply updates in order: all of them, or none.

        Args:
            updates: `Insert`, `Upsert` and `Delete` records.

        Returns:
            One `Receipt`.

        Raises:
            DuplicateId, UnknownId, InvalidPoint: As the single calls would.
            TypeError: An item is not one of those records.
        """
        steps = list(map(encoding.update_fields, as_sequence("updates", updates)))
        return await self._update({"op": "apply", "updates": steps})

    async def expire(self, now: Time, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict the points that are then too old.

        Args:
            now: Seconds or a datetime. It may be any distance ahead of the clock.
            limit: The most points to evict. By default there is no limit.

        Returns:
            A `Receipt`, whose `evicted` has their ids.

        Raises:
            InvalidPoint: `now` is not a finite time.
            ValueError: The server has no `--max-age` or has `--clock wall`, or `limit` is not a
                whole number of at least 0.
        """
        return await self._update({"op": "expire", "now": seconds(now), "limit": limit})

    async def rewind(self, now: Time) -> Receipt:
        """Set the clock of `max_age` back, and evict the points whose times are later.

        Args:
            now: Seconds or a datetime. One that is ahead of the clock changes nothing. Under
                `--clock wall`, the clock goes back no further than the server's own time.

        Returns:
            A `Receipt`, whose `evicted` has their ids.

        Raises:
            InvalidPoint: `now` is not a finite time.
            ValueError: The server has no `--max-age`.
        """
        return await self._update({"op": "rewind", "now": seconds(now)})

    async def reconfigure(self, **options: Any) -> Receipt:
        """Change the server's options, for all its clients and in its state folder.

        The points are kept and, as far as possible, the centers. Other updates wait meanwhile.

        Args:
            **options: Any of `k`, `fixed`, `outliers`, `window`, `max_age`, `max_jump`,
                `max_evictions`, `work_budget` and `time_budget`. None clears one. Only an empty
                engine can change `dimension`, or gain `max_age`.

        Returns:
            A `Receipt` with the change of centers, and the points that narrower windows evicted.

        Raises:
            DuplicateId: A fixed center has a live point's id.
            InvalidPoint: A fixed center's point cannot be used.
            TypeError, ValueError: An option is wrong, cannot be changed, or contradicts
                `--clock wall`.
        """
        return await self._update({"op": "reconfigure", **option_fields(options)})

    async def optimize(
        self, effort: int | None = None, *, progress: ProgressOption = None
    ) -> Receipt:
        """Search for centers with a smaller radius. Other clients' updates wait meanwhile.

        Args:
            effort: The search's work is at most in proportion to this. The default is 20.
            progress: True for a bar, or a function of `(done, total)`. A server tells of nothing
                between the start and the end.

        Returns:
            A `Receipt` with the change of centers. All of them may change.
        """
        effort = None if effort is None else checks.whole("effort", effort, 0)
        with ProgressReport(progress, "optimize") as shown:
            shown.report(0)
            return await self._update({"op": "optimize", "effort": effort})

    async def ping(self) -> None:
        """Return once the server has answered. It does so even during others' long requests."""
        await self._request({"op": "ping"})

    async def solution(self) -> Solution:
        """Return a `Solution`: the centers and both bounds, with no pass over the data."""
        return decoding.solution(await self._request({"op": "solution"}))

    async def assign(self, points: Points) -> Assignment:
        """Find the nearest center of each of the given points, without inserting them.

        Args:
            points: An array, a frame, or a sequence or iterator of points, even for one point.

        Returns:
            An `Assignment`. While there is no center, labels are −1 and distances infinite.

        Raises:
            InvalidPoint: A point cannot be used.
            TypeError: `points` is not a sequence.
        """
        fields = encoding.point_fields(points)
        return decoding.assignment(await self._request({"op": "assign", **fields}))

    async def assign_ids(self, ids: Ids) -> Assignment:
        """Find the nearest center of each of the live points that have these ids.

        Raises:
            UnknownId: An id is not live.
        """
        reply = await self._request({"op": "assign_ids", "ids": encoding.id_values(ids)})
        return decoding.assignment(reply)

    async def points_of(self, ids: Ids) -> NDArray[np.float64]:
        """Return an array with a row for each of the live points that have these ids.

        Raises:
            UnknownId: An id is not live.
        """
        reply = await self._request({"op": "points_of", "ids": encoding.id_values(ids)})
        return decoding.points_of(reply)

    async def clusters(self) -> Clusters:
        """Return every live point's center, and every center's members, by a pass over the data."""
        return decoding.clusters(await self._request({"op": "clusters"}))

    async def items(self) -> tuple[tuple[Hashable, ...], NDArray[np.float64]]:
        """Return the live ids, oldest first, and an array with a row for each one's point."""
        reply = await self._request({"op": "items"})
        return decoding.ids(reply["ids"]), decoding.rows(reply["points"])

    async def audit(self) -> float:
        """Return the exact radius, leaving out any outliers. Updates wait for its pass."""
        return float((await self._request({"op": "audit"}))["radius"])

    async def certify(
        self, seconds: Duration = CERTIFY_SECONDS, *, progress: ProgressOption = None
    ) -> Certificate:
        """Return a `Certificate` of how near the radius is to the best possible.

        The server proves one at a time, and other clients' updates go on meanwhile.

        Args:
            seconds: The most time for the proof, once it has its turn.
            progress: As for `optimize`.
        """
        fields = {"op": "certify", "seconds": duration("seconds", seconds)}
        with ProgressReport(progress, "certify") as shown:
            shown.report(0)
            reply = await self._request(fields)
        if not (reply["solver"] or self._has_warned_of_solver):
            self._has_warned_of_solver = True
            warnings.warn(NO_SOLVER, stacklevel=2)
        return Certificate(float(reply["radius"]), float(reply["lower_bound"]), reply["update"])

    async def coreset(self) -> Coreset:
        """Return a `Coreset`: the summary, with weights that sum to the number of live points."""
        return decoding.coreset(await self._request({"op": "coreset"}))

    async def stats(self) -> Stats:
        """Return `Stats`: gauges, and counters and latencies since the server started."""
        return decoding.stats(await self._request({"op": "stats"}))

    def changes(self) -> AsyncIterator[Change]:
        """Follow the centers.

        Returns:
            An async iterator of `Change` records. The first adds all present centers, and the
            changes that a slow reader missed are merged. It ends with the `async with` block.

        Raises:
            ConnectionLost: From the iterator, if the server goes away.
        """
        return RemoteChanges(self._connection)

    async def create(self, collection: str, k: int, **options: Any) -> None:
        """Make a named collection on the server. To use it, give `connect` its name.

        Args:
            collection: 1 to 64 characters of a-z, 0-9, _ and -.
            k: How many centers.
            **options: Those of `open_engine`, but for `tuning`, `restore` and `state`.

        Raises:
            ServerError: It exists already, or the server has its limit of collections.
            TypeError, ValueError: The name or an option cannot be used.
        """
        clock = {"clock": options.pop("clock", None)}
        fields = option_fields(without_none(options) | {"k": k})
        await self._request({"op": "create", "collection": collection, **fields, **clock})

    async def drop(self, collection: str) -> None:
        """Remove a named collection and all its points, for good. Its backups stay.

        Raises:
            ServerError: There is none of that name.
        """
        await self._request({"op": "drop", "collection": collection})

    async def collections(self) -> dict[str, dict[str, Any]]:
        """Return each named collection's options and its number of `points`, by its name."""
        listed = (await self._request({"op": "collections"}))["collections"]
        return {one.pop("name"): one for one in listed}

    async def backup(self) -> str:
        """Have the server save this engine under `backups/` in its state folder, and name the file.

        Raises:
            ValueError: The server has no `--state`.
            StorageError: Its disk did not take the file.
        """
        return str((await self._request({"op": "backup"}))["name"])

    async def _update(self, fields: encoding.Fields) -> Receipt:
        return decoding.receipt(await self._request(fields | {"receipt": True}))

    async def _request(self, fields: encoding.Fields) -> decoding.Reply:
        if self._server_takes_columns:
            try:
                return await self._connection.request(self._connection.line_of(fields))
            except BadRequest as error:
                # Release 0.1 refuses the field and changes nothing, so the request can be resent.
                if "has no field 'columns'" not in str(error):
                    raise
            warnings.warn(
                "the server is of release 0.1, which takes coordinates by position and ignores "
                "their names; check their order, or upgrade the server",
                stacklevel=3 if fields["op"] == "assign" else 4,
            )
            self._server_takes_columns = False
        line = self._connection.line_of(encoding.without_columns(fields))
        return await self._connection.request(line)


async def metric_of(engine: RemoteEngine) -> str | None:
    """The name of the server's metric, for `kcactors.plot`. Release 0.1 does not give it."""
    name: str | None = (await engine._request({"op": "stats"})).get("metric")
    return name
