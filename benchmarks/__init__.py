"""Timings and the verification table. Run them on a machine that is otherwise idle."""
