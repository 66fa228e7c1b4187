"""An engine's options as JSON, and what a caller may give beside them at loading."""

from collections.abc import Mapping
from typing import Any

import attrs

from kcactors.errors import OptionMismatch, brief
from kcactors.options import Options, check_options
from kcactors.storage.values import decode_id, encode_id
from kcactors.tuning import Tuning

_CUSTOM = "custom"
# These suit a machine rather than the data, so they may change from one run to the next.
_REPLACEABLE = ("work_budget", "time_budget")


def _absent_metric(a: Any, b: Any) -> float:
    """Stands for a user's metric, which no file holds, until `reconcile` replaces it."""
    raise OptionMismatch("the saved engine has a metric of its own; pass it again as metric=")


def encode_options(options: Options) -> dict[str, Any]:
    default = attrs.asdict(Tuning())
    tuning = attrs.asdict(options.tuning)
    return attrs.asdict(options, recurse=False) | {
        "metric": _CUSTOM if callable(options.metric) else options.metric,
        "seed": encode_id(options.seed),
        "tuning": {name: value for name, value in tuning.items() if value != default[name]},
    }


def decode_options(data: dict[str, Any]) -> Options:
    decoded: dict[str, Any] = {
        "metric": _absent_metric if data["metric"] == _CUSTOM else data["metric"],
        "seed": decode_id(data["seed"]),
        "tuning": Tuning(**data["tuning"]),
    }
    return check_options(**data | decoded)


def without_none(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None}


def reconcile(saved: Options, given: Mapping[str, Any], source: str) -> Options:
    """The options to run with. One that is left out, or None, is taken from the file."""
    before = attrs.asdict(saved, recurse=False)
    options = check_options(**before | without_none(given))
    if options.metric is _absent_metric:
        raise OptionMismatch(
            f"{source} was saved with a metric of its own, which a file cannot hold; "
            "pass the same function as metric="
        )
    for name, old in before.items():
        new = getattr(options, name)
        if new != old and name not in _REPLACEABLE and not (callable(old) and callable(new)):
            shown = "a function" if callable(old) else brief(old)
            raise OptionMismatch(
                f"{name}={brief(new)} contradicts {source}, which has {name}={shown}; "
                "give the same value, or start afresh in another place"
            )
    return options
