"""`KCenter`: the driver that needs no event loop."""

import threading
import warnings
from collections.abc import Hashable, Iterable
from time import perf_counter
from typing import Any, Self, TypeVar, Unpack

import attrs

from kcactors.options import Keywords, check_options
from kcactors.records import Assignment, Coreset, Receipt, Solution, Stats, Update, Work
from kcactors.runtime import queries, saving
from kcactors.runtime.messages import Dismiss, Hire, Message, Operation, Request
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage.files import PathLike, read_file, write_file
from kcactors.storage.layout import Snapshot

T = TypeVar("T")


class KCenter:
    """Keeps k centers over points that come and go. docs/reference.md lists the options.

    >>> model = KCenter(k=2, seed=0)
    >>> model.insert_many(["a", "b", "c"], [(0, 0), (0, 1), (10, 0)]).updates
    3
    >>> model.audit()
    1.0
    >>> model.delete("c").removed
    ('c',)
    """

    def __init__(self, k: int, **options: Unpack[Keywords]) -> None:
        self._scheduler = Scheduler(check_options(k, **options))
        self._machines: dict[int, Any] = {}
        self._lock, self._is_busy = threading.RLock(), False

    def __len__(self) -> int:
        return self._scheduler.size

    def __contains__(self, id: object) -> bool:
        return id in self._scheduler

    def insert(self, id: Hashable, point: Any, time: float | None = None) -> Receipt:
        """Add a point under an id that is not live."""
        return self._update(self._scheduler.insert(id, point, time, False))

    def upsert(self, id: Hashable, point: Any, time: float | None = None) -> Receipt:
        """Delete the id if it is live, and then insert the point."""
        return self._update(self._scheduler.insert(id, point, time, True))

    def delete(self, id: Hashable, missing_ok: bool = False) -> Receipt:
        """Remove a live point."""
        return self._update(self._scheduler.delete(id, missing_ok))

    def insert_many(self, ids: Any, points: Any, times: Any = None) -> Receipt:
        """Insert all the points, or none."""
        return self._update(self._scheduler.insert_many(ids, points, times))

    def delete_many(self, ids: Any, missing_ok: bool = False) -> Receipt:
        """Delete all the ids, or none."""
        return self._update(self._scheduler.delete_many(ids, missing_ok))

    def apply(self, updates: Iterable[Update]) -> Receipt:
        """Apply `Insert`, `Upsert` and `Delete` records in order: all of them, or none."""
        return self._update(self._scheduler.apply(updates))

    def expire(self, now: float, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict up to `limit` points that are too old."""
        return self._update(self._scheduler.expire(now, limit))

    def bootstrap(self, ids: Any, points: Any, centers: Any = None, times: Any = None) -> Receipt:
        """Fill an empty engine at once, outside the budget, starting from `centers` if given."""
        return self._call(self._scheduler.bootstrap(ids, points, centers, times))

    def optimize(self, effort: int | None = None) -> Receipt:
        """Search for better centers, outside the budget and the cap on swaps."""
        return self._call(self._scheduler.optimize(effort))

    def solution(self) -> Solution:
        """The centers and both bounds, with no pass over the data."""
        return self._call(queries.solution(self._scheduler))

    def assign(self, points: Any) -> Assignment:
        """The nearest center of each of the given points."""
        return self._call(queries.assign(self._scheduler, points))

    def items(self) -> tuple[tuple[Hashable, ...], Any]:
        """The live ids and their points, oldest first. It works even on a broken engine."""
        return self._call(queries.items(self._scheduler), even_if_broken=True)

    def audit(self) -> float:
        """The exact radius, by a pass over the data."""
        return self._call(queries.audit(self._scheduler))

    def coreset(self) -> Coreset:
        """The summary, with weights that sum to the number of live points."""
        return self._call(queries.coreset(self._scheduler))

    def stats(self) -> Stats:
        """Counters, gauges and latency quantiles."""
        return self._call(queries.stats(self._scheduler))

    def work_done(self) -> Work:
        """Each actor's work so far. It is cheap enough to read after every update."""
        return self._scheduler.work_done()

    def save(self, path: PathLike) -> None:
        """Write the options, the live points and the centers to one file, atomically."""
        write_file(path, self._call(saving.snapshot(self._scheduler)))

    @classmethod
    def load(cls, path: PathLike, **options: Unpack[Keywords]) -> Self:
        """Go on from a saved file. A user's `metric` must be given again; budgets may be."""
        return cls._from_snapshot(read_file(path, options))

    @classmethod
    def _from_snapshot(cls, snapshot: Snapshot) -> Self:
        model = cls(**attrs.asdict(snapshot.options, recurse=False))
        model._call(saving.restore(model._scheduler, snapshot))
        return model

    def _update(self, operation: Operation[T]) -> T:
        started = perf_counter()
        result = self._call(operation)
        scheduler = self._scheduler
        scheduler.time_call(started)
        if scheduler.warning is not None:
            warning, scheduler.warning = scheduler.warning, None
            warnings.warn(warning, stacklevel=3)
        return result

    def _call(self, operation: Operation[T], even_if_broken: bool = False) -> T:
        with self._lock:
            if self._is_busy:
                raise RuntimeError("a KCenter was called from within one of its own calls")
            if self._scheduler.failure is not None and not even_if_broken:
                raise self._scheduler.breakage()
            try:
                self._is_busy = True
                machines = self._machines
                reply: Any = None
                while True:
                    try:
                        request = operation.send(reply)
                    except StopIteration as end:
                        result: T = end.value
                        return result
                    reply = request if type(request) is Message else self._serve(request)
                    while type(reply) is Message:
                        reply = reply.action(machines[reply.to], *reply.arguments)
            except BaseException as error:
                operation.close()
                explained = self._scheduler.explain(error)
                if explained is error:
                    raise
                raise explained from explained.__cause__
            finally:
                self._is_busy = False

    def _serve(self, request: Request) -> Any:
        """Anything but a single message."""
        if isinstance(request, list):
            return [one.action(self._machines[one.to], *one.arguments) for one in request]
        if isinstance(request, Hire):
            self._machines[request.address] = request.machine
        elif isinstance(request, Dismiss):
            del self._machines[request.address]
        return None

    def __getstate__(self) -> tuple[Scheduler, dict[int, Any]]:
        return self._scheduler, self._machines

    def __setstate__(self, state: tuple[Scheduler, dict[int, Any]]) -> None:
        self._scheduler, self._machines = state
        self._lock, self._is_busy = threading.RLock(), False
