"""`KCenter`: the driver that needs no event loop."""

import contextlib
import copy
import itertools
import warnings
from collections.abc import Hashable, Iterable, Iterator
from time import perf_counter
from typing import Any, Self, TypeVar, Unpack

import attrs

from kcactors.options import FixedOptions, Keywords, check_options
from kcactors.records import Assignment, Coreset, Receipt, Solution, Stats, Time, Update, Work
from kcactors.runtime import queries, saving
from kcactors.runtime.locking import CallLock
from kcactors.runtime.messages import Dismiss, Hire, Message, Operation, Request
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage.files import PathLike, read_file, write_file
from kcactors.storage.layout import Snapshot

T = TypeVar("T")


class KCenter(FixedOptions):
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
        self._turn = CallLock(self._scheduler)

    def __len__(self) -> int:
        return self._scheduler.size

    def __contains__(self, id: object) -> bool:
        return id in self._scheduler

    def insert(self, id: Hashable, point: Any, time: Time | None = None) -> Receipt:
        """Add a point under an id that is not live."""
        return self._update(self._scheduler.insert(id, point, time, False))

    def upsert(self, id: Hashable, point: Any, time: Time | None = None) -> Receipt:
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

    def expire(self, now: Time, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict up to `limit` points that are too old."""
        return self._update(self._scheduler.expire(now, limit))

    def rewind(self, now: Time) -> Receipt:
        """Set the clock of `max_age` back to `now`, and evict the points whose times are later."""
        return self._update(self._scheduler.rewind(now))

    def bootstrap(self, ids: Any, points: Any, centers: Any = None, times: Any = None) -> Receipt:
        """Fill an empty engine at once, outside the budget, starting from `centers` if given."""
        receipt = self._call(self._scheduler.bootstrap(ids, points, centers, times))
        self._warn(stacklevel=3)
        return receipt

    def optimize(self, effort: int | None = None) -> Receipt:
        """Search for better centers, outside the budget and the cap on swaps."""
        return self._call(self._scheduler.optimize(effort))

    def solution(self) -> Solution:
        """The centers and both bounds, with no pass over the data."""
        return self._call(queries.solution(self._scheduler))

    def assign(self, points: Any) -> Assignment:
        """The nearest center of each of the given points."""
        assignment = self._call(queries.assign(self._scheduler, points))
        self._warn(stacklevel=3)
        return assignment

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
        if scheduler.warnings.pending:
            self._warn(stacklevel=4)
        return result

    def _warn(self, stacklevel: int) -> None:
        for warning in self._scheduler.warnings.take():
            warnings.warn(warning, stacklevel=stacklevel)

    def _call(self, operation: Operation[T], even_if_broken: bool = False) -> T:
        turn = self._turn
        with turn.lock:
            turn.check_not_busy()
            if self._scheduler.failure is not None and not even_if_broken:
                raise self._scheduler.breakage()
            try:
                turn.is_busy = True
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
                turn.is_busy = False

    def _serve(self, request: Request) -> Any:
        """Anything but a single message."""
        if isinstance(request, list):
            return [one.action(self._machines[one.to], *one.arguments) for one in request]
        if isinstance(request, Hire):
            self._machines[request.address] = request.machine
        elif isinstance(request, Dismiss):
            del self._machines[request.address]
        return None

    def __copy__(self) -> Self:
        """An independent engine that shares the ids, the metric and any objects that are points."""
        twin = object.__new__(type(self))
        twin._adopt(self.__getstate__())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        with self._between_calls():
            twin._adopt(copy.deepcopy(self._state(), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # A pickler reads the state after this returns, when other threads may be updating.
        with self._between_calls():
            return _with_own_memory(self._state())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays may be read-only, or lie in a file or in the sender's buffers.
        self._adopt(_with_own_memory(state))

    @contextlib.contextmanager
    def _between_calls(self) -> Iterator[None]:
        with self._turn.lock:
            self._turn.check_not_busy()
            if self._scheduler.failure is not None:
                raise self._scheduler.breakage()
            yield

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_turn"}

    def _adopt(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._turn = CallLock(self._scheduler)


def _with_own_memory(state: dict[str, Any]) -> dict[str, Any]:
    """Copy all that a `KCenter` writes to, and nothing that is its user's."""
    scheduler: Scheduler = state["_scheduler"]
    population = scheduler.population
    shared = itertools.chain([scheduler.options.metric], population.ids, population.space.objects)
    own = {name: state[name] for name in ("_scheduler", "_machines")}
    return state | copy.deepcopy(own, {id(value): value for value in shared})
