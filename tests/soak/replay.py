"""Promise 5: an episode's calls give the same answers in other batches, and under every driver."""

import asyncio
import contextlib
import inspect

import trio

import kcactors
from tests.soak.calls import BATCH_LENGTHS, Expire, Rewind, send


def replay(episode):
    driver = episode.pick("direct", "direct", "trio", "asyncio")
    if driver == "trio":
        trio.run(_replay, episode, kcactors.open_engine(**episode.options))
    elif driver == "asyncio":
        asyncio.run(_replay(episode, kcactors.aio.open_engine(**episode.options)))
    else:
        trio.run(_replay, episode, contextlib.nullcontext(kcactors.KCenter(**episode.options)))
    episode.figures.counts["comparisons with a replay in other batches"] += len(episode.checkpoints)


async def _replay(episode, opening):
    async with opening as engine:
        if points := episode.first_points:
            await _result(engine.bootstrap(range(len(points)), points))
        for checkpoint in episode.checkpoints:
            for batch in _batches(checkpoint.calls, episode):
                await _result(send(engine, batch))
            assert await _result(engine.solution()) == checkpoint.solution
            assert engine.work_done() == checkpoint.work


async def _result(answer):
    return await answer if inspect.isawaitable(answer) else answer


def _batches(calls, episode):
    """Cut the calls into lists of random lengths. A call that sets the clock goes alone."""
    batch, length = [], 1
    for call in calls:
        if batch and (
            len(batch) >= length
            or isinstance(call, Expire | Rewind)
            or isinstance(batch[0], Expire | Rewind)
        ):
            yield batch
            batch, length = [], episode.pick(*BATCH_LENGTHS)
        batch.append(call)
    if batch:
        yield batch
