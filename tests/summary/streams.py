"""Streams that are aimed at joins and audits. Each reads a `Witness`'s engine as it goes."""

import itertools

import numpy as np

from kcactors import Delete, Insert
from tests.support import inner


def sliding(witness, draw):
    """Replace the oldest point by `draw(step)`."""
    for step in itertools.count():
        yield Insert(f"new {step}", draw(step))
        yield Delete(next(iter(witness.live)))


def steady(witness, random):
    return sliding(witness, lambda _: random.random(2))


def shrinking(halving_steps):
    """Points come from an ever smaller square, so old layers are ever worse than new ones."""
    return lambda witness, random: sliding(
        witness, lambda step: random.random(2) * 0.5 ** (step / halving_steps)
    )


def drifting(witness, random):
    """Points keep their density but move away, so old layers stay good, and hold ever fewer."""
    size = len(witness.live)
    return sliding(witness, lambda step: random.random(2) * (0.1, 1) + (1 + step / size, 0))


def collapse(witness, random):
    """Spread points give way to k tight clusters, each of which one old cluster would absorb."""
    places = witness.model.solution().points
    return sliding(witness, lambda step: places[step % len(places)] + 1e-6 * random.random(2))


def hollowed_by_joins(witness, random):
    """Fill the first layer with twins of its members, and then delete its fixed set."""
    names = (f"twin {number}" for number in itertools.count())
    while True:
        layer, live = (
            inner.controller_of(witness.model).transition.covering[0],
            witness.model._scheduler.live,
        )
        members = [layer.members[index] for index in range(layer.size)]
        old = [one for one in dict.fromkeys(map(live.id_at, members)) if one in witness.live]
        for point_id in old[: len(old) // 2 - 1]:
            yield Insert(next(names), witness.live[point_id] + 1e-9 * random.random(2))
        for point_id in old[: len(old) // 2 - 1]:
            yield Delete(point_id)


def funnel(witness, random):
    """In many dimensions, points that are within r of one anchor, yet as far from each other."""
    layer = inner.controller_of(witness.model).transition.covering[0]
    anchor = layer.anchors.tiles[0].reshape(-1, 32)[:, 0].copy()
    radius = np.int64(layer.ball_key << 32).view(np.float64)

    def draw(_):
        direction = random.normal(size=len(anchor))
        return anchor + 0.75 * radius * direction / np.linalg.norm(direction)

    return sliding(witness, draw)
