"""`kcactors.plot`: a picture of an engine's points and centers."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any, overload

import attrs

from kcactors.client.remote import RemoteEngine
from kcactors.errors import brief
from kcactors.plotting.scene import Scene, await_scene, read_scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kcactors.runtime.engine import Engine
    from kcactors.runtime.kcenter import KCenter
    from kcactors.sklearn import KCenterClustering


@overload
def plot(model: KCenter | KCenterClustering, ax: Axes | None = None) -> Axes: ...
@overload
def plot(model: Engine | RemoteEngine, ax: Axes | None = None) -> Awaitable[Axes]: ...
def plot(model: Any, ax: Axes | None = None) -> Axes | Awaitable[Axes]:
    """Draw the live points by cluster, with the centers, the radius and any outliers.

    It makes a pass over the data, and draws a sample of at most 20,000 points and 2,000 outliers.
    Under haversine, longitude runs across and latitude up. Points of more than two dimensions are
    projected onto their two principal components, and the radius is then only in the title.

    Args:
        model: A `KCenter`, an `Engine`, a `RemoteEngine` or a fitted `KCenterClustering`.
        ax: The matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes or, for an `Engine` or a `RemoteEngine`, an awaitable of them.

    Raises:
        ImportError: The `plot` extra is not installed.
        TypeError: An argument is of another type, or the points are not coordinates.
    """
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError(
            "kcactors.plot needs matplotlib; in a clone of kcactors, run: pip install '.[plot]'"
        )
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax={brief(ax)} is not one matplotlib Axes; give one, or None")
    if isinstance(model, RemoteEngine):
        return _plot_later(model, ax)
    # These load numba, which a server's client does not need.
    from kcactors.runtime.engine import Engine
    from kcactors.runtime.kcenter import KCenter

    if isinstance(model, Engine):
        return _plot_later(model, ax)
    if isinstance(model, KCenter):
        return _show(read_scene(model), ax)
    # There is no estimator until its module, which needs an extra, has been imported.
    estimators = sys.modules.get("kcactors.sklearn")
    if estimators is not None and isinstance(model, estimators.KCenterClustering):
        engine, names = estimators.fitted_engine(model)
        return _show(attrs.evolve(read_scene(engine), axis_names=names), ax)
    raise TypeError(
        f"{brief(model)} cannot be plotted; give a KCenter, an Engine, a RemoteEngine or a "
        "KCenterClustering"
    )


async def _plot_later(model: Engine | RemoteEngine, ax: Axes | None) -> Axes:
    return _show(await await_scene(model), ax)


def _show(scene: Scene, ax: Axes | None) -> Axes:
    from kcactors.plotting.drawing import FIGURE_INCHES, draw

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=FIGURE_INCHES, layout="constrained").add_subplot()
    draw(scene, ax)
    return ax
