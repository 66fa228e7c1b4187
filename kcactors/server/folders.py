"""The folders in a server's `--state`: one for each named collection, and one for backups.

A collection exists if its folder has a state file. One rename makes it so, and one undoes that.
"""

import contextlib
import datetime as dt
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from kcactors.errors import StorageError
from kcactors.names import COLLECTION_NAME
from kcactors.storage import SavedState, write_file
from kcactors.storage.files import sync_folder
from kcactors.storage.log import STATE_FILE

_DROPPED = ".dropped-"


@contextlib.contextmanager
def as_storage_error(what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{what} failed ({error.strerror}); check the server's disk") from error


class CollectionFolders:
    """Its methods block. The server must hold the lock of the state folder."""

    def __init__(self, state: str) -> None:
        self._state = Path(state)
        self._root = self._state / "collections"

    def path_of(self, name: str) -> Path:
        assert re.fullmatch(COLLECTION_NAME, name)
        return self._root / name

    def recover(self) -> list[str]:
        """Finish any drop that a crash cut short, and return the names of the collections."""
        for leftover in self._root.glob(f"{_DROPPED}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        names = (path.parent.name for path in self._root.glob(f"*/{STATE_FILE}"))
        return sorted(name for name in names if re.fullmatch(COLLECTION_NAME, name))

    def create(self, name: str, empty: SavedState) -> None:
        folder = self.path_of(name)
        if (folder / STATE_FILE).exists():
            raise StorageError(
                f"the folder of {name!r} has a state that this server has not opened; restart it"
            )
        with as_storage_error("making its folder"):
            shutil.rmtree(folder, ignore_errors=True)  # A crash may have cut a `create` short.
            folder.mkdir(parents=True)
            sync_folder(self._state)
            sync_folder(self._root)
            write_file(folder / STATE_FILE, empty)

    def drop(self, name: str) -> None:
        doomed = self._root / f"{_DROPPED}{secrets.token_hex(8)}"
        with as_storage_error("removing its folder"):
            self.path_of(name).rename(doomed)
            sync_folder(self._root)
        shutil.rmtree(doomed, ignore_errors=True)

    def new_backup(self, name: str | None) -> Path:
        """A path that no backup has, and that sorts by time."""
        (folder := self._state / "backups").mkdir(exist_ok=True)
        sync_folder(self._state)
        stamp = f"{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%S}Z-{secrets.token_hex(4)}"
        return folder / (f"{stamp}.sqlite" if name is None else f"{name}.{stamp}.sqlite")
