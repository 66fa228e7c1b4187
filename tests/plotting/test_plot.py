"""`kcactors.plot`, checked by what is on the axes."""

import io
import sys

import matplotlib
import numpy as np
import pytest
import trio
from matplotlib.figure import Figure

import kcactors
from kcactors import KCenter
from kcactors.metrics.named import EARTH_RADIUS_KM
from kcactors.plotting import geometry, scene
from tests.server.harness import Server
from tests.support.truth import distances


def new_axes():
    return Figure().add_subplot()


def cloud(count=150, dimension=2):
    return np.random.default_rng(0).normal(size=(count, dimension))


def plotted(points, k=3, **options):
    model, axes = KCenter(k, seed=0, **options), new_axes()
    model.insert_many(range(len(points)), points)
    assert kcactors.plot(model, axes) is axes
    return model, axes


def drawn(axes, name):
    found = [one for one in axes.collections if name in (one.get_label(), one.get_gid())]
    return np.asarray(found[0].get_offsets()) if found else None


def outlines(axes):
    (line,) = axes.lines
    return line.get_xydata()[~np.isnan(line.get_xdata())]


def test_points_centers_and_outliers_are_drawn_apart():
    points = np.r_[cloud(), [(50, 0), (0, 60)]]
    model, axes = plotted(points, fixed={"d": (1, 1)}, outliers=2)
    labels = model.clusters().labels
    assert np.array_equal(drawn(axes, "points"), points[labels >= 0])
    assert np.array_equal(drawn(axes, "outliers"), points[labels < 0])
    assert np.array_equal(drawn(axes, "centers"), model.solution().points[1:])
    assert drawn(axes, "fixed centers").tolist() == [[1, 1]]
    colors = list(map(tuple, axes.collections[0].get_facecolors()))
    pairs = set(zip(labels[labels >= 0], colors, strict=True))
    assert len(pairs) == len(set(colors)) == len(set(labels) - {-1})
    assert f"3 centers and 1 fixed, 2 outliers, radius {model.audit():.4g}" in axes.get_title()


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_the_outline_is_the_metrics_ball(metric):
    model, axes = plotted(cloud(), k=1, metric=metric)
    corners = outlines(axes)
    along = np.r_[corners, (corners[1:] + corners[:-1]) / 2]
    assert distances(along, model.solution().points, metric) == pytest.approx(model.audit(), 1e-4)


@pytest.mark.parametrize("middle", [(50, 10), (-20, 179), (84, 0)])
def test_a_map_has_longitude_across_and_true_circles(middle):
    places = middle + np.random.default_rng(0).uniform(-1, 1, (99, 2)) * (5, 40)
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    model, axes = plotted(places, k=1, metric="haversine")
    across, up = drawn(axes, "points").T
    assert (up, across % 360) == (pytest.approx(places[:, 0]), pytest.approx(places[:, 1] % 360))
    assert np.ptp(across) < 80
    away = distances(outlines(axes)[:, ::-1], model.solution().points, "haversine")
    assert away == pytest.approx(model.audit())
    assert np.nanmax(np.abs(np.diff(axes.lines[0].get_xdata()))) <= 180
    assert axes.xaxis.get_major_formatter()(190, 0) == "−170" or middle[1] != 179
    assert geometry.EARTH_RADIUS_KM == EARTH_RADIUS_KM


def test_one_dimension_runs_across():
    model, axes = plotted([[0], [1], [4]], k=1)
    center, radius = model.solution().points[0, 0], model.audit()
    assert drawn(axes, "points")[:, 0].tolist() == [0, 1, 4]
    assert set(outlines(axes)[:, 0]) == {center - radius, center + radius}


def test_a_projection_keeps_a_plane_and_draws_no_radius():
    flat = cloud() * (5, 1)
    model, axes = plotted(flat @ np.linalg.qr(cloud(30))[0].T + 7)
    shown = drawn(axes, "points")
    assert distances(shown, shown) == pytest.approx(distances(flat, flat), abs=1e-6)
    assert not axes.lines
    assert f"in 30 dimensions, 3 centers, radius {model.audit():.4g}" in axes.get_title()


@pytest.mark.parametrize("metric", ["cosine", lambda a, b: float(abs(a - b).sum())])
def test_other_metrics_have_the_radius_only_in_the_title(metric):
    model, axes = plotted(cloud(20), metric=metric)
    assert np.array_equal(drawn(axes, "points"), cloud(20))
    assert not axes.lines
    assert f"radius {model.audit():.4g}" in axes.get_title()


def test_a_large_engine_is_sampled_and_keeps_its_outliers(monkeypatch):
    monkeypatch.setattr(scene, "MOST_POINTS", 40)
    _, axes = plotted(cloud(300), outliers=5)
    assert (len(drawn(axes, "points")), len(drawn(axes, "outliers"))) == (40, 5)
    assert "300 points (45 drawn)" in axes.get_title()


def test_points_that_leave_meanwhile_are_left_out():
    class Busy(KCenter):
        def clusters(self):
            found = super().clusters()
            self.delete_many(range(10))
            return found

    model = Busy(3, seed=0)
    model.insert_many(range(150), cloud())
    shown = drawn(kcactors.plot(model, new_axes()), "points")
    assert 120 < len(shown) <= 140
    assert np.array_equal(shown, cloud()[-len(shown) :])


def test_an_empty_engine_shows_only_its_fixed_centers():
    assert plotted([])[1].get_title() == "no points"
    _, axes = plotted([], fixed={"d": (1, 2, 3)})
    assert axes.get_title().startswith("0 points in 3 dimensions, 0 centers and 1 fixed")
    assert len(drawn(axes, "fixed centers")) == 1


def test_ids_stay_text_on_a_new_figure():
    matplotlib.use("agg")
    from matplotlib import pyplot

    model = KCenter(2)
    model.insert_many([r"$\bad{$", "a\x00\ud800"], [(0, 0), (1, 1)])
    axes = kcactors.plot(model)
    axes.figure.savefig(io.BytesIO(), format="svg")
    assert [text.get_text() for text in axes.texts] == [r"$\bad{$", r"a\x00\ud800"]
    assert pyplot.gcf() is axes.figure
    pyplot.close(axes.figure)


@pytest.mark.parametrize("points", [["12", "345"], [(1, 2), (1, 2, 3)], [{1}, {1, 2}]])
def test_points_that_are_not_coordinates_are_refused(points):
    with pytest.raises(TypeError, match="not all finite coordinates"):
        plotted(points, k=1, metric=lambda a, b: abs(len(a) - len(b)))


def test_mistakes_are_explained(monkeypatch):
    with pytest.raises(TypeError, match="give a KCenter"):
        kcactors.plot(KCenter(1).solution())
    with pytest.raises(TypeError, match="not one matplotlib Axes"):
        kcactors.plot(KCenter(1), Figure())
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install '.\[plot\]'"):
        kcactors.plot(KCenter(1))


async def fill_and_plot(opening):
    async with opening as engine:
        await engine.insert_many(range(150), cloud())
        return await kcactors.plot(engine, new_axes())


def assert_same_picture(axes, expected):
    assert (axes.get_title(), axes.get_xlabel()) == (expected.get_title(), expected.get_xlabel())
    for name in ("points", "outliers", "centers", "fixed centers"):
        assert np.array_equal(drawn(axes, name), drawn(expected, name))
    # Under NumPy 1.26, the last digit of a ring can differ from one call to the next.
    np.testing.assert_allclose(outlines(axes), outlines(expected), rtol=0, atol=1e-12)


def test_an_engine_gives_an_awaitable():
    options = {"outliers": 2, "fixed": {"d": (1, 1)}}
    axes = trio.run(fill_and_plot, kcactors.open_engine(3, seed=0, **options))
    assert_same_picture(axes, plotted(cloud(), **options)[1])


def test_a_remote_engine_gives_the_same_picture(tmp_path):
    (tmp_path / "depots.csv").write_text("id,lon,lat\nd,2,1\n")
    flags = "-k 3 --seed 0 --metric haversine --outliers 2 --fixed"
    with Server(tmp_path, flags, tmp_path / "depots.csv") as server:
        axes = trio.run(fill_and_plot, kcactors.connect("127.0.0.1", server.port))
    _, expected = plotted(cloud(), metric="haversine", outliers=2, fixed={"d": (1, 2)})
    assert_same_picture(axes, expected)
