import numpy as np

from kcactors import Delete, Insert
from tests.support import inner


def hostile(witness, random, steps, most, dimension):
    """Short of a swap at every step: delete centers, and insert about r from the points."""
    yield Insert(-1, np.zeros(dimension))
    clustering = inner.core_of(witness.model).clustering
    for step in range(steps):
        ids = list(witness.live)
        if len(ids) > most or (len(ids) > most // 2 and random.random() < 0.45):
            ids = sorted(witness.centers) if random.random() < 0.7 else ids
            yield Delete(ids[random.integers(len(ids))])
        else:
            near = witness.live[ids[random.integers(len(ids))]]
            scale = min(max(clustering.radius, 0.01), 1) * random.choice([0.3, 0.8, 2])
            yield Insert(step, np.clip(near + scale * random.normal(size=len(near)), -20, 20))
