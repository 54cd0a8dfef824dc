"""Limits of the results format."""

MAX_FRAMES = 10_000
