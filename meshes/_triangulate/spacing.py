"""Spacing nodes along lines, and keeping them apart."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from meshes._geometry.arrays import Flags, Floats, Indices, norm

# An edge may be this many times its size before it is divided.
_LONGEST = 1.25


def divide(positions: Floats, sizes: Floats, least: int = 1) -> Floats:
    """Positions from first to last, ends included, spaced as the `sizes` sampled along them."""
    steps = np.diff(positions) * (1 / sizes[1:] + 1 / sizes[:-1]) / 2
    count = np.concatenate([[0.0], np.cumsum(steps)])
    pieces = max(least, int(_pieces(count[-1])))
    return np.interp(np.linspace(0, count[-1], pieces + 1), count, positions)


def _pieces(length_in_sizes: Floats) -> Indices:
    return np.maximum(np.round(length_in_sizes), np.ceil(length_in_sizes / _LONGEST)).astype(int)


def divide_edges(ends: Floats, size: Callable[[Floats, Indices], Floats]) -> tuple[Indices, Floats]:
    """Return the new points that divide (edges, 2, 2), in order, and the edge of each.

    `size` gives the length wanted at some points, which lie on the edges whose numbers it is given.
    """
    start, along = ends[:, 0], ends[:, 1] - ends[:, 0]
    edge, low, span, found = np.arange(len(ends)), np.zeros(len(ends)), 1.0, []
    while len(edge):
        middles = start[edge] + (low + span / 2)[:, None] * along[edge]
        steps = span * norm(along[edge]) / size(middles, edge)
        assert np.isfinite(steps).all()
        is_short = steps <= 0.7
        found.append((edge[is_short], low[is_short], steps[is_short]))
        edge, span = edge[~is_short].repeat(2), span / 2
        low = (low[~is_short, None] + [0, span]).ravel()
    edge, low, steps = map(np.concatenate, zip(*found, strict=True))
    # Laid end to end, edge k runs from k to k + 1, and `walked` counts the sizes up to there.
    order = np.argsort(edge + low)
    places = np.append((edge + low)[order], len(ends))
    walked = np.append(0.0, steps[order].cumsum())
    totals = np.bincount(edge, steps)
    pieces = _pieces(totals)
    owner = np.repeat(np.arange(len(ends)), pieces - 1)
    rank = 1 + np.arange(len(owner)) - np.searchsorted(owner, owner)
    targets = (totals.cumsum() - totals)[owner] + rank * (totals / pieces)[owner]
    shares = np.interp(targets, walked, places) - owner
    return owner, start[owner] + shares[:, None] * along[owner]


def thin(points: Floats, spacing: Floats) -> Flags:
    """Keep each point unless a kept earlier one lies within its `spacing`."""
    keep = np.ones(len(points), dtype=bool)
    if len(points) < 2:
        return keep
    tree = KDTree(points)
    crowded = np.flatnonzero(tree.query(points, k=2)[0][:, 1] < spacing)
    neighbours = tree.query_ball_point(points[crowded], spacing[crowded])
    kept = keep.tolist()
    for point, others in zip(crowded.tolist(), neighbours, strict=True):
        kept[point] = not any(other < point and kept[other] for other in others)
    return np.array(kept)
