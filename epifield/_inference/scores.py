"""How well simulated paths foretold what was then seen."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def crps(paths: Array, seen: Array) -> Array:
    """Return E|X − seen| − E|X − X′|/2 over the paths, which are the first axis."""
    count = len(paths)
    ranks = 2 * np.arange(1, count + 1) - count - 1
    return np.abs(paths - seen).mean(axis=0) - ranks @ np.sort(paths, axis=0) / count**2


def quantiles(paths: Array, levels: list[float]) -> Array:
    """Each is one of the paths' own values, so that those of counts are whole."""
    return np.quantile(paths, levels, axis=0, method="inverted_cdf")


def covered(paths: Array, seen: Array, share: float) -> NDArray[np.bool_]:
    """Tell whether the central interval with a share of the paths holds what was seen."""
    low, high = quantiles(paths, [round((1 - share) / 2, 12), round((1 + share) / 2, 12)])
    return (low <= seen) & (seen <= high)
