import socket
import subprocess
import sys

import httpx
import pytest

from kcactors import KCenter
from tests.support.pages import DOCS, examples

TestClient = pytest.importorskip("fastapi.testclient").TestClient


def test_the_manuals_service_keeps_its_points_over_a_restart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = examples(DOCS / "how-to/services.md", with_services=True)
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


def test_the_service_stops_and_saves_while_a_client_reads_its_changes(tmp_path):
    blocks = examples(DOCS / "how-to/services.md", with_services=True)
    (tmp_path / "service.py").write_text(next(block for block in blocks if "FastAPI(" in block))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "uvicorn", "service:app", "--fd", str(listener.fileno())]
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            subprocess.Popen(command, cwd=tmp_path, pass_fds=[listener.fileno()]) as service,
            httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
        ):
            try:
                client.put("/couriers/ada?latitude=59.9&longitude=10.7")
                with client.stream("GET", "/changes") as events:
                    lines = events.iter_lines()
                    assert next(lines) == 'data: {"added": ["ada"], "removed": []}'
                    service.terminate()
                    service.wait(60)
            finally:
                service.kill()
    assert KCenter.load(tmp_path / "couriers.sqlite").items()[0] == ("ada",)
