"""Finds real data, which is not part of the project."""

from pathlib import Path

import pytest

_FOLDER = Path(__file__).parents[3] / "shared" / "data"


def real_data(name):
    if not (_FOLDER / name).exists():
        pytest.skip(f"the real data set {name!r} is not beside this checkout")
    return _FOLDER / name
