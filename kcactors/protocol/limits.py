"""What a server will take from its clients. Each field is a flag of `kcactors serve`."""

from typing import Any

import attrs


def _limit(default: float, meaning: str) -> Any:
    return attrs.field(default=default, metadata={"help": meaning})


@attrs.frozen(kw_only=True)
class Limits:
    """The greatest sizes, and the longest times in seconds. The metadata is each flag's help."""

    max_line: int = _limit(4 << 20, "bytes in a request")
    max_nesting: int = _limit(16, "depth of arrays and objects in a request")
    max_batch: int = _limit(50_000, "updates, points or ids in a request")
    max_id_length: int = _limit(256, "characters in an id")
    max_dimension: int = _limit(4096, "coordinates in a point")
    max_connections: int = _limit(512, "clients at once")
    max_points: int = _limit(10_000_000, "live points, in all collections")
    max_collections: int = _limit(1000, "named collections")
    max_centers: int = _limit(1000, "the k, or the fixed centers, that a client may ask for")
    max_effort: int = _limit(200, "the effort that a client may ask of optimize")
    max_certify: float = _limit(60, "the time that a client may ask of certify")
    auth_timeout: float = _limit(10, "time to finish TLS and give the token")
    line_timeout: float = _limit(30, "time to finish a line once it is begun")
    send_timeout: float = _limit(60, "time that a client may leave its replies unread")
