"""Finds the source files on which a module's kernels depend, and takes their digest.

A kernel's machine code includes routines, constants and struct layouts from other modules, and it
can reach them only through imports. So its sources are its own module and all that the module
imports, directly or not, from its own package and from this one.
"""

import ast
import functools
import hashlib
import importlib.util
import re
import time
from collections.abc import Iterator
from pathlib import Path

_NATIVE = Path(__file__).with_name("__init__.py")
_IMPORTED_AT = time.time()
_KERNEL = re.compile(rb"^ *@kernel\b", re.MULTILINE)


class SourceChanged(Exception):
    """A file was written while the program ran, so it may differ from the code that was loaded."""


def source_digest(module: str, path: Path) -> str:
    """The digest of the sources of the module that has this name and file.

    Raises `OSError` if one cannot be read, and `SourceChanged` if one has just been written.
    """
    digest = hashlib.sha256()
    for name, source in _sources(module, path):
        status = source.stat()
        if _IMPORTED_AT < max(status.st_mtime, status.st_ctime) <= time.time():
            raise SourceChanged(source)
        digest.update(name.encode() + hashlib.sha256(_read(source)).digest())
    return digest.hexdigest()


def count_kernels(modules: dict[str, Path]) -> int:
    """How many kernels these modules, and all that they import, define."""
    paths = {path for module in modules.items() for _, path in _sources(*module)}
    return sum(len(_KERNEL.findall(_read(path))) for path in paths)


@functools.cache
def _sources(module: str, path: Path) -> list[tuple[str, Path]]:
    """The name and file of the module and of everything that it imports, sorted by name."""
    found = {__package__: _NATIVE, module: path}
    roots = {name.partition(".")[0]: _import_root(name, file) for name, file in found.items()}
    unread = list(found)

    def add(name: str) -> bool:
        root = roots.get(name.partition(".")[0])
        file = None if root is None else _find_module(root, name)
        if file is not None and name not in found:
            found[name] = file
            unread.append(name)
        return file is not None

    while unread:
        importer = unread.pop()
        for name in _imported_names(importer, found[importer]):
            # In `from a import b`, b is either a module or something that module a holds.
            if not add(name):
                add(name.rpartition(".")[0])
    return sorted(found.items())


def _import_root(module: str, path: Path) -> Path:
    """The folder that holds a module's top-level package."""
    return path.parents[module.count(".") + (path.name == "__init__.py")]


@functools.cache
def _find_module(root: Path, name: str) -> Path | None:
    stem = root.joinpath(*name.split("."))
    for file in (stem / "__init__.py", stem.with_suffix(".py")):
        # A file system that ignores case would take the class `StructList` for the module `table`.
        if file.is_file() and stem.name in {entry.stem for entry in stem.parent.iterdir()}:
            return file
    return None


@functools.cache
def _imported_names(module: str, path: Path) -> list[str]:
    """The full dotted name of each thing that a module imports."""
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    names: list[str] = []
    for statement in _statements(ast.parse(_read(path))):
        if isinstance(statement, ast.Import):
            names += (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            relative = "." * statement.level + (statement.module or "")
            origin = importlib.util.resolve_name(relative, package)
            names += (f"{origin}.{alias.name}" for alias in statement.names)
    return names


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Every statement at any depth. `ast.walk` would also visit expressions, and be far slower."""
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, block, ()):
            yield child
            yield from _statements(child)


@functools.cache
def _read(path: Path) -> bytes:
    return path.read_bytes()
