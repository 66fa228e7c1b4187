import contextlib
import logging

import pytest

from kcactors.cli import main
from tests.server.harness import Server


@pytest.fixture
def serve(tmp_path):
    """Start servers of the test's own."""
    with contextlib.ExitStack() as stack:
        yield lambda *flags, **more: stack.enter_context(Server(tmp_path, *flags, **more))


@pytest.fixture(scope="session")
def common_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("common"), "-k 3 --metrics-port 0") as server:
        yield server


@pytest.fixture
def server(common_server):
    """A server for two dimensions and k=3 with no points, which other tests use in their turn."""
    client = common_server.connect()
    client.call("upsert", id=0, point=[0, 0])
    client.call("delete_many", ids=client.call("items")["ids"])
    common_server.hang_up()
    yield common_server
    common_server.hang_up()


@pytest.fixture
def refusal(capsys, monkeypatch):
    """Run a command that must end before it listens, and give its complaint."""
    monkeypatch.delenv("KCACTORS_TOKEN", raising=False)
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    monkeypatch.setattr("trio.open_tcp_listeners", lambda *_, **__: pytest.fail("it went to bind"))

    def run(flags, *more):
        assert main(["serve", *flags.split(), *map(str, more)]) == 2
        out, err = capsys.readouterr()
        assert out == ""
        return err

    return run
