"""Reads from an engine of any kind what a picture of it shows."""

from collections.abc import Generator, Hashable, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.client.remote import RemoteEngine, metric_of
from kcactors.errors import UnknownId, brief
from kcactors.inputs.sequences import as_floats
from kcactors.plotting.geometry import Floats
from kcactors.records import Clusters, Solution

T = TypeVar("T")
# It yields an engine's method and its arguments, so that one reader serves every kind of engine.
Calls = Generator[tuple[Any, ...], Any, T]

MOST_POINTS, MOST_OUTLIERS = 20_000, 2_000
_MOST_COORDINATES = 4_000_000
_IDS_PER_CALL = 1_000
_FEWEST_IDS_PER_RETRY = 16


@attrs.frozen(eq=False, kw_only=True)
class Scene:
    """A sample of the live points, and all the centers."""

    points: Floats
    labels: NDArray[np.int64]
    """For each of `points`, the number of its cluster, or −1 for an outlier."""
    centers: Floats
    center_names: Sequence[Hashable]
    is_fixed: NDArray[np.bool_]
    live_count: int
    outlier_count: int
    radius: float
    metric: str | None
    """None for a user's own."""
    axis_names: Sequence[str] = ()


def read_scene(model: Any) -> Scene:
    calls = _read(model)
    try:
        method, *arguments = next(calls)
        while True:
            try:
                result = method(*arguments)
            except UnknownId as error:
                method, *arguments = calls.throw(error)
            else:
                method, *arguments = calls.send(result)
    except StopIteration as end:
        scene: Scene = end.value
        return scene


async def await_scene(model: Any) -> Scene:
    calls = _read(model)
    try:
        method, *arguments = next(calls)
        while True:
            try:
                result = await method(*arguments)
            except UnknownId as error:
                method, *arguments = calls.throw(error)
            else:
                method, *arguments = calls.send(result)
    except StopIteration as end:
        scene: Scene = end.value
        return scene


def _read(model: Any) -> Calls[Scene]:
    """Others may update the engine between the calls, so no two answers are assumed to agree."""
    axis_names: Sequence[str] = ()
    if isinstance(model, RemoteEngine):
        metric = yield metric_of, model
    else:
        from kcactors.runtime.inner import scheduler_of

        scheduler = scheduler_of(model)
        metric = None if callable(scheduler.options.metric) else scheduler.options.metric
        axis_names = scheduler.admission.columns or ()
    solution: Solution = yield (model.solution,)
    centers = _coordinates(solution.points)
    clusters: Clusters = yield (model.clusters,)
    rows = _sample(clusters.labels, centers.shape[1]) if solution.ids else []
    found: list[int] = []
    points = [centers[:0]]
    for start in range(0, len(rows), _IDS_PER_CALL):
        for some, block in (yield from _points(model, clusters, rows[start:][:_IDS_PER_CALL])):
            found += some
            points.append(_coordinates(block, centers.shape[1]))
    # A fixed center is the only kind that is not a live point.
    fixed = set(clusters.centers).difference(clusters.ids)
    return Scene(
        points=np.concatenate(points),
        labels=clusters.labels[found],
        centers=centers,
        center_names=solution.ids,
        is_fixed=np.array([center in fixed for center in solution.ids], bool),
        live_count=len(clusters.ids),
        outlier_count=int((clusters.labels < 0).sum()),
        radius=float(clusters.radii.max(initial=0.0)),
        metric=metric,
        axis_names=axis_names,
    )


def _sample(labels: NDArray[np.int64], dimension: int) -> list[int]:
    """Outliers are sampled apart, as a sample of all the points would miss most of them."""
    random, share = np.random.default_rng(0), min(1, _MOST_COORDINATES / dimension / MOST_POINTS)
    groups = (np.flatnonzero(labels >= 0), MOST_POINTS), (np.flatnonzero(labels < 0), MOST_OUTLIERS)
    chosen = [
        random.choice(rows, min(len(rows), int(most * share)), False) for rows, most in groups
    ]
    return sorted(np.concatenate(chosen).tolist())


def _points(model: Any, clusters: Clusters, rows: list[int]) -> Calls[list[tuple[list[int], Any]]]:
    """Fetch the points of some rows, leaving out those around an id that has been deleted since."""
    try:
        return [(rows, (yield model.points_of, [clusters.ids[row] for row in rows]))]
    except UnknownId:
        if len(rows) <= _FEWEST_IDS_PER_RETRY:
            return []
    first = yield from _points(model, clusters, rows[: len(rows) // 2])
    return first + (yield from _points(model, clusters, rows[len(rows) // 2 :]))


def _coordinates(points: Any, dimension: int | None = None) -> Floats:
    if not len(points):
        return np.zeros((0, 2))
    rows = as_floats(points)
    if rows is not None and rows.ndim == 1:
        rows = rows[:, None]
    is_block = rows is not None and rows.ndim == 2 and rows.size and np.isfinite(rows).all()
    if rows is None or not is_block or dimension not in (None, rows.shape[1]):
        raise TypeError(
            f"points such as {brief(points[0])} cannot be plotted, as they are not all finite "
            "coordinates of one length; draw them yourself, from items() and clusters()"
        )
    return rows
