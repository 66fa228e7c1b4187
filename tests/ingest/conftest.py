import functools

import pytest

from tests.ingest.reading import read_content


@pytest.fixture
def parse(tmp_path):
    """Read text or bytes as the content of a file."""
    return functools.partial(read_content, tmp_path)
