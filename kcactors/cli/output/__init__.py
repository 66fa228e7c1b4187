"""What the commands print and write: tables, progress, and labels."""
