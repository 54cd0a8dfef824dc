"""Passing smoothly from one method to another, so that a result has no jump and no kink."""


def ramp(value: float, low: float, high: float) -> tuple[float, float]:
    """Return a share that rises from 0 at `low` to 1 at `high`, and its derivative by the value."""
    way = min(max((value - low) / (high - low), 0.0), 1.0)
    return way**2 * (3 - 2 * way), 6 * way * (1 - way) / (high - low)
