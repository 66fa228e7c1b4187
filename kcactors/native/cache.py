"""Keeps each kernel's machine code in a file, so that only the first import compiles.

Numba's own cache watches just the file that defines a function, reuses the names of its data files
from one version of the code to the next, and trusts whatever they hold. This one keeps numba's
choice of folder and its way of serialising code, and replaces the files.

Each kernel's machine code is kept in a `.kernel` file in the `__pycache__` beside its source. If
that is not writable, numba's folder for the user serves, and `NUMBA_CACHE_DIR` overrides both. The
first choice is read even if it cannot be written. With no file there and no writable folder, each
process compiles.

- A file's name has a digest of the kernel's module, of everything in the package that the module
  imports, directly or not, and of the compiler's version. An edit therefore recompiles only the
  kernels that could depend on it. A kernel must get its constants through `import` statements.
- Checked and unchecked code, and code for other processors and Pythons, are kept side by side.
- A file that fails its checksum is compiled again and replaced. Writing a file removes those of the
  module's older versions, and of modules that are gone.
- The files are code: let only those who may edit the sources write to the folder.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import re
import secrets
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import config, serialize
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache

from kcactors import kernel_modules
from kcactors.native import parallel, progress
from kcactors.native.sources import SourceChanged, source_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PYTHON = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
_KERNEL_FILE = re.compile(r"(?P<module>\w+)\..+\.(?P<python>[\w-]+)\.(?P<digest>\w+)\.kernel.*")
_NUMBA_FILE = re.compile(r"(?P<module>\w+)\..+\.nb[ic]")  # As release 0.1 wrote them.
_STARTED_AT = time.time()


def cache_for(function: Callable[..., Any]) -> Any:
    """A cache for a kernel's dispatcher, which stores nothing where that would be unsafe."""
    if "<locals>" in function.__qualname__:
        return _NoCache()  # Its code may depend on the arguments of the enclosing function.
    try:
        return KernelCache(function)
    except (OSError, RuntimeError, SourceChanged):  # RuntimeError means that it has no file.
        return _NoCache()


class _NoCache(NullCache):
    """Stands in for the cache of a kernel that each process must compile."""

    file, is_new = None, True

    def lookup(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()


class _FirstChoice:
    """Finds the folder that numba would use if it were writable, as when an image was built."""

    @staticmethod
    def from_function(function: Callable[..., Any], file: str) -> Any:
        by_variable, beside_source = CompileResultCacheImpl._locator_classes[:2]
        locator = by_variable if config.CACHE_DIR else beside_source
        return locator(function, file) if Path(file).exists() else None


class _EvenReadOnly(CompileResultCacheImpl):
    """Numba's choice of folder, which falls back on one that can only be read."""

    _locator_classes = (*CompileResultCacheImpl._locator_classes, _FirstChoice)


class KernelCache(FunctionCache):
    """The file of one kernel. Numba's dispatcher calls `load_overload` and `save_overload`.

    The file is named `module.kernel-line.checks-processor.python.digest.kernel`, so code that
    differs in any of these never shares a file. The digest covers the sources and the compiler.
    The file holds a checksum of its name and contents, and then the code. One that fails the
    checksum counts as absent, and is replaced.
    """

    _impl_class = _EvenReadOnly

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source = Path(inspect.getfile(function))
        first_choice = _FirstChoice.from_function(function, str(self._source))
        self._first_folder = (first_choice or self._impl.locator).get_cache_path()
        self.file: Path | None = None  # Once it has been read or written.
        sources = source_digest(function.__module__, self._source)
        self._digest = _short_hash((sources, numba.__version__, llvmlite.__version__))
        self._kernel = f"{function.__name__}-{function.__code__.co_firstlineno}"
        packages = {name.partition(".")[0] for name in kernel_modules.expected}
        self._is_expected = function.__module__.partition(".")[0] in packages
        self._name = ""  # Of the file, once the processor is known.
        self._has_claim = False

    @property
    def is_new(self) -> bool:
        """Whether the code was compiled while this process ran."""
        return self.file is None or self.file.stat().st_mtime >= _STARTED_AT

    @contextlib.contextmanager
    def lookup(self) -> Iterator[None]:
        """Surrounds the loading or compiling, so that those who wait for it hear of its end."""
        try:
            yield
        finally:
            if self._has_claim and parallel.claims is not None:
                parallel.claims.finish(self._name)
            progress.note_ready(self._name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class would first import all of numba's library, which cached code does not need.
        own = self._path(target_context.codegen())
        self._name = own.name
        if (code := self._read(own)) is None:
            progress.show()
            if self._is_expected and os.access(own.parent, os.W_OK):
                self._has_claim = not parallel.wait_for_helper(own.name)
                code = self._read(own)
        return None if code is None else self._impl.rebuild(target_context, pickle.loads(code))

    def _read(self, own: Path) -> bytes | None:
        for path in dict.fromkeys((Path(self._first_folder, own.name), own)):
            try:
                contents = path.read_bytes()
            except OSError:
                continue
            checksum, code = contents[:_CHECKSUM_BYTES], contents[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, code):
                self.file = path
                return code
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        path, code = self._path(data.codegen), serialize.dumps(self._impl.reduce(data))
        try:
            self._remove_stale_files()
            _write_atomically(path, _checksum(path, code) + code)
            self.file = path
        except OSError as error:
            warnings.warn(f"compiled kernels could not be cached: {error.strerror}", stacklevel=1)

    def _path(self, codegen: Any) -> Path:
        checks = "checked" if config.BOUNDSCHECK else "unchecked"
        variant = f"{checks}-{_short_hash(codegen.magic_tuple())[:8]}"
        name = f"{self._source.stem}.{self._kernel}.{variant}.{_PYTHON}.{self._digest}.kernel"
        return Path(self.cache_path, name)

    def _remove_stale_files(self) -> None:
        for path in Path(self.cache_path).iterdir():
            if self._is_stale(path.name):
                with contextlib.suppress(OSError):  # Another process may have removed it.
                    path.unlink()

    def _is_stale(self, name: str) -> bool:
        """Whether a file is from another version of this module, or from a module that is gone."""
        match = _KERNEL_FILE.fullmatch(name) or _NUMBA_FILE.fullmatch(name)
        if match is None:
            return False
        if match["module"] != self._source.stem:
            return not self._source.with_stem(match["module"]).exists()
        if match.re is _NUMBA_FILE:
            return True
        # Another Python may have another numba, and so another digest for the same sources.
        return match["python"] == _PYTHON and match["digest"] != self._digest


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _write_atomically(path: Path, contents: bytes) -> None:
    temporary = path.with_name(f"{path.name}-{secrets.token_hex(4)}")
    try:
        temporary.write_bytes(contents)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
