"""Report a record that the engine refused as a bad row of its source."""

from kcactors.errors import DuplicateId, InvalidPoint, UnknownId, brief
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.records import Records

REFUSALS = (InvalidPoint, UnknownId, DuplicateId)


def report_refusal(reader: SourceReader, records: Records, row: int, error: Exception) -> None:
    problem = str(error)
    if isinstance(error, UnknownId):
        problem = f"the id {brief(records.ids[row])} is deleted, but it is not live"
    elif isinstance(error, DuplicateId):  # Any other id that repeats is a move.
        problem = f"the id {brief(records.ids[row])} is that of a center in --fixed"
    reader.report_bad_record(records.locations[row], problem)
