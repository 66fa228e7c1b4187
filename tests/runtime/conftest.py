import signal

import pytest


@pytest.fixture
def ctrl_c():
    """A job that a shell starts in the background begins with Ctrl-C ignored."""
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, former)
