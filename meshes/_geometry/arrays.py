"""Names for the kinds of array that the mesher passes round, and plane vector algebra."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
SizeFunction = Callable[[Floats], Floats]

# The nodes of a lattice of equilateral triangles with unit edges, per unit area.
LATTICE_DENSITY = 2 / 3**0.5


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def dot(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def norm(a: Floats) -> Floats:
    return np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    return a / np.maximum(norm(a), 1e-300)[..., None]


def left_of(a: Floats) -> Floats:
    """The vectors turned by a quarter turn anticlockwise."""
    return np.stack([-a[..., 1], a[..., 0]], axis=-1)


def arc_lengths(line: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(norm(np.diff(line, axis=0)))])


def interpolate(at: Floats, positions: Floats, line: Floats) -> Floats:
    """The points of a polyline whose vertices lie at `positions`."""
    return np.column_stack([np.interp(at, positions, axis) for axis in line.T])


def sum_at(nodes: Indices, vectors: Floats, count: int) -> Floats:
    """Add up plane vectors by node."""
    return np.column_stack([np.bincount(nodes, axis, count) for axis in vectors.T])


def project(points: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return where along its edge each point is nearest to it, from 0 to 1, and the distance."""
    along, offset = ends[:, 1] - ends[:, 0], points - ends[:, 0]
    share = (dot(offset, along) / dot(along, along).clip(1e-300)).clip(0, 1)
    return share, norm(offset - share[:, None] * along)
