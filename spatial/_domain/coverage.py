"""Exactly how much of each pixel of a grid a polygon covers.

Cut the polygon's edges at the grid's lines. A piece that rises by dy covers dy of every pixel to
its right, and of its own pixel dy times the width that is left; a piece that falls takes as much
away. Along a row the cover is thus constant from one piece to the next, so the work goes with the
polygon's perimeter and not its area.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# Less than this share of a pixel, or of a polygon smaller than one, is a rounding error.
_NO_COVER = 1e-9


@dataclass(frozen=True)
class Runs:
    """Pixels `start` to `stop` − 1 of a row, each covered by a polygon to the share `cover`."""

    polygon: Indices
    row: Indices
    start: Indices
    stop: Indices
    cover: Array


def polygon_areas(polygons: Array) -> Array:
    x, y = (polygons - polygons[:, :1]).transpose(2, 0, 1)
    return np.abs((x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1)) / 2


def covered_runs(polygons: Array, width: int, height: int) -> Runs:
    """Return the runs on a grid, for polygons (polygons, corners, 2) as columns and rows."""
    tails, heads = polygons.reshape(-1, 2), np.roll(polygons, -1, axis=1).reshape(-1, 2)
    edge, tails, heads = _cut_at_lines(tails, heads, 1, height)
    piece, tails, heads = _cut_at_lines(tails, heads, 0, width)
    middle = (tails + heads) / 2
    row = np.floor(middle[:, 1]).astype(np.int64)
    polygon = edge[piece] // polygons.shape[1]
    # What lies left or right of the grid stands in the columns just outside it.
    column = np.clip(np.floor(middle[:, 0]), -1, width).astype(np.int64)
    order = np.flatnonzero((row >= 0) & (row < height))
    order = order[np.lexsort((column[order], row[order], polygon[order]))]
    polygon, row, column = polygon[order], row[order], column[order]
    rise, across = (heads - tails)[order, 1], middle[order, 0] - column

    new_row = (np.diff(polygon, prepend=-1) != 0) | (np.diff(row, prepend=-1) != 0)
    first = np.flatnonzero(new_row | (np.diff(column, prepend=-2) != 0))
    polygon, row, column, new_row = polygon[first], row[first], column[first], new_row[first]
    rise_in_pixel = np.add.reduceat(rise, first)
    to_the_right = np.cumsum(rise_in_pixel)
    before_row = (to_the_right - rise_in_pixel)[new_row]
    to_the_right -= before_row[np.cumsum(new_row) - 1]
    own = to_the_right - np.add.reduceat(rise * across, first)
    next_piece = np.where(np.roll(new_row, -1), column + 1, np.roll(column, -1))

    polygon, row = np.tile(polygon, 2), np.tile(row, 2)
    start = np.clip(np.concatenate([column, column + 1]), 0, width)
    stop = np.clip(np.concatenate([column + 1, next_piece]), 0, width)
    cover = np.abs(np.concatenate([own, to_the_right]))
    real = (stop > start) & (cover > _NO_COVER * np.minimum(polygon_areas(polygons), 1)[polygon])
    return Runs(polygon[real], row[real], start[real], stop[real], cover[real])


def _cut_at_lines(tails: Array, heads: Array, axis: int, last: int) -> tuple[Indices, Array, Array]:
    """Cut segments where a coordinate is 0, 1, … `last`. Return each piece's segment and ends."""
    low, high = np.sort([tails[:, axis], heads[:, axis]], axis=0)
    lowest, highest = np.maximum(np.floor(low) + 1, 0), np.minimum(np.ceil(high) - 1, last)
    cuts = np.maximum(highest - lowest + 1, 0).astype(np.int64)
    segment = np.repeat(np.arange(len(cuts)), cuts + 1)
    number = np.arange(len(segment)) - (np.cumsum(cuts + 1) - cuts - 1)[segment]
    starts, ends = tails[segment], heads[segment]
    cut = np.flatnonzero(number < cuts[segment])
    span = ends[cut] - starts[cut]
    line = np.where(
        span[:, axis] > 0, lowest[segment[cut]] + number[cut], highest[segment[cut]] - number[cut]
    )
    crossings = starts[cut] + span * ((line - starts[cut, axis]) / span[:, axis])[:, None]
    crossings[:, axis] = line
    ends[cut], starts[cut + 1] = crossings, crossings
    return segment, starts, ends
