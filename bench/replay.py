"""Times each update of a scenario on a `KCenter`.

The garbage collector is on, after one collection to clear what imports left. A time includes about
half a microsecond to read the clock. The places are taken as plain 2-D points. Memory is the
resident set, with integer ids, and includes the anchors' and the core's copies.
"""

import concurrent.futures
import contextlib
import gc
import itertools
import multiprocessing
import re
import time
from pathlib import Path

import attrs
import numpy as np
import psutil

import kcactors
from bench import baselines, data


@attrs.frozen
class Scenario:
    points: str
    n: int
    motion: str = "sliding"  # Or "growing", "draining", or the name of an adversary.
    k: int = 50
    amortized: bool = False
    span: float = 0.25  # Of n: long enough that level 0 falls due.

    @property
    def arrivals(self):
        """The points that come after the first n."""
        return max(int(self.span * self.n), min(self.n, 20_000))


@attrs.frozen
class Trace:
    cpu: np.ndarray  # Seconds, by update.
    wall: np.ndarray
    work: np.ndarray
    changed: np.ndarray  # New centers, by update.
    level_work: np.ndarray
    summary_changes: np.ndarray
    radius: float  # Over Gonzalez's, at the end.
    memory: float  # Bytes per point beyond coordinates, at the greater of the start and the end.
    level_0_builds: int  # Those that ended with an audit count too.
    stats: object
    peak_bytes: float  # Of the whole process.
    bootstrap_seconds: float


def in_fresh_process(function, *arguments):
    """So that no run finds its memory already mapped by an earlier one."""
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        return pool.submit(function, *arguments).result()


def resident():
    return psutil.Process().memory_info().rss


def peak_resident():
    """`getrusage` would not do, since a process inherits its parent's peak."""
    with contextlib.suppress(FileNotFoundError):
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return np.nan


def _calls(scenario, model, points):
    n = scenario.n
    if scenario.motion == "growing":
        for new in range(n):
            yield model.insert, (new, points[new])
    elif scenario.motion == "draining":
        for old in range(n):
            yield model.delete, (old,)
    elif scenario.motion == "sliding":
        for new in range(n, len(points)):
            yield model.delete, (new - n,)
            yield model.insert, (new, points[new])
    else:
        for update in kcactors.adversaries.attack(scenario.motion, model):
            if isinstance(update, kcactors.Delete):
                yield model.delete, (update.id,)
            else:
                yield model.insert, (update.id, update.point)


def run_once(scenario):
    n, extra = scenario.n, scenario.arrivals
    count = {"growing": n, "draining": n, "sliding": 2 * extra}.get(scenario.motion, extra)
    points = data.load(scenario.points, n + extra)
    data.place_records.cache_clear()  # A quarter of a million dicts, for the collector to walk.
    at_once = {"rebuild": "at_once", "sync": "at_once"} if scenario.amortized else {}
    model = kcactors.KCenter(
        scenario.k, seed=0, dimension=points.shape[1], tuning=kcactors.Tuning(**at_once)
    )
    records = np.full((6, count), 0, np.int64)
    cpu, wall, work, changed, level_work, summary_changes = records
    before, started = resident(), time.process_time()
    if scenario.motion != "growing":
        model.bootstrap(range(n), points[:n])
    bootstrap_seconds = time.process_time() - started
    gc.collect()  # What imports left behind. The collector stays on.
    rebuilds, first_layer = -1, None
    for index, (call, arguments) in enumerate(
        itertools.islice(_calls(scenario, model, points), count)
    ):
        wall_start, cpu_start = time.perf_counter_ns(), time.thread_time_ns()
        receipt = call(*arguments)
        cpu[index] = time.thread_time_ns() - cpu_start
        wall[index] = time.perf_counter_ns() - wall_start
        work[index], changed[index] = receipt.work, len(receipt.added)
        summary_changes[index] = receipt.summary_changes
        level_work[index] = model.work_done().levels
        fixed_at = model._scheduler.pipeline.builds.chain.layers[0].arrivals
        rebuilds, first_layer = rebuilds + (fixed_at != first_layer), fixed_at
    memory = (resident() - before) / n - points[0].nbytes
    radius, peak = np.nan, peak_resident()
    if len(model):
        radius = model.audit() / baselines.gonzalez_radius(model.items()[1], scenario.k)
    level_work = np.diff(level_work, prepend=0)
    return Trace(
        *(cpu / 1e9, wall / 1e9, work, changed, level_work, summary_changes),
        *(radius, memory, rebuilds, model.stats(), peak, bootstrap_seconds),
    )


def run(scenario):
    """Two runs of one seed. Each update's CPU time is its smaller; wall times are the first's."""
    first, second = (in_fresh_process(run_once, scenario) for _ in range(2))
    assert np.array_equal(first.work, second.work)
    return attrs.evolve(first, cpu=np.minimum(first.cpu, second.cpu))
