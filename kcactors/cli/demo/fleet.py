"""What `kcactors demo --live` does: drive vans between Europe's towns, and show their hubs."""

import argparse
import itertools

import numpy as np
import trio

from kcactors import Engine, asgi, open_engine
from kcactors.cli import status
from kcactors.cli.demo.towns import load_towns
from kcactors.cli.options.checked import checked_options
from kcactors.cli.output.messages import UsageError, say
from kcactors.cli.replay.interrupts import until_interrupted
from kcactors.ingest.table import Floats
from kcactors.protocol.limits import Limits
from kcactors.web.connection import HttpService

VANS, _REPORTS, _REPORT_SECONDS = 8000, 200, 0.05  # So many report at each step.
_SOUTH_WEST, _NORTH_EAST = (36, -10), (61, 26)
_DEPOTS = {"Paris depot": (48.86, 2.35), "Berlin depot": (52.52, 13.40)}
_OUTLIERS, _GLITCH_SHARE = 12, 0.001
_STRIDE_DEGREES, _TOWNS_TRIED = 0.06, 300


async def serve_fleet(args: argparse.Namespace) -> int:
    places = load_towns(args.min_population).points
    towns = places[((places > _SOUTH_WEST) & (places < _NORTH_EAST)).all(axis=1)]
    options = checked_options(args)
    options |= {"window": None, "fixed": _DEPOTS, "outliers": _OUTLIERS, "time_budget": 0.002}
    try:
        listeners = await trio.open_tcp_listeners(args.http_port, host="127.0.0.1")
    except OSError as error:
        raise UsageError(
            f"cannot listen on port {args.http_port} ({error.strerror}); choose another --http-port"
        ) from None
    async with listeners[0], open_engine(**options) as engine:
        service = HttpService(asgi.app(engine), Limits())

        async def work() -> None:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(trio.serve_listeners, service.serve, listeners)
                print(f"http://127.0.0.1:{listeners[0].socket.getsockname()[1]}/", flush=True)
                say("open that page; Ctrl-C stops. The towns are from GeoNames, under CC BY 4.0")
                await _drive(engine, towns, np.random.default_rng(args.seed))

        await until_interrupted(work)
    return status.OK


async def _drive(engine: Engine, towns: Floats, random: np.random.Generator) -> None:
    """Each van heads for a town nearby, and then for another. Now and then a fix is far out."""
    names = np.array([f"van {number}" for number in range(VANS)])
    places = random.choice(towns, VANS)
    goals = places.copy()
    await engine.bootstrap(names, places)
    for first in itertools.cycle(range(0, VANS, _REPORTS)):
        vans = np.arange(first, first + _REPORTS)
        way = goals[vans] - places[vans]
        left = np.linalg.norm(way, axis=1, keepdims=True)
        places[vans] += way * _STRIDE_DEGREES / np.maximum(left, _STRIDE_DEGREES)
        arrived = vans[left[:, 0] <= _STRIDE_DEGREES]
        tried = random.choice(towns, (len(arrived), _TOWNS_TRIED))
        nearest = np.linalg.norm(tried - places[arrived, None], axis=2).argmin(axis=1)
        goals[arrived] = tried[np.arange(len(arrived)), nearest]
        is_glitch = random.random((_REPORTS, 1)) < _GLITCH_SHARE
        glitches = random.uniform(_SOUTH_WEST, _NORTH_EAST, (_REPORTS, 2))
        await engine.upsert_many(names[vans], np.where(is_glitch, glitches, places[vans]))
        await trio.sleep(_REPORT_SECONDS)
