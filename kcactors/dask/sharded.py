"""`ShardedKCenter`: one interface for blocking and for asynchronous Dask clients."""

import asyncio
import os
import warnings
from collections.abc import Awaitable, Callable, Generator, Mapping
from typing import TYPE_CHECKING, Any, Self

from distributed import Client

from kcactors.annotations import Ids, Points
from kcactors.dask.cluster import Cluster
from kcactors.dask.messages import EngineOptions
from kcactors.dask.session import Session, SessionSettings
from kcactors.errors import EngineClosed, brief
from kcactors.inputs import checks
from kcactors.inputs.times import Duration, duration
from kcactors.options import MAX_K, FixedOptions, Keywords, MetricOption, check_options
from kcactors.runtime.inner import KCenter

MAX_SHARDS = 1 << 16
_OWN_OPTIONS = ("shards", "shard_k", "state", "timeout")
_REMEDIES = {
    "insert": "call insert_many",
    "upsert": "call upsert_many",
    "delete": "call delete_many",
    "apply": "call upsert_many and delete_many",
    "bootstrap": "call insert_many",
    "centers": "call solution",
    "assign_ids": "call assign with the points",
    "clusters": "call assign with the points",
    "reconfigure": "make a new engine with those options, and insert the points",
    "save": "give the engine a state folder",
    "load": "give the engine a state folder",
    "changes": "read each batch's receipt",
}


class ShardedKCenter(FixedOptions):
    """Keeps k centers over points that are spread across the workers of a Dask cluster.

    Each shard is a full engine on a worker, and an engine in this process chooses the k centers
    from their summaries. Like the client's own methods, these return their result under a
    blocking client, and an awaitable of it under an asynchronous one. Calls are served one at a
    time, in order, and one that has begun runs to its end even if its caller is cancelled.

    A state folder records `k`, `shards`, `shard_k`, `metric`, `dimension`, `fixed` and `seed`; only
    `k` and `metric` need be given again. The coordinator is not stored, so a reopened engine
    chooses its centers afresh. Shards do not move when workers join; reopen the engine to spread
    them.

    Under `cluster.adapt()`, the workers that hold shards stay. While calls are being made, the
    engine holds off Dask's `idle-timeout`. One that is open but unused does not, and without
    `state` its points go with the cluster. A new shard passes over a worker that is paused,
    retiring, busy for half of `timeout`, or silent for five minutes more, as it may be compiling.

    Args:
        client: A `distributed.Client`. Every worker must have kcactors installed.
        k: The number of centers, from 1 to 10,000.
        shards: The number of shards. By default there is one for each worker.
        metric: A metric's name, or a function of two points, as for `KCenter`.
        seed: Makes a run repeatable. Keep it from whoever chooses the updates.
        state: A folder that every worker reaches under this path. The points are stored there, so
            they survive the loss of a worker, and a later engine goes on from them.
        shard_k: Have each shard keep so many centers, at least `k`, and forward only those. That
            spares this process, and slows the workers.
        fixed: A mapping of ids to points that are centers already, as for `KCenter`.
        dimension: The coordinates in each point. By default the first batch decides.
        timeout: How long to wait for a worker to take a shard or to accept a connection, or for a
            lost shard's folder, in seconds or as a `timedelta`. A worker that answers nothing for
            this long, and for 5 s at least, is taken to be frozen. It does not limit a call's work.
        unsupported: The other options of `KCenter`, such as `window`, are refused unless None.

    Raises:
        TypeError, ValueError: An option is bad, or is not supported on shards.
        OptionMismatch: An option contradicts the state folder.
        StorageError: The state folder is damaged, in use or out of reach.
        TimeoutError, ShardLost: No worker took a task within `timeout`.

    Under an asynchronous client, only bad options raise at once; the rest wait for the `await`.
    Any later call may raise `ShardLost` if a shard cannot be restored, `EngineClosed` if the
    engine or its cluster has closed, and `MetricError` if a user's metric has failed on live
    points.

    Example:
        with Client(n_workers=2) as client, ShardedKCenter(client, k=2) as model:
            model.insert_many(["a", "b", "c"], [(0, 0), (0, 1), (10, 0)])
            model.audit()  # 1.0
            model.delete_many(["c"]).removed  # ("c",)
    """

    def __init__(
        self,
        client: Client,
        k: int,
        shards: int | None = None,
        *,
        metric: MetricOption = "euclidean",
        seed: int | None = None,
        state: str | os.PathLike[str] | None = None,
        shard_k: int | None = None,
        fixed: Mapping[Any, Any] | None = None,
        dimension: int | None = None,
        timeout: Duration = 60.0,
        **unsupported: None,
    ) -> None:
        _refuse_unsupported(unsupported)
        if not isinstance(client, Client):
            raise TypeError(f"client={brief(client)} is not a Dask client; give Client(cluster)")
        if state is not None and not (isinstance(state, str | os.PathLike) and os.fspath(state)):
            raise TypeError(f"state={brief(state)} is not a path; give a folder, or None")
        options = check_options(k, metric=metric, seed=seed, dimension=dimension, fixed=fixed)
        k = options.k
        self._settings = SessionSettings(
            k=k,
            shards=None if shards is None else checks.whole("shards", shards, 1, MAX_SHARDS),
            shard_k=None if shard_k is None else checks.whole("shard_k", shard_k, k, MAX_K),
            seed=None if seed is None else options.seed,
            # Each worker has a working directory of its own.
            state=None if state is None else os.path.abspath(state),
            # An empty mapping, unlike None, contradicts a folder that has fixed centers.
            engine=EngineOptions(options.metric, options.dimension, options.fixed or fixed),
        )
        self._cluster = Cluster(client, duration("timeout", timeout))
        self._client: Any = client
        self._session: Session | None = None
        self._call_lock, self._is_closed = asyncio.Lock(), False
        self._is_blocking = not client.asynchronous
        if self._is_blocking:
            self._call(self._started)

    if not TYPE_CHECKING:  # A type checker would take this to allow any attribute.

        def __setattr__(self, name: str, value: object) -> None:
            if name in _OWN_OPTIONS and type(self) is ShardedKCenter:
                raise AttributeError(
                    f"{name} cannot be set to {brief(value)} by assignment; "
                    f"make a new engine with that {name}"
                )
            super().__setattr__(name, value)

        def __getattr__(self, name: str) -> Any:
            problem = f"{type(self).__name__!r} object has no attribute {name!r}"
            if name in _REMEDIES or (not name.startswith("_") and hasattr(KCenter, name)):
                remedy = _REMEDIES.get(name, "use one KCenter")
                problem = f"{name}() is not supported on shards; {remedy}"
            raise AttributeError(problem)

    def __repr__(self) -> str:
        """It asks no shard, so it has bounds only if `solution` was called since the last batch."""
        metric, session = self._settings.engine.metric, self._session
        name = getattr(metric, "__name__", None) or brief(metric)
        parts = [f"k={self._settings.k}", f"metric={name}"]
        if self._is_closed or session is None:
            parts.append("closed" if self._is_closed else "not started")
        else:
            parts += [f"shards={session.coordinator.shards}", f"points={session.coordinator.size}"]
            if (last := session.last_solution) is not None:
                parts.append(f"lower_bound={last.lower_bound:.4g}")
                parts.append(f"upper_bound={last.upper_bound:.4g}")
        return f"<{type(self).__name__} {' '.join(parts)}>"

    def __len__(self) -> int:
        """The number of live points as of the last completed call. It is never awaited.

        Raises:
            ShardLost: A shard's points were lost.
            RuntimeError: The engine has a state folder, and has not been awaited yet.
        """
        if self._session is None and self._settings.state is not None:
            raise RuntimeError("the state folder has not been read yet; await the engine first")
        return 0 if self._session is None else self._session.size()

    def insert_many(self, ids: Ids, points: Points) -> Any:
        """Insert all the points, or none.

        Args:
            ids: Ids that are not live. Each is a number, a string, bytes, a UUID, a date, an enum
                or None, or a tuple or frozenset of these. An integer array is quickest.
            points: A point for each id, as a sequence, an array or a data frame. A frame's columns
                are matched by name to those of the first frame.

        Returns:
            A `Receipt`, whose `added` and `removed` are the net change since the last receipt.

        Raises:
            DuplicateId: An id is live, or comes twice.
            InvalidPoint: A point does not fit the metric or the dimension.
            TypeError, ValueError: An id is missing or of another type, or the lengths differ.
            NotStorable, StorageError: The state folder could not take the batch.
            BatchUnfinished: The batch is stored but not yet applied everywhere. Do not send it
                again. Each error above means that nothing changed.

        Example:
            model.insert_many(range(3), [(0, 0), (0, 1), (10, 0)]).updates  # 3
        """
        return self._call(Session.insert_many, ids, points, False)

    def upsert_many(self, ids: Ids, points: Points) -> Any:
        """Insert the points, or move those whose ids are live: all of them in order, or none.

        A center that moves stays a center, by the same rule as in one engine.

        Args:
            ids: Ids of the types that `insert_many` takes. They may be live, or come twice.
            points: A point for each id, as for `insert_many`.

        Returns:
            A `Receipt`, in which a move is two `updates`. A center that moved is in both `added`
            and `removed`, and one that reported the same place is in neither.

        Raises:
            InvalidPoint, TypeError, ValueError: As for `insert_many`.
            NotStorable, StorageError, BatchUnfinished: As for `insert_many`.
        """
        return self._call(Session.insert_many, ids, points, True)

    def delete_many(self, ids: Ids, missing_ok: bool = False) -> Any:
        """Delete all the ids, or none.

        Args:
            ids: The ids of live points.
            missing_ok: Whether to ignore the ids that are not live.

        Returns:
            A `Receipt`, whose `updates` counts the points that were deleted.

        Raises:
            UnknownId: An id is not live, and `missing_ok` is false.
            TypeError, ValueError: An id is missing, or of a type that `insert_many` refuses.
            NotStorable, StorageError, BatchUnfinished: As for `insert_many`.
        """
        return self._call(Session.delete_many, ids, missing_ok)

    def solution(self) -> Any:
        """Find the centers and both bounds. Every shard is asked, and reads only its summary.

        Returns:
            A `Solution`, in which `lower_bound` <= the optimum <= `audit()` <= `upper_bound`.

        Raises:
            ShardLost: A shard could not be restored. No answer leaves a shard out.
        """
        return self._call(Session.solution)

    def audit(self) -> Any:
        """Measure the exact radius, by a pass over the data on every shard.

        Returns:
            The distance of the farthest live point from its nearest center, or 0.0 with no points.

        Raises:
            ShardLost: A shard could not be restored. No answer leaves a shard out.
        """
        return self._call(Session.audit)

    def assign(self, points: Points) -> Any:
        """Find the nearest center of each of the given points, in this process.

        Args:
            points: Points as for `insert_many`. They need not be live.

        Returns:
            An `Assignment`. With no centers, each label is -1 and each distance infinite.

        Raises:
            InvalidPoint: A point does not fit the metric or the dimension.

        Example:
            nearest = model.assign([(9, 0)])
            nearest.ids[nearest.labels[0]], nearest.distances[0]
        """
        return self._call(Session.assign, points)

    def close(self) -> Any:
        """Free the shards and unlock the state folder, as the end of a `with` block does.

        Without `state` the points are gone. Closing again does nothing, and any other call then
        raises `EngineClosed`.
        """
        if self._is_client_closed() and self._is_blocking:
            return None  # Its event loop has stopped, and Dask has freed the shards.
        return self._client.sync(self._serialized, self._close)

    def __enter__(self) -> Self:
        if not self._is_blocking:
            raise TypeError("the Dask client is asynchronous; write `async with`")
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        if self._is_blocking:
            raise TypeError("the Dask client blocks; drop the await, or pass asynchronous=True")
        await self._call(self._started)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _call(self, method: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        async def serve() -> tuple[Any, list[Warning]]:
            if self._is_closed:
                raise EngineClosed("the sharded engine is closed; make a new one")
            await self._cluster.require_scheduler()
            with self._cluster.in_use():
                if self._session is None:
                    self._session = await Session.start(self._cluster, self._settings)
                result = await method(self._session, *arguments)
            return result, self._session.take_warnings()

        async def awaited() -> Any:
            return _issue_warnings(await self._serialized(serve), stacklevel=3)

        if self._is_client_closed():
            raise EngineClosed(
                "the Dask client is closed, by a call or with its cluster, as after an "
                "idle-timeout; make a new one, and a new engine"
            )
        if self._client.asynchronous:
            return awaited()
        return _issue_warnings(self._client.sync(self._serialized, serve), stacklevel=4)

    async def _serialized(self, work: Callable[[], Awaitable[Any]]) -> Any:
        """Wait for earlier calls, then run `work` to its end, even if the caller is cancelled."""
        await self._call_lock.acquire()
        self._running = asyncio.ensure_future(work())  # The loop holds a task only weakly.
        self._running.add_done_callback(lambda _: self._call_lock.release())
        return await asyncio.shield(self._running)

    def _is_client_closed(self) -> bool:
        return self._client.status in ("closing", "closed")

    @staticmethod
    async def _started(session: Session) -> None:
        """Do nothing. Passing this to `_call` starts the session."""

    async def _close(self) -> None:
        self._is_closed = True
        if self._session is not None and not self._is_client_closed():
            await self._session.pool.close()


def _refuse_unsupported(options: dict[str, Any]) -> None:
    """Refuse the options of one engine that shards cannot honour. None is as good as absent."""
    for name, value in options.items():
        if name not in Keywords.__annotations__:
            raise TypeError(f"ShardedKCenter has no option {name!r}; see help(ShardedKCenter)")
        if value is not None:
            raise TypeError(
                f"{name}={brief(value)} is not supported on shards, which have no "
                "outliers, windows, budgets, dtype or tuning; leave it out, or use one KCenter"
            )


def _issue_warnings(outcome: tuple[Any, list[Warning]], stacklevel: int) -> Any:
    """Warn in the caller's thread after the call is over, since a filter may raise the warning."""
    result, pending = outcome
    for warning in pending:
        warnings.warn(warning, stacklevel=stacklevel)
    return result
