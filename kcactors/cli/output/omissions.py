"""Say what a result leaves out of its source."""

from kcactors.cli.output.messages import counted, say
from kcactors.ingest.reader import SourceReader


def report_omissions(reader: SourceReader | None, late: int, interrupted: bool) -> None:
    """Say why the result covers less than the whole source, if it does."""
    if reader and (bad := reader.bad_rows).count:
        where = f", in {bad.first_source}" if len(reader.names) > 1 else ""
        say(f"skipped {counted(bad.count, 'bad row')}; the first{where}: {bad.first}")
    if late:
        say(
            f"dropped {counted(late, 'record')} that arrived older than --max-age, "
            "or after a newer one of the same id"
        )
    if interrupted:
        say("interrupted; this is the result so far")
