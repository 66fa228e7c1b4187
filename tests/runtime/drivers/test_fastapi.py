import pytest

from tests.support.pages import DOCS, examples

TestClient = pytest.importorskip("fastapi.testclient").TestClient


def test_the_manuals_service_keeps_its_points_over_a_restart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = examples(DOCS / "asyncio.md", with_services=True)
    service = {}
    exec(next(block for block in blocks if "FastAPI(" in block), service)
    with TestClient(service["app"]) as client:
        moved = client.put("/couriers/ada?latitude=59.9&longitude=10.7")
        assert moved.json() == {"added": ["ada"], "removed": []}
        refused = client.put("/couriers/bo?latitude=99&longitude=0")
        assert refused.status_code == 422
        assert "latitude 99" in refused.json()["detail"]
    with TestClient(service["app"]) as client:
        assert client.get("/hubs").json() == {"ada": [59.9, 10.7]}
