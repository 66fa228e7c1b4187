"""An engine's options as JSON, and what a caller may give beside them at loading.

A new option needs no new format version. An option that is None is not written, and one that a file
lacks takes its default, so only the files that use the new option are closed to older releases. If
its value is not plain JSON, it needs an entry in `_CODECS`.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import attrs

from kcactors.errors import OptionMismatch, brief
from kcactors.inputs.columns import Names
from kcactors.inputs.fixed import check_fixed
from kcactors.names import METRICS
from kcactors.options import CHANGEABLE, Options, check_options
from kcactors.storage.errors import from_newer_release
from kcactors.storage.fixed import decode_fixed, difference, encode_fixed
from kcactors.storage.values import decode_id, encode_id
from kcactors.tuning import Tuning

_CUSTOM = "custom"
# These limit a run and do not describe the data, so they may change from one run to the next.
_REPLACEABLE = ("work_budget", "time_budget", "max_jump", "max_evictions")
START_AFRESH = "start afresh in another place"


def _absent_metric(a: Any, b: Any) -> float:
    """Stands for a user's metric, which no file holds, until `reconcile` replaces it."""
    raise OptionMismatch("the saved engine has a metric of its own; pass it again as metric=")


def _encode_metric(metric: Any) -> Any:
    return _CUSTOM if callable(metric) else metric


def _decode_metric(name: str) -> Any:
    if name != _CUSTOM and name not in METRICS:
        raise from_newer_release(f"the metric {brief(name)}")
    return _absent_metric if name == _CUSTOM else name


def _encode_tuning(tuning: Tuning) -> dict[str, Any]:
    default = attrs.asdict(Tuning())
    return {name: value for name, value in attrs.asdict(tuning).items() if value != default[name]}


def _decode_tuning(data: dict[str, Any]) -> Tuning:
    _check_known(data, Tuning, "tuning setting")
    return Tuning(**data)


def _check_known(data: dict[str, Any], record: type[attrs.AttrsInstance], noun: str) -> None:
    for name in data:
        if name not in attrs.fields_dict(record):
            raise from_newer_release(f"the {noun} {brief(name)}")


class _Codec(NamedTuple):
    """How one option is stored, and read back."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


_PLAIN_JSON = _Codec(lambda value: value, lambda data: data)
_CODECS = {
    "metric": _Codec(_encode_metric, _decode_metric),
    "fixed": _Codec(encode_fixed, decode_fixed),
    "seed": _Codec(encode_id, decode_id),
    "tuning": _Codec(_encode_tuning, _decode_tuning),
}


def encode_options(options: Options) -> dict[str, Any]:
    values = without_none(attrs.asdict(options, recurse=False))
    return {name: _CODECS.get(name, _PLAIN_JSON).encode(value) for name, value in values.items()}


def decode_options(data: dict[str, Any]) -> Options:
    _check_known(data, Options, "option")
    return check_options(
        **{name: _CODECS.get(name, _PLAIN_JSON).decode(value) for name, value in data.items()}
    )


def without_none(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None}


def reconcile(
    saved: Options,
    dimension: int | None,
    columns: Names | None,
    given: Mapping[str, Any],
    source: str,
    way_to_change: str,
) -> Options:
    """The options to run with. One that is left out, or None, is taken from the file.

    `dimension` and `columns` are those that the saved points have settled, if any. For errors,
    `source` names the file, and `way_to_change` is the remedy for an option that can be changed.
    """
    no_fixed: dict[str, Any] = {"fixed": None}  # Those are compared last, one by one.
    before = attrs.asdict(saved, recurse=False) | no_fixed
    options = check_options(**before | without_none(given) | no_fixed)
    if options.metric is _absent_metric:
        raise OptionMismatch(
            f"{source} was saved with a metric of its own, which a file cannot hold; "
            "pass the same function as metric="
        )

    def mismatch(name: str, value: Any, stored: str) -> OptionMismatch:
        remedy = way_to_change if name in CHANGEABLE else START_AFRESH
        return OptionMismatch(
            f"{name}={brief(value)} contradicts {source}, which has {stored}; "
            f"give the same value, or {remedy}"
        )

    if options.dimension is not None:
        of_fixed = saved.fixed.dimension if saved.fixed else None
        before["dimension"] = dimension or saved.dimension or of_fixed or options.dimension
    for name, old in before.items():
        new = getattr(options, name)
        if new != old and name not in _REPLACEABLE and not (callable(old) and callable(new)):
            raise mismatch(name, new, f"{name}={'a function' if callable(old) else brief(old)}")
    if given.get("fixed") is not None:
        columns = columns or (saved.fixed.columns if saved.fixed else None)
        fixed = check_fixed(given["fixed"], options.metric, options.dtype, None, columns)
        if (stored := difference(saved.fixed, fixed)) is not None:
            raise mismatch("fixed", fixed or {}, stored)
    return attrs.evolve(options, fixed=saved.fixed)


def options_to_store(
    stored: Options, running: Options, new: Options, named: Collection[str]
) -> Options:
    """What a folder keeps when a `reconfigure` of the `named` options turns `running` into `new`.

    A value that was given for one run stays out of the folder, unless the call names its option.
    """
    untouched = [
        name
        for name in _REPLACEABLE
        if name not in named and getattr(new, name) == getattr(running, name)
    ]
    return attrs.evolve(new, **{name: getattr(stored, name) for name in untouched})
