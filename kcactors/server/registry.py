"""All the collections of a server: it finds, creates and drops them, and keeps their clocks.

`create` and `drop` are on disk before their replies, and `drop` first finishes the updates that
were accepted. Each collection keeps four files open, so the server raises its own limit on those to
10,240, where the system allows.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import trio

from kcactors.errors import ServerError, StorageError
from kcactors.options import check_options
from kcactors.protocol.codes import unknown_collection
from kcactors.runtime.inner import InnerEngine, acquire_folder, with_clock
from kcactors.server.collection import Collection
from kcactors.server.folders import CollectionFolders, as_storage_error
from kcactors.server.logs import describe_options, logger
from kcactors.server.quota import PointQuota
from kcactors.server.settings import Settings
from kcactors.storage import SavedState, StateLog, without_none

Opener = Callable[[], tuple[StateLog | None, SavedState]]
"""It may block, and gives a collection's log, if it has a folder, and the state to start from."""


class Registry:
    """A collection can be found only while it takes writes, so none is ever left waiting."""

    def __init__(self, settings: Settings, nursery: trio.Nursery) -> None:
        self._settings, self._nursery = settings, nursery
        self._folders = None if settings.state is None else CollectionFolders(settings.state)
        self._quota = PointQuota(settings.limits.max_points)
        self._by_name: dict[str | None, Collection] = {}
        self._changing: set[str] = set()  # The names that are being created or dropped.
        self._has_grown = trio.Event()

    def __iter__(self) -> Iterator[Collection]:
        return iter(list(self._by_name.values()))

    @property
    def is_healthy(self) -> bool:
        """Whether every state folder takes updates."""
        return not any(one.writer.disk and one.writer.disk.is_failing for one in self)

    def get(self, name: str | None) -> Collection | None:
        return self._by_name.get(name)

    def find(self, name: str | None) -> Collection:
        if (collection := self._by_name.get(name)) is None:
            raise unknown_collection(name)
        return collection

    def describe(self) -> list[dict[str, Any]]:
        return [self._by_name[name].describe() for name in sorted(filter(None, self._by_name))]

    async def open(self, name: str | None, opener: Opener) -> Collection:
        """Start a collection's tasks. It takes no requests until it is published."""
        collection: Collection = await self._nursery.start(self._run, name, opener)
        return collection

    async def _run(
        self, name: str | None, opener: Opener, task_status: trio.TaskStatus[Collection]
    ) -> None:
        log, start = await trio.to_thread.run_sync(opener)
        collection = None
        try:
            async with InnerEngine.open(start) as engine:
                del start  # It holds a copy of all the points.
                collection = Collection(name, engine, log, self._quota)
                await collection.run(task_status)
        finally:
            if log is not None:
                with trio.CancelScope(shield=True):
                    await trio.to_thread.run_sync(log.close)
            if collection is not None:
                collection.has_ended.set()

    async def publish(self, collection: Collection) -> None:
        """Start its feeds, and let requests find it. If that fails, it is ended."""
        settings = self._settings
        sources = [address for name, address in settings.sources if name == collection.name]
        try:
            await collection.begin(sources, settings.reading, settings.feed_options)
        except ValueError:
            await _end(collection)
            raise
        self._by_name[collection.name] = collection
        self._has_grown.set()

    async def recover(self) -> None:
        """Open the named collections that the state folder has."""
        for name in await trio.to_thread.run_sync(self._folders.recover) if self._folders else ():
            await self._open_stored(name)

    async def _open_stored(self, name: str) -> None:
        assert self._folders is not None
        await self.publish(await self.open(name, functools.partial(_stored, self._folders, name)))

    @contextlib.contextmanager
    def _alone_with(self, name: str) -> Iterator[None]:
        """Nothing cuts a change short, as the disk would then differ from memory."""
        if name in self._changing:
            raise ServerError(f"{name!r} is being created or dropped; try again", "collection_busy")
        self._changing.add(name)
        try:
            with trio.CancelScope(shield=True):
                yield
        finally:
            self._changing.remove(name)

    async def create(self, name: str, given: Mapping[str, Any], has_wall_clock: bool) -> None:
        with self._alone_with(name):
            if name in self._by_name:
                raise ServerError(
                    f"the collection {name!r} exists; reconfigure it, or drop it first",
                    "collection_exists",
                )
            most = self._settings.limits.max_collections
            if len((self._by_name.keys() | self._changing) - {None}) > most:
                raise ServerError(
                    f"the server has its limit of {most:,} collections; drop one, or raise its "
                    "--max-collections",
                    "too_many_collections",
                )
            options = check_options(given["k"], **without_none({**given, "k": None}))
            empty = with_clock(SavedState(options), has_wall_clock, options.max_age)
            await self._create(name, empty)
            logger.info("created %s: %s", name, describe_options(options))

    async def _create(self, name: str, empty: SavedState) -> None:
        if self._folders is None:
            await self.publish(await self.open(name, lambda: (None, empty)))
            return
        await trio.to_thread.run_sync(self._folders.create, name, empty)
        try:
            await self._open_stored(name)
        except (StorageError, ValueError):
            await trio.to_thread.run_sync(self._folders.drop, name)
            raise

    async def drop(self, name: str) -> None:
        """Writes that were accepted are finished first, and get their replies."""
        with self._alone_with(name):
            collection = self._by_name.pop(self.find(name).name)
            await _end(collection)
            collection.subscribers.end()
            if self._folders is not None:
                try:
                    await trio.to_thread.run_sync(self._folders.drop, name)
                except StorageError:
                    if self._folders.path_of(name).exists():
                        await self._open_stored(name)
                    raise
            logger.info("dropped %s, with %d points", name, len(collection.engine.public))

    async def back_up(self, collection: Collection) -> str:
        """Return the file's name. Updates go on while it is written."""
        if self._folders is None:
            raise ServerError("backup writes into the state folder; start the server with --state")
        async with collection.backing_up:
            with as_storage_error("the backup"):
                path = await trio.to_thread.run_sync(self._folders.new_backup, collection.name)
                await collection.engine.public.save(path)
        return path.name

    async def keep_clocks(self) -> None:
        """One task looks for all old points, so that an idle collection wakes none of its own."""
        while True:
            now, self._has_grown = trio.current_time(), trio.Event()
            timed = [one for one in self._by_name.values() if one.engine.has_wall_clock]
            for collection in timed:
                if collection.next_tick <= now:
                    collection.tick(now)
            with trio.move_on_at(min([one.next_tick for one in timed], default=math.inf)):
                await self._has_grown.wait()

    def end_all(self) -> None:
        for collection in self:
            collection.end()
        self._by_name.clear()


async def _end(collection: Collection) -> None:
    collection.end()
    await collection.has_ended.wait()


def _stored(folders: CollectionFolders, name: str) -> tuple[StateLog, SavedState]:
    with as_storage_error(f"opening the collection {name!r}"), contextlib.ExitStack() as on_failure:
        log, start = acquire_folder(folders.path_of(name), {}, None, "")
        on_failure.enter_context(log).start()
        on_failure.pop_all()
    return log, start
