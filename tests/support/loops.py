"""Runs one async test under each event loop."""

import asyncio
import functools
import time

import anyio
import pytest

import kcactors.aio

PATIENCE = 120  # Seconds. Only a test that fails waits this long.


def under_both_loops(test):
    """The test's first parameter, `api`, is `kcactors` or `kcactors.aio`. Tasks are anyio's."""

    @pytest.mark.parametrize("api", [kcactors, kcactors.aio], ids=["trio", "asyncio"])
    @functools.wraps(test)
    def run(api, **fixtures):
        main = functools.partial(test, api, **fixtures)
        return anyio.run(main, backend="trio") if api is kcactors else asyncio.run(main())

    return run


async def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (await met if asyncio.iscoroutine(met := condition()) else met):
        assert time.monotonic() < deadline
        await anyio.sleep(0.005)
