"""Reads what callers give (ids, points, times and options) without numba or an engine."""
