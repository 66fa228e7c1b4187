"""Fully dynamic k-center clustering in which no update is slow and the centers barely move."""

import importlib
from typing import TYPE_CHECKING, Any

from kcactors.errors import (
    BudgetWarning,
    ConnectionLost,
    DuplicateId,
    EngineBroken,
    EngineClosed,
    InvalidPoint,
    KCActorsError,
    MetricError,
    NotEmpty,
    NotStorable,
    OptionMismatch,
    ServerError,
    StorageError,
    UnknownId,
)

if TYPE_CHECKING:
    from kcactors.client.remote import RemoteEngine
    from kcactors.client.trio import connect
    from kcactors.feeding import feed
    from kcactors.plotting import plot
    from kcactors.records import (
        Assignment,
        Certificate,
        Change,
        Clusters,
        Coreset,
        Delete,
        Insert,
        Latency,
        Receipt,
        Selection,
        Skipped,
        Solution,
        SourceStats,
        Stats,
        Upsert,
        Work,
    )
    from kcactors.runtime.assignment import Centers
    from kcactors.runtime.drivers.trio_host import open_engine
    from kcactors.runtime.engine import Engine
    from kcactors.runtime.kcenter import KCenter
    from kcactors.selection import select
    from kcactors.static import summarize
    from kcactors.tuning import Tuning

__version__ = "0.3.0"

__all__ = [
    "Assignment",
    "BudgetWarning",
    "Centers",
    "Certificate",
    "Change",
    "Clusters",
    "ConnectionLost",
    "Coreset",
    "Delete",
    "DuplicateId",
    "Engine",
    "EngineBroken",
    "EngineClosed",
    "Insert",
    "InvalidPoint",
    "KCActorsError",
    "KCenter",
    "Latency",
    "MetricError",
    "NotEmpty",
    "NotStorable",
    "OptionMismatch",
    "Receipt",
    "RemoteEngine",
    "Selection",
    "ServerError",
    "Skipped",
    "Solution",
    "SourceStats",
    "Stats",
    "StorageError",
    "Tuning",
    "UnknownId",
    "Upsert",
    "Work",
    "connect",
    "feed",
    "open_engine",
    "plot",
    "select",
    "summarize",
]

# Names load on first use, so that `--help` and the socket clients never wait for numba.
_HOMES = {
    "Centers": "runtime.assignment",
    "Engine": "runtime.engine",
    "KCenter": "runtime.kcenter",
    "RemoteEngine": "client.remote",
    "Tuning": "tuning",
    "connect": "client.trio",
    "feed": "feeding",
    "open_engine": "runtime.drivers.trio_host",
    "plot": "plotting",
    "select": "selection",
    "summarize": "static",
}
_SUBMODULES = ("adversaries", "aio", "asgi", "dask", "sklearn")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"kcactors.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'kcactors' has no attribute {name!r}")
        home = importlib.import_module(f"kcactors.{_HOMES.get(name, 'records')}")
        globals()[name] = getattr(home, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
