"""The events that tell a subscriber of an engine's centers, on either port."""

import attrs

from kcactors.protocol import replies
from kcactors.runtime.inner import CenterSet, InnerEngine


def first_event(engine: InnerEngine, collection: str | None) -> bytes:
    """It adds all the present centers."""
    first = attrs.evolve(engine.centers.since(None), update=engine.updates)
    return replies.change(first, _fixed_news(engine.centers, None), collection)


def next_event(centers: CenterSet, earlier: CenterSet, collection: str | None) -> bytes:
    """It is empty if the two are alike."""
    change = centers.since(earlier)
    is_news = change.added or change.removed
    return replies.change(change, _fixed_news(centers, earlier), collection) if is_news else b""


def _fixed_news(centers: CenterSet, earlier: CenterSet | None) -> list[object] | None:
    """The fixed centers' ids, unless they are the same centers as before."""
    serials = [[center.serial for center in one.fixed] if one else [] for one in (centers, earlier)]
    return None if serials[0] == serials[1] else [center.id for center in centers.fixed]
