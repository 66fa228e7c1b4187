import importlib
import math
import sys

import pytest
from numba.core import config, event

from kcactors.native import sources

FILES = {
    "__init__.py": "",
    "deep/er/constants.py": "FACTOR = 2",
    "routines.py": (
        "from kcactors.native import routine\n"
        "from .deep.er import constants\n"
        "@routine\n"
        "def scaled(x: int) -> int:\n"
        "    return constants.FACTOR * x\n"
    ),
    "kernels.py": (
        "from kcactors.native import Ints, kernel\n"
        "from toy.routines import scaled\n"
        "@kernel\n"
        "def scale(values: Ints, index: int) -> int:\n"
        "    return scaled(values[index])\n"
    ),
    "cli.py": "import toy.kernels",
}


class ToyPackage:
    """A package named `toy` with one kernel, which doubles an item of an array."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "__pycache__"
        for name, text in FILES.items():
            self.write(name, text)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)

    def forget(self):
        """Drop all that a new process would not know."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        for function in vars(sources).values():
            if hasattr(function, "cache_clear"):
                function.cache_clear()
        importlib.invalidate_caches()

    def load(self):
        """Import the kernel afresh, and note in `compiled` whether the compiler ran."""
        self.forget()
        with event.install_recorder("numba:compile") as recorder:
            module = importlib.import_module("toy.kernels")
        self.compiled = bool(recorder.buffer)
        return module.scale

    def cached(self):
        return sorted(self.cache.iterdir())


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(sources, "_IMPORTED_AT", math.inf)  # The files count as older than that.
    package = ToyPackage(tmp_path / "toy")
    yield package
    package.forget()
