"""The centers that `--fixed` names, checked against the other flags. Importing this loads NumPy."""

import argparse
import os
from typing import Any

import attrs

from kcactors.cli.output.messages import UsageError, counted, say
from kcactors.errors import InvalidPoint
from kcactors.ingest.cells.ids import Id
from kcactors.ingest.fixed import SourceColumns, read_fixed
from kcactors.ingest.problems import InputError
from kcactors.ingest.reader import SourceReader
from kcactors.inputs.columns import Named
from kcactors.inputs.fixed import check_fixed
from kcactors.options import MAX_K


@attrs.frozen
class SourceShape:
    """The columns of a command's source, and its dimension if it has any records."""

    columns: SourceColumns = attrs.Factory(SourceColumns)
    dimension: int | None = None

    @classmethod
    def of(cls, reader: SourceReader, id_column: str | None) -> "SourceShape":
        names = reader.coordinate_names if reader.has_names else []
        return cls(SourceColumns(names, id_column, not id_column), reader.dimension)


def fixed_centers(
    args: argparse.Namespace, source: SourceShape | None, most: int | None = None
) -> dict[Id, Any]:
    """By default, there may be as many as an engine takes."""
    most = most or MAX_K - (args.k or 1)
    source = source or SourceShape()
    metric = args.metric or "euclidean"
    try:
        file = read_fixed(args.fixed, metric, source.columns, most, say)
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


def check_fixed_name(args: argparse.Namespace) -> None:
    if args.fixed == "-" and "-" in args.sources:
        raise UsageError("the source and --fixed cannot both be standard input; give one a file")
    # A feed may be silent for long, and a mistyped name should not wait for it.
    if args.fixed != "-" and "://" not in args.fixed and not os.path.exists(args.fixed):
        raise UsageError(f"--fixed {args.fixed}: there is no such file; check its name")
