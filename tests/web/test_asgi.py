"""`kcactors.asgi.app`, round an engine in process."""

import math
import socket
import subprocess
import sys

import httpx
import numpy as np
import pytest

import kcactors
from kcactors.space.live_points import LivePoints
from kcactors.web.view import MOST_POINTS
from tests.support.loops import PATIENCE, under_both_loops
from tests.support.pages import DOCS, examples
from tests.web.test_http import events_of


def client_of(engine, **options):
    transport = httpx.ASGITransport(kcactors.asgi.app(engine, **options))
    return httpx.AsyncClient(transport=transport, base_url="http://service")


@under_both_loops
async def test_it_only_reads_unless_it_is_writable(api):
    batch = {"ids": ["a", "b", "c"], "points": [[0, 0], "x", [3, 4]], "errors": "skip"}
    async with api.open_engine(1, seed=7) as engine:
        reader, writer = client_of(engine), client_of(engine, writable=True)
        assert (await reader.post("/v1/insert_many", json=batch)).status_code == 403
        assert len(engine) == 0
        assert (await writer.post("/v1/insert_many", json=batch)).json()["skipped"][0]["index"] == 1
        assert (await reader.get("/v1/items")).json()["ids"] == ["a", "c"]
        assert (await reader.post("/v1/assign", json={"points": [[0, 0]]})).json()["labels"] == [0]
        assert (await reader.post("/v1/certify", json={})).json()["radius"] == 5
        assert [(await one.get("/v1/stats")).json()["seed"] for one in (reader, writer)] == [
            None,
            7,
        ]
        for op, fields, status in [
            ("insert", {"id": "a", "point": [0, 0]}, 409),
            ("expire", {"now": 1}, 400),
            ("create", {"collection": "a", "k": 1}, 403),
            ("backup", {}, 403),
            ("solution", {"collection": "a"}, 404),
        ]:
            assert (await writer.post(f"/v1/{op}", json=fields)).status_code == status
    assert [(await reader.get(path)).status_code for path in ("/healthz", "/v1/solution")] == [
        503
    ] * 2


async def test_what_cannot_be_served():
    async with kcactors.open_engine(1, metric=math.dist) as own, kcactors.open_engine(1) as usual:
        for engine, options, message in [
            (kcactors.KCenter(1), {}, "open_engine"),
            (own, {}, "own metric"),
            (usual, {"allow_origins": ["*"]}, "not an origin"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                kcactors.asgi.app(engine, **options)


@pytest.mark.bounds_checked
async def test_a_view_reads_a_bounded_sample_of_the_live_points(monkeypatch):
    read, points_at = [], LivePoints.points_at
    points = np.column_stack([np.arange(100_000.0), np.zeros(100_000)])
    async with kcactors.open_engine(4, seed=0) as engine:
        await engine.bootstrap(range(100_000), points, centers=[])
        await engine.delete_many(range(40_000))
        monkeypatch.setattr(
            LivePoints, "points_at", lambda *a: (read.append(len(a[1])), points_at(*a))[1]
        )
        view = (await client_of(engine).get("/v1/view")).json()
    assert MOST_POINTS / 2 < sum(read) == len(view["x"]) <= MOST_POINTS
    assert (min(view["x"]), max(view["x"])) == pytest.approx((40_000, 100_000), abs=20)
    assert sum(center["size"] for center in view["centers"]) == pytest.approx(60_000, abs=4)


def test_the_manuals_service_mounts_it_and_stops_under_a_reader(tmp_path):
    (example,) = examples(DOCS / "how-to/http.md", with_services=True)
    (tmp_path / "service.py").write_text(example)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "uvicorn", "service:app", "--fd", str(listener.fileno())]
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            subprocess.Popen(command, cwd=tmp_path, pass_fds=[listener.fileno()]) as service,
            httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client,
        ):
            try:
                assert "<canvas" in client.get("/hubs", follow_redirects=True).text
                assert client.get("/hubs/openapi.json").json()["servers"] == [{"url": "/hubs"}]
                assert (
                    client.get("/hubs/v1/items", headers={"Host": "evil.example"}).status_code
                    == 403
                )
                with client.stream("GET", "/hubs/v1/changes") as stream:
                    events = events_of(stream.iter_lines())
                    assert next(events)["added"] == []
                    client.put("/vans/ada?latitude=59.9&longitude=10.7")
                    assert next(events)["added"] == ["ada"]
                    service.terminate()
                    assert list(events) == []
                service.wait(PATIENCE)
            finally:
                service.kill()
