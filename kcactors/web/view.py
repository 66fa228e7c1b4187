"""What the live page draws: a bounded sample of the points, flat, with the engine's vital signs.

Its form may change with any release. The sample is smaller in many dimensions or with thousands of
centers, and all open pages share it. The chart's times are each rounded up by at most a half, and
its line is `time_budget`, or else `required_time`.
"""

import functools
import math
from typing import Any

import anyio
import anyio.to_thread
import attrs
import msgspec
import numpy as np

from kcactors.inputs.outliers import allowed_outliers
from kcactors.plotting import geometry
from kcactors.plotting.geometry import Floats
from kcactors.records import Assignment
from kcactors.runtime.inner import Centers, InnerEngine

MOST_POINTS = 10_000
_MOST_COORDINATES, _MOST_DISTANCES = 1 << 19, 1 << 24  # In a sample; from it to the centers.
_FRESH_SECONDS, _REST_FACTOR = (
    0.2,
    4,
)  # Pages share a view for so long, or for so many times its cost.
_ROWS_FOR_AXES = 500
_TIME_BOUNDS = [2 ** (step / 2) * 1e-6 for step in range(48)]


class Viewer:
    """One engine's last view, and the axes of its projection, which must not turn between two."""

    def __init__(self) -> None:
        self._turn = anyio.Lock()
        self._view, self._stale_at = b"", -math.inf
        self._axes: Floats | None = None
        self._rows_behind_axes = 0

    async def view(self, engine: InnerEngine) -> bytes:
        async with self._turn:
            if anyio.current_time() >= self._stale_at:
                await self._renew(engine)
            return self._view

    async def _renew(self, engine: InnerEngine) -> None:
        options = engine.options
        most = _MOST_COORDINATES // (engine.dimension or 1)
        points, size, centers = await engine.sample(
            min(MOST_POINTS, most, _MOST_DISTANCES // options.all_centers)
        )
        solution, stats = await engine.public.solution(), await engine.public.stats()
        began = anyio.current_time()
        facts = {
            "ok": True,
            "metric": options.metric,
            "unit": options.metric_rules.unit,
            "points": size,
            "updates": stats.updates,
            "upper_bound": solution.upper_bound,
            "lower_bound": solution.lower_bound,
            "time_budget": options.time_budget,
            "required_time": stats.required_time,
            "overruns": stats.overruns,
            "time_bounds": _TIME_BOUNDS,
            "time_counts": engine.update_times.counts_within([*_TIME_BOUNDS[:-1], math.inf]),
            "sources": [attrs.asdict(source) for source in stats.sources],
        }
        outliers = allowed_outliers(options.outliers, size) * len(points) // max(1, size)
        found = await engine.assign_to(centers, points) if len(points) else None
        draw = functools.partial(self._picture, options.metric, points, centers, found, outliers)
        # A thread takes the interpreter's lock even in mid-update, so only a projection gets one.
        picture = await anyio.to_thread.run_sync(draw) if (engine.dimension or 0) > 2 else draw()
        for number, center in enumerate(picture["centers"]):
            center["size"] = round(center["size"] * size / max(1, len(points)))
            center["fixed"] = number < len(options.fixed or ())
        self._view = msgspec.json.encode(facts | picture)
        now = anyio.current_time()
        self._stale_at = now + max(_FRESH_SECONDS, min(2.0, _REST_FACTOR * (now - began)))

    def _picture(
        self, metric: Any, points: Any, centers: Centers, found: Assignment | None, outliers: int
    ) -> dict[str, Any]:
        labels, distances = np.zeros(0, np.int64), np.zeros(0)
        if found is not None:
            labels, distances = found.labels, found.distances
        radius = float(np.sort(distances)[-1 - outliers]) if len(distances) > outliers else 0.0
        labels = np.where(distances > radius, -1, labels)
        rows = [np.asarray(some, float) for some in (centers.points, points) if len(some)]
        flat, ring = self._flatten(metric, np.vstack(rows)) if rows else (np.zeros((0, 2)), None)
        # Further digits would not show, and would double the reply.
        step = float(np.ptp(flat, axis=0).max()) if len(flat) else 0.0
        if 1e-9 < step < 1e15:
            flat = flat.round(5 - math.floor(math.log10(step)))
        count = len(centers.ids)
        sizes = np.bincount(labels[labels >= 0], minlength=count).tolist()
        return {
            "ring": ring,
            "dimension": rows[0].shape[1] if rows else None,
            "radius": radius,
            "centers": [
                {"id": str(name).encode(errors="replace").decode(), "at": at, "size": size}
                for name, at, size in zip(centers.ids, flat[:count].tolist(), sizes, strict=True)
            ],
            "x": flat[count:, 0].tolist(),
            "y": flat[count:, 1].tolist(),
            "labels": labels.tolist(),
        }

    def _flatten(self, metric: Any, rows: Floats) -> tuple[Floats, str | None]:
        """Each row's place on the page, and the metric whose balls may be drawn there."""
        if metric == "haversine":
            longitudes = geometry.wrap(rows[:, 1], geometry.western_edge(rows[:, 1]))
            return np.column_stack([longitudes, rows[:, 0]]), metric
        if rows.shape[1] <= 2:
            flat = np.pad(rows, [(0, 0), (0, 2 - rows.shape[1])])
            return flat, metric if metric in geometry.UNIT_BALLS else None
        rows = geometry.unit_vectors(rows) if metric == "cosine" else rows
        some = rows[:: math.ceil(len(rows) / _ROWS_FOR_AXES)]
        has_grown = min(len(rows), _ROWS_FOR_AXES) > 2 * self._rows_behind_axes
        if self._axes is None or len(self._axes) != rows.shape[1] or has_grown:
            self._axes, self._rows_behind_axes = geometry.principal_axes(some), len(some)
        return rows @ self._axes, None
