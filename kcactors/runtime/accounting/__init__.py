"""Counts the work and the time of each update, and sets them against its budget."""
