"""What a user can say about a source."""

import attrs

from kcactors.metrics import metric_of
from kcactors.metrics.base import Metric


@attrs.frozen(kw_only=True)
class ReadOptions:
    """Each field is the flag of the same name; None leaves the choice to the reader."""

    columns: tuple[str, ...] = ()
    id: str | None = None
    time: tuple[str, ...] = ()
    op: str | None = None
    metric: str | None = "euclidean"
    max_age: float | None = None
    max_jump: float | None = None
    skip_bad: bool = False
    member: str | None = None
    records: str | None = None
    quotes: bool | None = None
    lon_first: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    date_order: str | None = None
    time_unit: str | None = None
    time_format: str | None = None

    @property
    def metric_rules(self) -> Metric:
        return metric_of(self.metric or "euclidean")
