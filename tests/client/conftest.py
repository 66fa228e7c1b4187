import anyio
import pytest

import kcactors
from tests.server.conftest import common_server, serve, server  # noqa: F401


@pytest.fixture(params=["trio", "asyncio", "uvloop"])
def run(request):
    """Run `main(connect)` on one kind of loop."""
    if request.param == "trio":
        return lambda main: anyio.run(main, kcactors.connect, backend="trio")
    pytest.importorskip(request.param)
    options = {"use_uvloop": request.param == "uvloop"}
    return lambda main: anyio.run(main, kcactors.aio.connect, backend_options=options)
