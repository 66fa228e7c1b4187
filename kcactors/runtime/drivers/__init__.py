"""Drivers carry out what an operation yields: by direct calls, or by tasks and channels."""
