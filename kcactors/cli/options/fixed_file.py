"""The centers that `--fixed` names, checked against the other flags. Importing this loads NumPy."""

import argparse
from typing import Any

import attrs

from kcactors.cli.output.messages import counted, say
from kcactors.errors import InvalidPoint
from kcactors.ingest.cells.ids import Id
from kcactors.ingest.fixed import SourceColumns, read_fixed
from kcactors.ingest.problems import InputError
from kcactors.inputs.columns import Named
from kcactors.inputs.fixed import check_fixed
from kcactors.options import MAX_K


@attrs.frozen
class SourceShape:
    """The columns of a command's source, and its dimension if it has any records."""

    columns: SourceColumns = attrs.Factory(SourceColumns)
    dimension: int | None = None


def fixed_centers(args: argparse.Namespace, source: SourceShape | None) -> dict[Id, Any]:
    source = source or SourceShape()
    metric = args.metric or "euclidean"
    try:
        file = read_fixed(args.fixed, metric, source.columns, MAX_K - (args.k or 1), say)
    except InputError as error:
        raise InputError(f"--fixed {error}") from error
    found = len(next(iter(file.centers.values())))
    wanted = args.dimension or source.dimension or found
    if found != wanted:
        raise InputError(
            f"--fixed {args.fixed}: its centers have {counted(found, 'coordinate')}, and the "
            f"points have {wanted}; give both the same columns"
        )
    try:
        check_fixed(file.centers, metric, "float64", None)
    except InvalidPoint as error:
        raise InputError(f"--fixed {args.fixed}: {error}") from error
    if len(file.coordinate_names) != found:
        return file.centers
    # The names let the engine match a client's columns, and a stored haversine's latitude.
    return {center: Named(file.coordinate_names, point) for center, point in file.centers.items()}
