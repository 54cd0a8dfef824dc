"""Sharing what happens at one moment among the ends of given steps, smoothly in that moment.

An end's share is the mean, over a window round the moment, of the hat function that is 1 at that
end and 0 at its neighbours. So the shares add up to 1 and have the moment as their mean time, which
keeps the second order, and their slopes have no jump. Near time 0 the window narrows to stay in
the run. What falls after the last end never happens.
"""

import math
from collections.abc import Sequence

import numpy as np


def step_shares(moment: float, ends: Sequence[float]) -> dict[int, tuple[float, float]]:
    """Return, by its place in `ends`, each end's share and the derivative of that by the moment."""
    if len(ends) < 2:
        return {0: (1.0, 0.0)} if moment == 0 else {}
    if moment == 0:
        return {0: (1.0, -1 / ends[1]), 1: (0.0, 1 / ends[1])}
    step = float(np.median(np.diff(ends)))
    knots, widest = np.append(ends, ends[-1] + step), step / 2
    half = widest * math.tanh(moment / widest)
    widening = 1 - (half / widest) ** 2
    low, high = moment - half, moment + half
    points = np.concatenate([[low], knots[(knots > low) & (knots < high)], [high]])
    first, last = np.searchsorted(knots, (low, high))
    shares = {}
    for end in range(max(first - 1, 0), min(last + 1, len(ends))):
        hat = np.interp(points, knots, 1.0 * (np.arange(len(knots)) == end))
        share = np.diff(points) @ (hat[1:] + hat[:-1]) / (4 * half)
        at_edges = hat[-1] * (1 + widening) - hat[0] * (1 - widening)
        shares[end] = float(share), float((at_edges / 2 - share * widening) / half)
    return shares
