"""Fully dynamic k-center clustering."""
