"""Write CSV files that a spreadsheet reads as text, such as that of each live point's center."""

import csv
import re
from collections.abc import Hashable, Iterable, Sequence

from kcactors import Clusters

_FORMULA_START = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)
# A spreadsheet set to semicolons or tabs splits there, whatever the quotes.
_FORMULA_INSIDE = re.compile(r'([;\t\r\n][\s"]*)(?=[-=+@])')


def escape_formula(value: Hashable) -> Hashable:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return "'" * bool(_FORMULA_START.match(value)) + _FORMULA_INSIDE.sub(r"\1'", value)


def write_csv(path: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(heads)
        writer.writerows(rows)


def write_labels(clusters: Clusters, fixed_count: int, path: str) -> None:
    """An outlier's center is blank. With fixed centers, a last column marks their members."""
    centers = [*map(escape_formula, clusters.centers), ""]  # An outlier's label is −1.
    marks = ["true"] * fixed_count + ["false"] * (len(clusters.centers) - fixed_count) + [""]
    width = 4 if fixed_count else 3
    members = zip(clusters.ids, clusters.labels, clusters.distances, strict=True)
    rows = (
        (escape_formula(point_id), centers[label], float(distance), marks[label])[:width]
        for point_id, label, distance in members
    )
    write_csv(path, ("id", "center", "distance", "fixed")[:width], rows)
