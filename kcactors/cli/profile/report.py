"""A profile as one self-contained HTML page."""

import base64
import html
from collections.abc import Iterable, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from kcactors.cli.profile import charts
from kcactors.cli.profile.findings import LATENCY_HEADINGS, Findings
from kcactors.errors import printable

_HEAD = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
  body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
         max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
  h1 { font-size: 1.6rem; margin-bottom: 0 }
  h2 { font-size: 1.15rem; margin: 2.2rem 0 0 }
  p { margin: .2rem 0 .8rem; color: #555 }
  img { width: 100% }
  table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
  th, td { text-align: left; vertical-align: top; padding: .2rem 1.5rem .2rem 0;
           border-bottom: 1px solid #e8e8e8 }
  th { white-space: nowrap }
</style>"""


def write_report(findings: Findings, path: str) -> None:
    Path(path).write_text("\n".join(_page(findings)) + "\n", encoding="utf-8")


def _element(tag: str, text: object) -> str:
    return f"<{tag}>{html.escape(printable(text))}</{tag}>"


def _table(rows: Iterable[Iterable[str]], headings: Iterable[str] = ()) -> str:
    lines = ["".join(_element("th", heading) for heading in headings)]
    for name, *cells in rows:
        lines.append(_element("th", name) + "".join(_element("td", cell) for cell in cells))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines if line) + "</table>"


def _section(title: str, caption: str, figure: Figure) -> str:
    image = base64.b64encode(charts.as_svg(figure)).decode()
    return (
        f"{_element('h2', title)}{_element('p', caption)}"
        f'<img alt="{html.escape(title)}" src="data:image/svg+xml;base64,{image}">'
    )


def _page(findings: Findings) -> Iterator[str]:
    title = f"Latency profile of {findings.source}"
    shown = findings.options | {"fixed": findings.fixed_count or None}
    options = [f"{name} = {value}" for name, value in shown.items() if value is not None]
    yield _HEAD
    yield _element("title", title)
    yield _element("h1", title)
    yield _element("p", ", ".join(options) + "; interrupted" * findings.interrupted)
    yield _table(findings.latency_rows(), (findings.trace.time_label, *LATENCY_HEADINGS))
    yield _table(findings.facts())
    if findings.trace.spans:
        yield from _sections(findings)
    yield "</html>"


def _sections(findings: Findings) -> Iterator[str]:
    step = f"Each step covers {findings.trace.spans[0].count:,} of the updates."
    yield _section(
        "Latency over time",
        "kcactors spreads each rebuild over many updates. The amortized setting is the same "
        f"engine doing each rebuild at once. {step}",
        charts.latency_over_time(findings),
    )
    yield _section(
        "The tail",
        "How often an update is at least this slow. The dot is the slowest.",
        charts.latency_tail(findings),
    )
    yield _section(
        "Work by actor",
        "The costliest update of each step, stacked under its budget. "
        "A unit is about one distance; unlike time, work is the same on every run of a seed.",
        charts.work_by_actor(findings),
    )
    yield _section(
        "Overruns and debt",
        "Required work that does not fit in an update is debt, which later updates repay. "
        "An overrun is an update that passed the budget.",
        charts.overruns_and_debt(findings),
    )
    yield _section(
        "Radius bounds and center changes",
        "The radius of the centers, and the best radius possible, both lie between the bounds.",
        charts.bounds_and_changes(findings),
    )
    if findings.scene is not None:
        named = len(findings.axis_names) == 2 and findings.options["metric"] != "haversine"
        axes = " Across: {}. Up: {}.".format(*findings.axis_names) if named else ""
        yield _section(
            "Points and centers",
            f"The live points after the last update.{axes}",
            charts.points_and_centers(findings),
        )
