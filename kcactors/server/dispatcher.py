"""Carries out one client's requests, whether they came as lines or over HTTP."""

import contextlib
from collections.abc import Sequence
from functools import partial
from time import perf_counter

from kcactors.errors import EngineClosed, KCActorsError, ServerError, TimeJump
from kcactors.inputs.proposals import Optimization, Reconfiguration, Rewind
from kcactors.inputs.skipping import with_omitted
from kcactors.protocol import replies
from kcactors.protocol.codes import forbidden, out_of_memory, unknown_collection
from kcactors.protocol.replies import Reply
from kcactors.protocol.requests import Command, Query, Write, only_reads
from kcactors.records import Receipt
from kcactors.runtime.inner import Outcome, has_solver
from kcactors.server.collection import Collection
from kcactors.server.context import ServerContext
from kcactors.server.logs import describe_options, logger
from kcactors.server.queries import answer, one_line, result_bytes, sharing_key
from kcactors.server.reply_memory import SHORT_BYTES, Reader

REFUSALS = (KCActorsError, TypeError, ValueError)


class Dispatcher:
    """It counts and logs what succeeds. Its caller counts refusals, as it encodes them."""

    def __init__(self, client: Reader, context: ServerContext, may_write: bool) -> None:
        self._client, self._context, self.may_write = client, context, may_write

    async def write(
        self, name: str | None, writes: Sequence[Write], started: float
    ) -> list[Outcome]:
        """Return a receipt or a refusal for each of some writes to one collection."""
        context = self._context
        if not self.may_write:
            return [forbidden(write.op) for write in writes]
        if (collection := context.collections.get(name)) is None:
            return [unknown_collection(name)] * len(writes)
        outcomes = await collection.writer.submit(writes)
        seconds = perf_counter() - started
        for index, (write, outcome) in enumerate(zip(writes, outcomes, strict=True)):
            if isinstance(outcome, TimeJump):
                context.log.warn("jump", "refused a jump from %s: %s", self._client.name, outcome)
            elif not isinstance(outcome, Exception):
                context.traffic.count_reply(write.op, seconds)
                if isinstance(write.proposal, Reconfiguration):
                    self._log_new_options(collection, outcome)
                elif not isinstance(write.proposal, Optimization):
                    collection.engine.record_call_latency(started)
                    self._log_lost_points(collection, write, outcome)
                outcomes[index] = with_omitted(outcome, write.omitted)
        return outcomes

    def _log_new_options(self, collection: Collection, receipt: Receipt) -> None:
        logger.info(
            "a reconfigure from %s evicted %d point(s); the options are now %s",
            self._client.name,
            len(receipt.evicted),
            describe_options(collection.engine.options)
            + f" in {collection.name}" * bool(collection.name),
        )

    def _log_lost_points(self, collection: Collection, request: Write, receipt: Receipt) -> None:
        """Tell the operator of points that a successful request dropped on account of the clock."""
        if receipt.late:
            self._context.log.warn(
                "late",
                "dropped %d late insertion(s) from %s, as too old for the clock at %r, or older "
                "than their ids' last reports; if the clock is wrong, set it back with rewind",
                receipt.late,
                self._client.name,
                collection.engine.clock,
            )
        elif isinstance(request.proposal, Rewind) and receipt.evicted:
            logger.info(
                "a rewind from %s evicted %d point(s)", self._client.name, len(receipt.evicted)
            )

    async def ask(
        self, request: Query | Command, held: contextlib.AsyncExitStack
    ) -> tuple[Reply, int]:
        """The reply, and its bytes that `ReplyMemory` does not count. It raises any of `REFUSALS`.

        `held` must stay open until the reply has been sent.
        """
        started = perf_counter()
        if not (self.may_write or only_reads(request)):
            raise forbidden(request.op)
        try:
            if isinstance(request, Command):
                found = await self._carry_out(request), 0
            else:
                found = await self._answer(request, held)
        except EngineClosed:  # It was dropped while the query waited.
            raise unknown_collection(request.collection) from None
        except MemoryError:
            raise out_of_memory() from None
        self._context.traffic.count_reply(request.op, perf_counter() - started)
        return found

    async def _carry_out(self, command: Command) -> Reply:
        collections, name = self._context.collections, str(command.collection)
        if command.options is not None:
            await collections.create(name, command.options, command.has_wall_clock)
        elif command.op == "drop":
            await collections.drop(name)
        else:
            return partial(replies.collections, collections.describe())
        return one_line(replies.OK)

    async def _answer(self, query: Query, held: contextlib.AsyncExitStack) -> tuple[Reply, int]:
        collection = self._context.collections.get(query.collection)
        if collection is None and query.op != "ping":
            raise unknown_collection(query.collection)
        if collection is None or query.op in ("subscribe", "ping"):
            return one_line(replies.OK), 0
        if query.op == "certify":
            return one_line(await self._certify(collection, query.seconds)), 0
        if query.op == "backup":
            return one_line(replies.backup(await self._context.collections.back_up(collection))), 0
        engine = collection.engine
        make = partial(
            answer, engine, collection.writer.readings, query, self._context.limits, self.may_write
        )
        if (size := result_bytes(engine, query)) <= SHORT_BYTES:
            return await make(), size
        key = partial(sharing_key, engine, query)
        async with collection.answering:
            holding = self._context.reply_memory.holding(self._client, size, key, make)
            return await held.enter_async_context(holding), 0

    async def _certify(self, collection: Collection, seconds: float) -> bytes:
        """Each proof has a copy of the points and a thread, so they take turns."""

        def check_wanted(*_: int) -> None:
            if self._client.is_stopping:
                raise ServerError("the server is stopping; ask again once it is back")

        async with collection.proving:
            check_wanted()
            found = await collection.engine.public.certify(seconds, progress=check_wanted)
        return replies.certificate(found, has_solver())
