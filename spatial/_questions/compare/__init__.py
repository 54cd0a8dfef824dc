"""`compare`: variants of a scenario, or a sweep, side by side."""
