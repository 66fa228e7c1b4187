"""Results as tables for a terminal."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from kcactors import Certificate, Solution, Stats
from kcactors.cli.output.messages import counted, format_distance
from kcactors.errors import printable

Facts = list[tuple[str, str]]

_AXES_SHOWN = 4
_PIPE_WIDTH = 10_000


def _text(value: object) -> Text:
    """Wrap a value so that rich shows it as it is, and does not read it as markup."""
    return Text(printable(value))


class _Console(Console):
    """Rich's console, as the commands print to it."""

    def on_broken_pipe(self) -> None:
        """Leave a closed pipe to `main`. Rich would exit with a status of its own."""
        raise BrokenPipeError


def _print(table: Table, file: TextIO) -> None:
    console = _Console(file=file, width=None if file.isatty() else _PIPE_WIDTH)
    with console.capture() as captured:
        console.print(table)
    file.write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()))


def print_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    text_columns: int = 1,
    file: TextIO | None = None,
) -> None:
    """Print columns of text, aligned left, and then columns of numbers, aligned right."""
    file = file or sys.stdout
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):
        justify: Literal["left", "right"] = "left" if index < text_columns else "right"
        table.add_column(_text(heading), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    _print(table, file)
    file.write("\n")


def print_facts(facts: Facts, file: TextIO | None = None) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, value in facts:
        table.add_row(_text(name), _text(value))
    _print(table, file or sys.stdout)


def print_centers(solution: Solution, names: Sequence[str], fixed_count: int, file: TextIO) -> None:
    if not solution.ids:
        return
    dimension = solution.points.shape[1]
    if len(names) != dimension:
        names = [f"{names[0] if names else 'point'}[{axis}]" for axis in range(dimension)]
    more = ["..."] * (dimension > _AXES_SHOWN)
    kinds = [
        ["fixed" if n < fixed_count else "chosen"] * bool(fixed_count)
        for n in range(len(solution.ids))
    ]
    rows = (
        [center, *kind, *(f"{value:.10g}" for value in point[:_AXES_SHOWN]), *more]
        for center, kind, point in zip(solution.ids, kinds, solution.points, strict=True)
    )
    texts = ["center", "kind"] if fixed_count else ["center"]
    print_table([*texts, *names[:_AXES_SHOWN], *more], rows, len(texts), file)


def centers_as_json(solution: Solution, fixed_count: int) -> list[dict[str, Any]]:
    """With fixed centers, each center says whether it is one."""
    centers = enumerate(zip(solution.ids, solution.points.tolist(), strict=True))
    return [
        {"id": center, "point": point} | ({"fixed": index < fixed_count} if fixed_count else {})
        for index, (center, point) in centers
    ]


def outlier_facts(count: int | None) -> Facts:
    """The count is None without --outliers."""
    return [] if count is None else [("outliers", f"{counted(count, 'point')} beyond the radius")]


def describe_gap(gap: float) -> str:
    """It rounds up, so that what it says is proved."""
    if gap == math.inf:
        return "nothing in that time; give --certify more"
    if gap == 0:
        return "the best possible"
    percent = math.ceil(1000 * gap) / 10 if gap < 0.01 else math.ceil(100 * gap)
    return f"within {percent:g}% of the best possible"


def result_facts(
    solution: Solution,
    radius: float,
    stats: Stats,
    metric: str,
    update_time: str,
    outliers: int | None = None,
    certificate: Certificate | None = None,
) -> Facts:
    lower, upper = (
        format_distance(b, metric) for b in (solution.lower_bound, solution.upper_bound)
    )
    return [
        ("points", f"{stats.points:,} live, after {counted(stats.updates, 'update')}"),
        ("radius", format_distance(radius, metric)),
        *outlier_facts(outliers),
        ("bounds", f"{lower} <= best possible radius <= radius <= {upper}"),
        *([("certified", describe_gap(certificate.gap))] if certificate else []),
        ("center changes", f"{stats.swaps:,}, at most {stats.max_swaps} in one update"),
        ("update time", update_time),
        ("seed", str(stats.seed)),
    ]
