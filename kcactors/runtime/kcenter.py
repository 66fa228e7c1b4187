"""`KCenter`: the engine for code that has no event loop."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from time import perf_counter
from typing import Any, Self, TypeVar, Unpack

import attrs
from numpy.typing import DTypeLike

from kcactors.annotations import Ids, Point, PointRows, Points, Time, Times
from kcactors.inputs.pending_warnings import issue
from kcactors.inputs.progress import ProgressOption, ProgressReport
from kcactors.inputs.proposals import (
    DELETE,
    DELETE_IF_LIVE,
    INSERT,
    UPSERT,
    Bootstrap,
    Deletions,
    Expiry,
    Insertions,
    Optimization,
    Proposal,
    Reconfiguration,
    Rewind,
    Single,
    of_updates,
)
from kcactors.inputs.skipping import OnError
from kcactors.inputs.times import Duration
from kcactors.names import CERTIFY_SECONDS
from kcactors.options import FixedOptions, Keywords, MetricOption, check_options
from kcactors.records import (
    Assignment,
    Certificate,
    Clusters,
    Coreset,
    Receipt,
    Solution,
    Stats,
    Update,
    Work,
)
from kcactors.runtime import passes, queries, saving
from kcactors.runtime.assignment import Centers
from kcactors.runtime.certifying import Certifier
from kcactors.runtime.drivers.copying import Copyable
from kcactors.runtime.drivers.direct import DirectDriver
from kcactors.runtime.drivers.interrupts import whole_or_not_at_all
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage import SavedState
from kcactors.storage.files import PathLike, read_file, write_file
from kcactors.tuning import Tuning

T = TypeVar("T")


class KCenter(FixedOptions, Copyable):
    """Keeps k well-spread centers over points that come and go.

    The centers are live points, chosen so that the *radius*, the greatest distance from a point to
    its nearest center, is small. Each insertion or deletion is one *update*. An update does a
    bounded amount of work and changes at most three centers. A call that raises an error about its
    input has changed nothing. Threads may share an engine, and take turns.

    Args:
        k: How many centers, up to 10,000.
        metric: "euclidean", "manhattan", "chebyshev", "cosine" (the angle in radians),
            "haversine" (latitude and longitude in degrees, distances in km), or "jaccard" or
            "hamming" (on vectors of 0 and 1). Or a function of two points that is symmetric and
            obeys the triangle inequality; points may then be any objects. A numba function of
            arrays is called without Python.
        fixed: Centers that exist already, as a mapping of ids to points. They come on top of the
            k, serve points like any other, and never leave. They are not live points.
        outliers: How many live points may be left uncovered: a count, or a share below 0.5. The
            radius is then the distance within which all the others lie.
        window: Keep only this many of the newest points.
        max_age: Keep only points younger than this, in seconds or as a timedelta. Each insertion
            then needs a time, and the latest time so far is the *clock*.
        max_jump: Under `max_age`, refuse an insertion that is further than this ahead of the clock.
        max_evictions: Under `max_age`, the most points that one insertion expires.
        dimension: The number of coordinates. By default the first point settles it.
        seed: Makes the centers reproducible. Keep it secret if the input may be hostile.
        dtype: "float64" or "float32", in which coordinates are stored.
        work_budget: A ceiling on an update's work, in units of one distance. Work that does not
            fit is left to later updates. If an update has to pass it, a `BudgetWarning` says why.
        time_budget: The same in seconds, or as a timedelta. An async engine also gives the
            event loop back within about this time.
        tuning: Which of the paper's algorithms to run; see `Tuning`.

    Raises:
        TypeError, ValueError: An option is of the wrong type, or out of range.

    The limits are:

    - k, with any fixed centers, is at most 10,000, the dimension 65,536, and the live points about
      500 million. Memory is reused and not returned, so it follows the most points that were ever
      live.
    - A coordinate may be up to 1e150 under "euclidean", 1e290 under "manhattan" and "chebyshev",
      and 3.4e38 as float32. Points within 1e-150 of each other may count as one place.

    "l2", "l1", "cityblock" and "tanimoto" name metrics too. "haversine" has a sphere of radius
    6371.0088 km. "jaccard" puts two empty sets at distance 0, and "hamming" counts the bits that
    differ. Those two keep one bit for each, and give points back as uint8. An engine warns once of
    a longitude beyond ±360, and of a metric that is plainly not symmetric.

    Ctrl-C during a long call either changes nothing or lets it finish, and `len` tells which. A
    second one breaks the engine, and so can one inside a single `insert`, `upsert` or `delete`.

    A copy or a pickle goes on exactly as the original would. A pickle suits one release only, and
    may hold recently deleted points. A fork waits up to a second for other threads' calls; if one
    is still under way, the child's engine is broken.

    >>> model = KCenter(k=2, seed=0)
    >>> model.insert_many(["a", "b", "c"], [(0, 0), (0, 1), (10, 0)]).updates
    3
    >>> model.audit()
    1.0
    >>> model.delete("c").removed
    ('c',)
    >>> len(model), "a" in model
    (2, True)
    """

    def __init__(
        self,
        k: int,
        *,
        metric: MetricOption = "euclidean",
        fixed: Mapping[Any, Point] | None = None,
        outliers: int | float | None = None,
        window: int | None = None,
        max_age: Duration | None = None,
        max_jump: Duration | None = None,
        max_evictions: int | None = None,
        dimension: int | None = None,
        seed: int | None = None,
        dtype: DTypeLike = "float64",
        work_budget: int | None = None,
        time_budget: Duration | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        given = locals()
        options = check_options(k, **{name: given[name] for name in Keywords.__annotations__})
        self._scheduler = Scheduler(options)
        for _ in self._scheduler.set_up():
            pass
        self._driver = DirectDriver(self._scheduler, {})

    def __len__(self) -> int:
        """The number of live points, as of the last completed call."""
        return self._scheduler.committed.size

    def __contains__(self, id: object) -> bool:
        """Whether an id is live, as of the last completed call."""
        return self._scheduler.committed.contains(self._scheduler.live, id)

    def __repr__(self) -> str:
        try:
            solved = self._driver.run(queries.solution(self._scheduler))
        except RuntimeError:  # It is broken, or this is inside one of its own calls.
            solved = None
        return queries.describe(type(self).__name__, self._scheduler, solved)

    def insert(self, id: Hashable, point: Point, time: Time | None = None) -> Receipt:
        """Add a point.

        Args:
            id: Any hashable value that is not live.
            point: A flat sequence of real numbers, or any object under a metric of your own.
            time: Needed under `max_age`: seconds, or a datetime. One without a zone is UTC.

        Returns:
            A `Receipt`, which names any centers that changed and any points that a window evicted.

        Raises:
            DuplicateId: The id is live.
            InvalidPoint: The point or its time cannot be used.

        >>> KCenter(k=2).insert("van 7", (52.5, 13.4)).added
        ('van 7',)
        """
        return self._update(self._scheduler.update(INSERT, id, point, time))

    def upsert(self, id: Hashable, point: Point, time: Time | None = None) -> Receipt:
        """Add a point, or move it if its id is live. A move is a deletion and an insertion.

        A center that moves stays a center, unless that would let the radius grow by over 10%.
        Under `max_age`, a report that is older than the id's last is dropped, and counts as `late`.
        The arguments and the result are those of `insert`.

        Raises:
            InvalidPoint: The point or its time cannot be used.
        """
        return self._update(self._scheduler.update(UPSERT, id, point, time))

    def delete(self, id: Hashable, missing_ok: bool = False) -> Receipt:
        """Remove the point that has this id, and return a `Receipt`.

        Raises:
            UnknownId: The id is not live, and `missing_ok` is false.
        """
        kind = DELETE_IF_LIVE if missing_ok else DELETE
        return self._update(self._scheduler.update(kind, id, None, None))

    def insert_many(
        self, ids: Ids, points: Points, times: Times | None = None, *, errors: OnError = "raise"
    ) -> Receipt:
        """Insert all the points in order, or none. The centers are those that single calls give.

        Args:
            ids: A list, an array, a column or an iterator.
            points: A point for each id: a list, an array, a data frame or an iterator.
            times: Under `max_age`, a time for each id.
            errors: With "skip", bad rows are left out and listed in the receipt's `skipped`.

        Returns:
            One `Receipt`, with the net change of centers.

        Raises:
            DuplicateId: An id is live, or is given twice.
            InvalidPoint: A point or its time cannot be used. Its `index` and `id` say which.
            ValueError: The lengths differ.
        """
        return self._submit(Insertions(ids, points, times, False, errors))

    def upsert_many(
        self, ids: Ids, points: Points, times: Times | None = None, *, errors: OnError = "raise"
    ) -> Receipt:
        """Upsert all the points in order, or none.

        The arguments, the result and the errors are those of `insert_many`, but ids may be live.
        """
        return self._submit(Insertions(ids, points, times, True, errors))

    def delete_many(self, ids: Ids, missing_ok: bool = False) -> Receipt:
        """Delete all the ids in order, or none, and return one `Receipt`.

        Raises:
            UnknownId: An id is not live, and `missing_ok` is false.
        """
        return self._submit(Deletions(ids, missing_ok))

    def apply(self, updates: Iterable[Update]) -> Receipt:
        """Apply `Insert`, `Upsert` and `Delete` records in order, all or none.

        It returns one `Receipt`, and raises what `insert`, `upsert` and `delete` would.

        >>> from kcactors import Delete, Insert
        >>> KCenter(k=1).apply([Insert("a", [0]), Insert("b", [5]), Delete("a")]).added
        ('b',)
        """
        if type(proposal := of_updates(updates)) is Single:
            return self._update(self._scheduler.update(*proposal))
        return self._submit(proposal)

    def expire(self, now: Time, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict the points that are then too old.

        Args:
            now: The new clock, however far ahead. An earlier time leaves the clock as it is.
            limit: The most points to evict, earliest first. `stats().overdue` says if more wait.

        Returns:
            A `Receipt`, whose `evicted` has their ids.

        Raises:
            ValueError: The engine has no `max_age`, or `now` is not a time.

        >>> model = KCenter(k=1, max_age=60)
        >>> _ = model.insert_many(["old", "new"], [[0], [1]], times=[0, 50])
        >>> model.expire(100).evicted
        ('old',)
        """
        return self._submit(Expiry(now, limit))

    def rewind(self, now: Time) -> Receipt:
        """Set the clock of `max_age` back to `now`, as after a wrong time.

        Returns:
            A `Receipt`, whose `evicted` has the ids of the points whose times were later.

        Raises:
            ValueError: The engine has no `max_age`, or `now` is not a time.
        """
        return self._submit(Rewind(now))

    def bootstrap(
        self,
        ids: Ids,
        points: Points,
        centers: Ids | None = None,
        times: Times | None = None,
        *,
        progress: ProgressOption = None,
    ) -> Receipt:
        """Fill an empty engine at once, outside the budget, and search for good centers.

        Their radius is at most that of `select`'s picks. The other arguments, the result and the
        errors are those of `insert_many`.

        Args:
            centers: Up to k of the ids, to start from instead of searching.
            progress: As for `optimize`.

        Raises:
            NotEmpty: The engine has points.
            UnknownId: A center is not among the ids.
        """
        return self._submit_long(Bootstrap(ids, points, centers, times), progress, "bootstrap")

    def optimize(self, effort: int | None = None, *, progress: ProgressOption = None) -> Receipt:
        """Search for centers with a smaller radius, outside the budget. All of them may change.

        The radius never grows.

        Args:
            effort: The search's work is at most in proportion to this. The default, 20, takes
                a few seconds at most. Ctrl-C or cancellation ends it, with the best result so far.
            progress: True for a bar, or a function of `(done, total)`. If that raises, the search
                ends early, and the call raises the same once the engine is whole.

        Returns:
            A `Receipt` with the change of centers.
        """
        return self._submit_long(Optimization(effort), progress, "optimize")

    def reconfigure(self, **options: Any) -> Receipt:
        """Change options, keeping the points and, as far as possible, the centers.

        It is outside the budget. A change of `k`, `fixed` or `outliers` takes about as long as a
        `bootstrap` with given centers.

        A change of those three, or clearing `max_age`, needs the points' memory twice for a moment.
        Clearing `max_age` also clears the clock, `max_jump` and `max_evictions`. A narrower window
        evicts at once. A greater k adds the farthest points as centers, and a smaller k keeps those
        that are far apart.

        Args:
            **options: Any of `k`, `fixed`, `outliers`, `window`, `max_age`, `max_jump`,
                `max_evictions`, `work_budget` and `time_budget`. None clears one. Only an empty
                engine can change `dimension`, or gain `max_age`.

        Returns:
            A `Receipt` with the change of centers, and the points that narrower windows evicted.

        Raises:
            DuplicateId: A fixed center has a live point's id.
            TypeError, ValueError: An option is wrong, or cannot be changed.

        >>> model = KCenter(k=1)
        >>> _ = model.insert_many(["a", "b"], [[0], [9]])
        >>> model.reconfigure(k=2).added
        ('b',)
        """
        with whole_or_not_at_all(self._scheduler):
            return self._call(self._scheduler.submit(Reconfiguration(options)))

    def centers(self) -> Centers:
        """Return the centers as of the last completed call. It never waits, in any thread."""
        return queries.centers(self._scheduler)

    def solution(self) -> Solution:
        """Return the centers, with bounds on the radius. It makes no pass over the data."""
        return self._call(queries.solution(self._scheduler))

    def assign(self, points: Points) -> Assignment:
        """Find the nearest center of each of the points, which need not be live.

        Raises:
            InvalidPoint: A point cannot be used.

        >>> model = KCenter(k=2)
        >>> _ = model.insert_many(["west", "east"], [(0, 0), (10, 0)])
        >>> found = model.assign([(7, 0)])
        >>> found.ids[found.labels[0]], float(found.distances[0])
        ('east', 3.0)
        """
        return self._call(queries.assign(self._scheduler, points))

    def assign_ids(self, ids: Ids) -> Assignment:
        """Find the nearest center of each of the live points that have these ids.

        Raises:
            UnknownId: An id is not live.
        """
        return self._call(passes.assign_ids(self._scheduler, ids))

    def points_of(self, ids: Ids) -> PointRows:
        """Return the live points that have these ids, in the form that `items` gives them.

        Raises:
            UnknownId: An id is not live.
        """
        return self._call(passes.points_of(self._scheduler, ids))

    def clusters(self) -> Clusters:
        """Return every live point's center, and every center's members, by a pass over the data."""
        return self._call(passes.clusters(self._scheduler))

    def items(self) -> tuple[tuple[Hashable, ...], PointRows]:
        """Return the live ids and their points, oldest first. It works even on a broken engine."""
        return self._driver.run(passes.items(self._scheduler), even_if_broken=True)

    def audit(self) -> float:
        """Return the exact radius, leaving out any outliers, by a pass over the data."""
        return self._call(passes.audit(self._scheduler))

    def certify(
        self, seconds: Duration = CERTIFY_SECONDS, *, progress: ProgressOption = None
    ) -> Certificate:
        """Prove how near the radius is to the best possible, on a copy of the points.

        Without the `certify` extra, the bound is about half the optimum, and a warning says so.

        An async engine proves in a thread, where a metric of your own is called too.

        Args:
            seconds: The most time to take. The exact radius and the copy are finished in any case.
            progress: True for a bar, or a function of `(done, total)`.

        Returns:
            A `Certificate`, with the exact radius and the best lower bound that was proved.
        """
        certifier = Certifier(seconds)
        with ProgressReport(progress, "certify") as shown:
            self._call(certifier.read(self._scheduler))
            while certifier.report_to(shown) and certifier.go_on():
                pass
        return certifier.result()

    def coreset(self) -> Coreset:
        """Return a small weighted sample near which every live point lies."""
        return self._call(queries.coreset(self._scheduler))

    def stats(self) -> Stats:
        """Return counters, gauges and latency quantiles."""
        return self._call(queries.stats(self._scheduler))

    def work_done(self) -> Work:
        """Return each actor's work so far. It is cheap enough to read after every update."""
        return self._scheduler.ledger.totals()

    def save(self, path: PathLike) -> None:
        """Write the options, the live points and the centers to one file, atomically.

        Raises:
            NotStorable: An id, or a point of your own metric, is of a type that cannot be saved.
            StorageError, OSError: The file cannot be written. An older one is left as it was.
        """
        write_file(path, self._call(saving.read_state(self._scheduler)))

    @classmethod
    def load(cls, path: PathLike, **options: Unpack[Keywords]) -> Self:
        """Return an engine that goes on from a saved file, with the same points and centers.

        The saved centers are kept, unless the radius is five times the distance between two of
        them. The summary is built afresh, so the bounds, the counters and later centers may differ
        from those of an engine that never stopped. Loading never changes the file, and works beside
        a running server.

        Args:
            path: A file that `save` wrote.
            **options: A metric of your own must be given again. The budgets, `max_jump` and
                `max_evictions` replace the saved ones. Any other must agree with the file.

        Raises:
            OptionMismatch: An option contradicts the file.
            StorageError, OSError: The file is damaged, or cannot be read.
        """
        return cls._from_saved(read_file(path, options))

    @classmethod
    def _from_saved(cls, saved_state: SavedState) -> Self:
        model = cls(**attrs.asdict(saved_state.options, recurse=False))
        model._call(saving.restore(model._scheduler, saved_state))
        return model

    def _submit(self, proposal: Proposal) -> Receipt:
        with whole_or_not_at_all(self._scheduler):
            return self._update(self._scheduler.submit(proposal))

    def _submit_long(self, proposal: Proposal, progress: ProgressOption, name: str) -> Receipt:
        with ProgressReport(progress, name) as shown, whole_or_not_at_all(self._scheduler):
            return self._call(self._scheduler.submit_watched(proposal, shown))

    def _update(self, operation: Operation[Receipt]) -> Receipt:
        """`_call`, timed for `stats().call_latency`."""
        started = perf_counter()
        scheduler = self._scheduler
        result = self._driver.run(operation)
        scheduler.call_latency.add(perf_counter() - started)
        if scheduler.warnings.pending:
            issue(scheduler.warnings.take())
        return result

    def _call(self, operation: Operation[T]) -> T:
        result = self._driver.run(operation)
        issue(self._scheduler.warnings.take())
        return result
