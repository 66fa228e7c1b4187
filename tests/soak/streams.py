"""Hostile streams of calls.

Each stream is an endless generator that takes an `Episode`. A stream may choose each call by
looking at the episode's live points and centers.
"""

import itertools

import numpy as np

from kcactors import Delete, Insert, Upsert
from kcactors.adversaries import ADVERSARIES, MOVING_ADVERSARIES, attack
from tests.soak.calls import Expire, Rewind

MAX_AGE = 1000.0
ADAPTIVE = (*ADVERSARIES, *MOVING_ADVERSARIES)


def adversary(name):
    return lambda episode: attack(name, episode.model, episode.seed, episode.draw)


def churn(episode, draw):
    """Replace every point twice over, in random order, and now and then move a center."""
    ids, random = list(episode.live), episode.random
    for index in random.integers(len(ids), size=2 * len(ids)).tolist():
        if random.random() < 0.1:
            yield Upsert(episode.some_center(), draw())
        yield Delete(ids[index])
        ids[index] = episode.new_id()
        yield Insert(ids[index], draw())


def near(episode, count, spread):
    """A function that draws points within `spread` of one of `count` places."""
    random = episode.random
    places = [episode.draw(random) for _ in range(count)]
    return lambda: places[random.integers(count)] + spread * episode.draw(random)


def duplicates(episode):
    """Points pile up at a few places: sometimes more than k, and sometimes fewer."""
    k = episode.k
    while True:
        count = episode.pick(1, max(1, k - 1), k, k + 1, 5 * k)
        yield from churn(episode, near(episode, count, spread=0))


def collapses(episode):
    """Spread points give way to k tight clusters, so the optimum falls by orders of magnitude."""
    while True:
        tight = near(episode, episode.k, spread=episode.pick(1e-3, 1e-7))
        for draw in (tight, lambda: episode.draw(episode.random)):
            for old in list(episode.live)[:: episode.pick(1, -1)]:
                yield Insert(episode.new_id(), draw())
                yield Delete(old)


def refills(episode):
    """Nearly all the points leave, or all of them, and as many come back under the same ids."""
    while True:
        order, gone = episode.pick("oldest", "newest", "centers"), []
        for _ in range(episode.size - episode.pick(0, 0, 1, episode.k)):
            ids = reversed(episode.live) if order == "newest" else iter(episode.live)
            gone.append(episode.some_center() if order == "centers" else next(ids))
            yield Delete(gone[-1])
        for point_id in gone:
            yield Insert(point_id, episode.draw(episode.random))


def window(episode):
    """Under `window`: the data drifts from place to place, while centers move and are deleted."""
    while True:
        draw = near(episode, episode.pick(1, episode.k, 100), episode.pick(1e-4, 0.05))
        for chance in episode.random.random(episode.pick(episode.size // 10, episode.size)):
            yield Insert(episode.new_id(), draw())
            if chance < 0.05:
                yield Upsert(episode.some_center(), draw())
            elif chance < 0.08:
                yield Delete(episode.some_center())


def max_age(episode):
    """Under `max_age`: times come out of order and too late, and the clock jumps both ways."""
    random, step, expected = episode.random, MAX_AGE / episode.size, episode.expected
    yield Expire(10 * MAX_AGE)
    for event in itertools.cycle(random.permutation(["jump", "rewind", "drain", "silence"])):
        for chance in random.random(episode.size):
            delay = 2 * MAX_AGE * random.random() if chance < 0.1 else -2 * step * random.random()
            yield Insert(episode.new_id(), episode.draw(random), expected.clock - delay)
            if chance > 0.97:
                time = expected.clock - episode.pick(0, 0, MAX_AGE / 2)
                yield Upsert(episode.some_center(), episode.draw(random), time)
        shift = MAX_AGE * random.random()
        if event == "rewind":
            yield Rewind(expected.clock - shift)
        elif event == "drain":
            now = expected.clock + shift
            yield Expire(now, limit=1)
            while expected.has_overdue():
                yield Expire(now, limit=1 + episode.size // 20)
        else:
            now = expected.clock + (shift if event == "jump" else 3 * MAX_AGE)
            yield Insert(episode.new_id(), episode.draw(random), now)


STREAMS = {name: adversary(name) for name in ADAPTIVE} | {
    stream.__name__: stream for stream in (duplicates, collapses, refills, window, max_age)
}


def drawer(metric, dimension):
    """A function that draws a point, which stays valid when a twentieth of another is added."""
    if metric == "haversine":
        low, extent = np.array([-80.0, -170.0]), np.array([160.0, 340.0])
        return lambda random: low + extent * random.random(2)
    return lambda random: random.random(dimension) - 0.5
