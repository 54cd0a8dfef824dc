"""Cells as the line mesh of `fields.xdmf`."""

import math

import numpy as np

from epifield._results import FieldWriter, ResultsFolder
from structured._types import Array


def line_writer(folder: ResultsFolder, points: Array, frames: int) -> FieldWriter:
    first = np.arange(len(points) - 1)
    return FieldWriter(folder, points, np.column_stack([first, first + 1]), frames)


class Nodes:
    """One node in the middle of each cell, and one at either end of the range.

    Where there are too many cells, neighbours are merged, which keeps the people in them.
    """

    def __init__(self, edges: Array, limit: int) -> None:
        cells = len(edges) - 1
        self._firsts = np.arange(0, cells, math.ceil(cells / (limit - 2)))
        merged = np.append(edges[self._firsts], edges[-1])
        self._widths = np.diff(merged)
        self.points = np.concatenate([edges[:1], merged[:-1] + self._widths / 2, edges[-1:]])

    def density(self, people: Array) -> Array:
        means = np.add.reduceat(people, self._firsts) / self._widths
        return np.concatenate([[_end_value(*means[:2])], means, [_end_value(*means[:-3:-1])]])


def _end_value(nearest: float, second: float) -> float:
    """Extrapolate half a cell: to second order where smooth, and never to a negative value."""
    return nearest * (1 + (nearest - second) / (nearest + second)) if nearest else 0.0
