"""A module's digest covers what it imports, however it does so, and nothing else."""

import sys
from pathlib import Path

import pytest

import kcactors
from kcactors.native import compiling, sources


def digest(toy):
    toy.forget()
    return sources.source_digest("toy.sub.user", toy.folder / "sub" / "user.py")


@pytest.mark.parametrize(
    "statement",
    [
        "import toy.deep.er.constants",
        "import math, toy.deep.er.constants as constants",
        "from toy.deep.er import constants",
        "from toy.deep.er.constants import (\n    FACTOR,\n)",
        "from toy.deep.er.constants import *",
        "from ..deep.er import constants",
        "from . import FACTOR",
        "from toy.sub import FACTOR",
        "from toy.routines import scaled",
        "try:\n    pass\nexcept OSError:\n    def later():\n        import toy.routines",
    ],
)
def test_every_form_of_import_is_followed(toy, statement):
    toy.write("sub/__init__.py", "from ..deep.er.constants import FACTOR\nfrom . import user")
    toy.write("sub/user.py", statement)
    before = digest(toy)
    toy.write("cli.py", "# Edited.")
    assert digest(toy) == before
    toy.write("deep/er/constants.py", "FACTOR = 3")
    assert digest(toy) != before


def test_the_engines_kernels_depend_on_all_of_native_and_not_on_the_commands_or_the_server():
    assert kcactors.KCenter
    package = Path(kcactors.__file__).parent
    modules = {dispatcher.py_func.__module__ for dispatcher in compiling._dispatchers}
    modules = {name for name in modules if name.startswith("kcactors.")}
    assert len(modules) > 5
    native = set((package / "native").glob("*.py")) - {package / "native" / "helper.py"}
    covered = set()
    for name in modules:
        files = {file for _, file in sources._sources(name, Path(sys.modules[name].__file__))}
        assert {file.stem for file in native - files} <= {"switch", "callbacks", "array_objects"}
        covered |= files
    assert native <= covered
    assert not {file.relative_to(package).parts[0] for file in covered} & {"cli", "server"}
