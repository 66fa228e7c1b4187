"""Checks a bootstrap's points and writes them to the store in bulk."""

from collections import deque
from collections.abc import Hashable, Iterable
from typing import Any

import attrs
import numpy as np

from kcactors.errors import DuplicateId, UnknownId, brief
from kcactors.options import Options
from kcactors.runtime.batches import Payload, Piece, plain_ids
from kcactors.runtime.clock import check_jump
from kcactors.runtime.messages import Operation
from kcactors.sequences import id_sequence
from kcactors.space.ages import stamp
from kcactors.space.directory import Directory
from kcactors.space.ids import IdIndex
from kcactors.space.population import Population
from kcactors.space.store import admit

PIECE = 1024


@attrs.define(eq=False)
class Preload:
    """The points that the windows let in. Their slots will be their places in order."""

    payloads: deque[Payload]
    index: Directory
    evicted: list[Hashable]
    clock: float
    late: int
    centers: list[int] | None = None

    def write(self, population: Population) -> Operation[None]:
        while self.payloads:
            rows, objects, times = self.payloads.popleft()
            first = population.store.extent
            population.make_store_room(len(rows))
            admit(population.store, rows, 0, len(rows))
            if objects is not None:
                population.space.objects.set_run(first, objects)
            if population.ages is not None:
                for slot, time in enumerate(times or (), first):
                    stamp(population.ages, slot, time)
            yield None
        population.use(self.index)


def check_preload(
    options: Options, clock: float, pieces: Iterable[Piece], centers: Any
) -> Operation[Preload]:
    read: deque[tuple[Any, Payload]] = deque()  # The collector does not walk arrays of ids.
    for ids, _, payload, _ in pieces:
        read.append((np.fromiter(ids, object, len(ids)), payload))
        if payload.times is not None and options.max_age is not None:
            for point_id, time in zip(ids, payload.times, strict=True):
                if time > clock:
                    check_jump(options, clock, time, point_id)
                    clock = time
        yield None

    def young(ids: Any, payload: Payload) -> Any:
        if payload.times is None or options.max_age is None:
            return np.ones(len(ids), bool)
        return clock - np.array(payload.times) < options.max_age

    count = 0
    for piece in read:
        count += int(young(*piece).sum())
        yield None
    excess = max(0, count - (options.window or count))
    preload = Preload(deque(), Directory(), [], clock, sum(len(ids) for ids, _ in read) - count)
    dropped = IdIndex()
    while read:
        ids, payload = read.popleft()
        keep = young(ids, payload)
        if excess:
            oldest = np.flatnonzero(keep)[:excess]
            keep[oldest], excess = False, excess - len(oldest)
        if not keep.all():
            for point_id in ids[~keep]:
                preload.evicted.append(point_id)
                if dropped.put(point_id, 0) is not None or preload.index.get(point_id) is not None:
                    raise _repeated(point_id)
            ids, payload = ids[keep], _select(payload, keep)
        repeat = preload.index.extend(ids)
        if repeat is not None:
            raise _repeated(ids[repeat])
        for point_id in ids if dropped.size else ():
            if dropped.get(point_id) is not None:
                raise _repeated(point_id)
        if len(ids):
            preload.payloads.append(payload)
        yield None
    if centers is not None:
        preload.centers = _find_centers(options.k, centers, preload.index, dropped)
    yield from dropped.dissolve()
    return preload


def _repeated(point_id: Hashable) -> DuplicateId:
    return DuplicateId(f"id {brief(point_id)} is given twice; give each point an id of its own")


def _select(payload: Payload, keep: Any) -> Payload:
    def kept(values: list[Any] | None) -> list[Any] | None:
        return values and [value for value, stays in zip(values, keep, strict=True) if stays]

    return Payload(payload.rows[keep], kept(payload.objects), kept(payload.times))


def _find_centers(k: int, centers: Any, index: Directory, dropped: IdIndex) -> list[int]:
    ids = list(dict.fromkeys(plain_ids(id_sequence(centers, "centers"))))
    if len(ids) > k:
        raise ValueError(f"{len(ids)} centers were given; give at most k={k}")
    for point_id in ids:
        if index.get(point_id) is None and dropped.get(point_id) is None:
            raise UnknownId(f"center {brief(point_id)} is not among the ids; give one that is")
    return [slot for slot in map(index.get, ids) if slot is not None]
