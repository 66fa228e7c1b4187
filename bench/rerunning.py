"""The two ways in which people keep farthest-first up to date, on a window and on a fleet.

*On change* runs it again only after an update that would change its result. *Periodic* runs it
every few seconds, and lets the centers go stale in between. Both keep their starting point for as
long as it lives.
"""

import time

import numba
import numpy as np

import kcactors
from bench import baselines, fleet, settling
from bench.report import duration, table

PERIOD = 5000  # Updates: five seconds at a thousand a second.
ON_CHANGE, PERIODIC = "farthest-first, on change", "farthest-first, periodic"


@numba.njit(fastmath={"reassoc", "contract"}, cache=True)
def _would_be_picked(point, centers, radii):
    """Whether it is farther from some prefix of the picks than the next pick was."""
    nearest = np.inf
    for turn in range(len(centers) - 1):
        square = 0.0
        for axis in range(len(point)):
            square += (point[axis] - centers[turn, axis]) ** 2
        nearest = min(nearest, square)
        if nearest > radii[turn] ** 2:
            return True
    return False


class Traversal:
    """The latest picks among a range of an array's rows."""

    def __init__(self, points, k, high):
        self.points, self.layout, self.k = points, baselines.Layout(points), k
        self.picks, self.pick_set, self.swaps = np.array([high - 1]), set(), 0
        self.rerun(0, high)
        self.would_pick(0)  # So that no timed call compiles.
        self.swaps = 0

    def rerun(self, low, high):
        start = self.picks[0] if self.picks[0] >= low else high - 1
        self.picks, self.radii = self.layout.traverse(self.k, start, low, high)
        former, self.pick_set = self.pick_set, set(self.picks.tolist())
        self.centers = self.points[self.picks]
        self.swaps += len(self.pick_set - former)

    def would_pick(self, row):
        return _would_be_picked(self.points[row], self.centers, self.radii)


def _window_updates(window, count):
    """Each update's row, whether it is an insertion, and the live range after it."""
    for new in range(window, count):
        yield new - window, False, new - window + 1, new
        yield new, True, new - window + 1, new + 1


def slide_on_change(points, window, k):
    """Each update's processor time, and the swaps per 1,000 updates."""
    traversal, seconds = Traversal(points, k, window), []
    for row, is_insertion, low, high in _window_updates(window, len(points)):
        started = time.thread_time()
        if traversal.would_pick(row) if is_insertion else row in traversal.pick_set:
            traversal.rerun(low, high)
        seconds.append(time.thread_time() - started)
    return np.array(seconds), 1000 * traversal.swaps / len(seconds)


def slide_periodically(points, window, k, period=PERIOD):
    """The same, and radii over a fresh traversal's, in the middle and at the end of each period.

    A center that has been deleted still counts as one, until the next run.
    """
    traversal, seconds, ratios = Traversal(points, k, window), [], []
    for number, (_, _, low, high) in enumerate(_window_updates(window, len(points)), 1):
        if number % (period // 2) == 0:
            stale = baselines.radius(points[low:high], traversal.centers)
            ratios.append(stale / traversal.layout.traverse(k, low, low, high)[1][-1])
        started = time.thread_time()
        if number % period == 0:
            traversal.rerun(low, high)
        seconds.append(time.thread_time() - started)
    return np.array(seconds), 1000 * traversal.swaps / len(seconds), np.array(ratios)


class _EngineInBatches:
    def __init__(self, positions, seed):
        self.model = kcactors.KCenter(settling.K, metric="haversine", seed=seed)
        self.model.upsert_many(range(len(positions)), positions)

    def take_round(self, positions):
        self.model.upsert_many(range(len(positions)), positions)

    def hubs(self):
        return list(self.model.solution().ids)

    def swaps(self):
        return self.model.stats().swaps


class _EngineSingly(_EngineInBatches):
    def take_round(self, positions):
        for vehicle, position in enumerate(positions):
            self.model.upsert(vehicle, position)


class _Periodic:
    def __init__(self, positions, seed):
        self.traversal = Traversal(fleet.unit_vectors(positions), settling.K, len(positions))

    def take_round(self, positions):
        vectors = fleet.unit_vectors(positions)
        self.traversal.points[:] = self.traversal.layout.columns.T[:] = vectors
        self.traversal.rerun(0, len(positions))

    def hubs(self):
        return self.traversal.picks

    def swaps(self):
        return self.traversal.swaps


class _OnChange(_Periodic):
    def take_round(self, positions):
        traversal = self.traversal
        columns = traversal.layout.columns
        for vehicle, vector in enumerate(fleet.unit_vectors(positions)):
            traversal.points[vehicle] = columns[:, vehicle] = vector
            if vehicle in traversal.pick_set or traversal.would_pick(vehicle):
                traversal.rerun(0, len(positions))


FLEET_METHODS = {
    "**kcactors**, a batch a round": _EngineInBatches,
    "**kcactors**, a call a report": _EngineSingly,
    ON_CHANGE: _OnChange,
    "farthest-first, once a round": _Periodic,
}
_METRES_A_ROUND = 70  # Five seconds at 50 km/h.


def _drive(method, seed, vehicles, rounds):
    """The median time of a round, and the mean radius in km and swaps, after the first rounds."""
    random = np.random.default_rng(seed)
    positions = settling.around_cities(vehicles, random)
    keeper, seconds, radii, swaps = method(positions, seed), [], [], []
    for _ in range(settling.UNCOUNTED_ROUNDS + rounds):
        positions += fleet.displacements(vehicles, _METRES_A_ROUND, positions[:, 0], random)
        before, started = keeper.swaps(), time.thread_time()
        keeper.take_round(positions)
        seconds.append(time.thread_time() - started)
        swaps.append(keeper.swaps() - before)
        vectors = fleet.unit_vectors(positions)
        radii.append(fleet.chord_km(baselines.radius(vectors, vectors[keeper.hubs()])))
    counted = slice(settling.UNCOUNTED_ROUNDS, None)
    return np.median(seconds[counted]), np.mean(radii[counted]), np.mean(swaps[counted])


def fleet_section(quick):
    vehicles, rounds, seeds = (600, 1, 1) if quick else (settling.VEHICLES, 24, 4)
    rows = []
    for name, method in FLEET_METHODS.items():
        found = [_drive(method, seed, vehicles, rounds) for seed in range(seeds)]
        seconds, radius, swaps = np.mean(found, axis=0)
        rows.append([name, duration(seconds), f"{radius:.1f} km", f"{swaps:.1f}"])
    return table(["Method", "Time a round", "Radius", "Swaps a round"], rows)
