"""What the commands share in applying a source's records to an engine."""
