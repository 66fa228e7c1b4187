"""Draws a scene with matplotlib."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from kcactors.metrics import metric_of
from kcactors.plotting import geometry
from kcactors.plotting.geometry import UNIT_BALLS, Floats
from kcactors.plotting.scene import Scene

FIGURE_INCHES = (9, 6.5)

_INK, _GREY = "#222222", "#777777"
_MOST_NAMES, _MOST_BALLS, _NAME_LENGTH = 40, 500, 24
# Users' text is neither mathtext nor TeX.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


@attrs.frozen(eq=False)
class _Layout:
    """A scene in the coordinates of the page."""

    positions: Floats
    """Those of the centers, and then those of the points."""
    axis_names: Sequence[str]
    balls: Sequence[Floats] = ()
    aspect: float | None = 1


def draw(scene: Scene, axes: Axes) -> None:
    count = len(scene.centers)
    if not count:
        axes.set_title("no points")
        return
    layout = _lay_out(scene)
    _draw_points(axes, layout.positions[count:], scene.labels)
    if layout.balls and scene.radius and count <= _MOST_BALLS:
        gap = np.full((1, 2), math.nan)
        outlines = np.concatenate([part for ball in layout.balls for part in (ball, gap)])
        axes.plot(*outlines.T, color=_GREY, linewidth=0.7, label="radius")
    _draw_centers(axes, layout.positions[:count], scene)
    for axis, name in zip((axes.xaxis, axes.yaxis), layout.axis_names, strict=False):
        axis.set_label_text(_as_text(name), **_PLAIN)
    if scene.metric == "haversine" and layout.positions[:, 0].max() > 180:
        axes.xaxis.set_major_formatter(_format_longitude)
    if layout.aspect is None:
        axes.set(yticks=[], ylim=(-1.6, 1.6))
    else:
        # A map must not be widened to latitudes that do not exist.
        is_map = scene.metric == "haversine" and np.ptp(axes.get_xlim()) > 90
        axes.set_aspect(layout.aspect, adjustable="box" if is_map else "datalim")
    axes.set_title(_title(scene), fontsize="medium", pad=24, **_PLAIN)
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        borderaxespad=0,
        fontsize="small",
    )


def _lay_out(scene: Scene) -> _Layout:
    points = np.concatenate([scene.centers, scene.points])
    dimension, metric = points.shape[1], scene.metric
    if metric == "haversine":
        return _lay_out_map(scene, points)
    if dimension > 2:
        points = geometry.unit_vectors(points) if metric == "cosine" else points
        names = ("principal component 1", "principal component 2")
        return _Layout(geometry.principal_components(points), names)
    if dimension == 1:
        return _lay_out_line(scene, points[:, 0])
    if metric not in UNIT_BALLS:
        return _Layout(points, scene.axis_names)
    balls = [center + scene.radius * UNIT_BALLS[metric] for center in scene.centers]
    return _Layout(points, scene.axis_names, balls)


def _lay_out_map(scene: Scene, places: Floats) -> _Layout:
    latitudes, longitudes = places.T
    west = geometry.western_edge(longitudes)
    balls = [geometry.circle_on_map(up, across, scene.radius, west) for up, across in scene.centers]
    middle = math.radians(latitudes.min() + latitudes.max()) / 2
    positions = np.column_stack([geometry.wrap(longitudes, west), latitudes])
    return _Layout(positions, ("longitude", "latitude"), balls, 1 / max(math.cos(middle), 0.2))


def _lay_out_line(scene: Scene, values: Floats) -> _Layout:
    """The points are scattered upwards at random, so that they do not hide one another."""
    heights = np.random.default_rng(0).uniform(-0.8, 0.8, len(values))
    heights[: len(scene.centers)] = 0
    box = UNIT_BALLS["chebyshev"] * (scene.radius, 1)
    balls = [np.add(box, (center, 0)) for center in scene.centers[:, 0]]
    positions = np.column_stack([values, heights])
    return _Layout(positions, scene.axis_names[:1], balls * (scene.metric in UNIT_BALLS), None)


def _draw_points(axes: Axes, positions: Floats, labels: Any) -> None:
    is_outlier = labels < 0
    # The palette's dark shades come first, and its greys, which are the radius's, are left out.
    shades = [shade for start in (0, 1) for shade in range(start, 20, 2) if shade // 2 != 7]
    colors = colormaps["tab20"](shades)[labels[~is_outlier] % len(shades)]
    size = float(np.clip(40_000 / max(len(labels), 1), 3, 24))
    x, y = positions[~is_outlier].T
    axes.scatter(x, y, size, colors, linewidths=0, rasterized=len(x) > 2_000, gid="points")
    if is_outlier.any():
        x, y = positions[is_outlier].T
        axes.scatter(x, y, 22, _INK, marker="x", linewidths=0.9, label="outliers")


def _draw_centers(axes: Axes, positions: Floats, scene: Scene) -> None:
    kinds = [
        ("centers", ~scene.is_fixed, "o", "white"),
        ("fixed centers", scene.is_fixed, "s", _INK),
    ]
    size = float(np.clip(3_000 / len(positions), 8, 45))
    for label, is_kind, marker, color in kinds:
        if is_kind.any():
            x, y = positions[is_kind].T
            axes.scatter(x, y, size, color, marker=marker, edgecolors=_INK, zorder=3, label=label)
    if len(positions) <= _MOST_NAMES:
        for name, (across, up) in zip(scene.center_names, positions, strict=False):
            axes.annotate(
                _as_text(name),
                (across, up),
                (6, 5),
                textcoords="offset points",
                fontsize="small",
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
                **_PLAIN,
            )


def _format_longitude(across: float, _: object) -> str:
    """A map of the Pacific runs on past 180, where longitudes are negative again."""
    return f"{across - 360 * (across > 180):.9g}".replace("-", "−")


def _as_text(name: object) -> str:
    """Control characters are escaped, since no font has them and SVG forbids them."""
    text = str(name)
    text = text if len(text) <= _NAME_LENGTH else f"{text[: _NAME_LENGTH - 1]}…"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _title(scene: Scene) -> str:
    def counted(count: int, noun: str) -> str:
        return f"{count:,} {noun}{'s' * (count != 1)}"

    fixed, dimension = int(scene.is_fixed.sum()), scene.centers.shape[1]
    parts = [counted(scene.live_count, "point")]
    parts[0] += f" ({len(scene.points):,} drawn)" * (len(scene.points) < scene.live_count)
    parts[0] += f" in {dimension:,} dimensions" * (dimension > 2)
    parts.append(
        counted(len(scene.centers) - fixed, "center") + f" and {fixed:,} fixed" * (fixed > 0)
    )
    parts += [counted(scene.outlier_count, "outlier")] * (scene.outlier_count > 0)
    digits = ",.0f" if 1_000 <= scene.radius < 1e9 else ".4g"
    unit = metric_of(scene.metric).unit if scene.metric else ""
    parts.append(f"radius {scene.radius:{digits}}{unit}")
    return ", ".join(parts)
