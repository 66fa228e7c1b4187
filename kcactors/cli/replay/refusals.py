"""Report a record that the engine refused as a bad row of its source."""

from kcactors.errors import UnknownId, brief
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.records import Records


def report_refusal(reader: SourceReader, records: Records, row: int, error: Exception) -> None:
    problem = str(error)
    if isinstance(error, UnknownId):
        problem = f"the id {brief(records.ids[row])} is deleted, but it is not live"
    reader.report_bad_record(records.locations[row], problem)
