"""The names from which users choose. It imports nothing heavy, so that `--help` can list them."""

from collections.abc import Mapping
from types import MappingProxyType

METRICS = ("euclidean", "manhattan", "chebyshev", "cosine", "haversine", "jaccard", "hamming")
METRIC_SYNONYMS: Mapping[str, str] = MappingProxyType(
    {"l2": "euclidean", "l1": "manhattan", "cityblock": "manhattan", "tanimoto": "jaccard"}
)

ADVERSARIES: Mapping[str, str] = MappingProxyType(
    {
        "center": "delete a center",
        "anchors": "delete the newest anchors",
        "deepest": "drain the deepest layer",
        "hollow": "hollow out a cluster, then delete its representative",
        "farther": "insert ever farther points",
        "nearer": "insert points ever nearer each other",
        "boundary": "grow and shrink across a level boundary",
        "transition": "delete representatives and centers in mid-transition",
        "stall": "use up each update's swaps and work while a transition needs them",
        "gather": "scatter outliers, and then grow a real cluster around one",
    }
)
"""The adversaries that only insert and delete, by name, with what each does."""

MOVING_ADVERSARIES: Mapping[str, str] = MappingProxyType(
    {"move": "move centers: nowhere, a little, onto each other, and far away"}
)
"""Those that also give `Upsert` records."""

CERTIFY_SECONDS = 5
NO_SOLVER = (
    "certify gives only the bound that needs no solver, which is about half the optimum; for a "
    "close one, run this in a clone of kcactors, where the engine runs: pip install '.[certify]'"
)

SOURCE_TIMEOUT = 60  # The seconds of silence after which a feed connects again.
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("s", "ms", "us", "ns", "excel")

COLLECTION_NAME = r"[a-z0-9_-]{1,64}"  # A pattern. No such name leads out of a folder.
ORIGIN = r"https?://(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(:\d{1,5})?"  # A pattern too.
