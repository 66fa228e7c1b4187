"""Write each live point's center to a CSV file."""

import csv
import re
from collections.abc import Hashable

from kcactors import Engine
from kcactors.ingest.table import block_rows

_FORMULA_START = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)
# A spreadsheet set to semicolons or tabs splits there, whatever the quotes.
_FORMULA_INSIDE = re.compile(r'([;\t\r\n][\s"]*)(?=[-=+@])')


def escape_formula(value: Hashable) -> Hashable:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return "'" * bool(_FORMULA_START.match(value)) + _FORMULA_INSIDE.sub(r"\1'", value)


async def write_labels(engine: Engine, path: str) -> None:
    ids, points = await engine.items()
    step = block_rows(points[:1].nbytes)
    # Nothing else needs the event loop by now, so blocking writes do no harm.
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:  # noqa: ASYNC230
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", "center", "distance"])
        for start in range(0, len(ids), step):
            nearest = await engine.assign(points[start : start + step])
            centers = [escape_formula(center) for center in nearest.ids]
            writer.writerows(
                zip(
                    map(escape_formula, ids[start : start + step]),
                    (centers[label] for label in nearest.labels.tolist()),
                    nearest.distances.tolist(),
                    strict=True,
                )
            )
