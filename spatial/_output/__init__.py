"""Observers of a run, and what they write."""
