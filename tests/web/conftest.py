import contextlib

import httpx
import pytest

from tests.server.conftest import refusal, serve  # noqa: F401
from tests.server.harness import PATIENCE


@pytest.fixture
def browse(serve):  # noqa: F811
    """Start a server with HTTP, and give it with a client of that port."""
    with contextlib.ExitStack() as stack:

        def start(flags, *more, verify=True, **options):
            server = serve(f"--http-port 0 {flags}", *more, **options)
            client = httpx.Client(
                base_url=server.url, timeout=PATIENCE, trust_env=False, verify=verify
            )
            return server, stack.enter_context(client)

        yield start
