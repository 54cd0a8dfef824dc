"""The corners of lines that may have far more detail than the mesh."""

from dataclasses import dataclass

import numpy as np
import shapely

from meshes._geometry.arrays import Floats, Indices, SizeFunction, dot, norm


@dataclass(frozen=True)
class Corners:
    """Simplified lines.

    Attributes:
        points: The distinct corners, the most important first.
        slack: How far each may be moved.
        edges: The corners that are joined, (edges, 2).
        line: The line of each edge.
    """

    points: Floats
    slack: Floats
    edges: Indices
    line: Indices


def find_corners(lines: np.ndarray, slack: SizeFunction, tolerance: float) -> Corners:
    """Simplify the lines to this share of the slack. Where they share an end, they still do."""
    paths = [_from_outermost(line) for line in lines]
    counts = np.array([len(path) for path in paths])
    vertices, line = np.vstack(paths), np.repeat(np.arange(len(paths)), counts)
    ends = np.column_stack([counts.cumsum() - counts, counts.cumsum() - 1])
    importance, slacks = _importance(vertices, ends, slack, tolerance)
    chosen = np.flatnonzero(importance)
    by_importance = chosen[np.argsort(-importance[chosen], kind="stable")]
    _, first, distinct = np.unique(
        vertices[by_importance] @ [1, 1j], return_index=True, return_inverse=True
    )
    number = np.empty(len(vertices), dtype=np.int64)
    number[by_importance] = np.argsort(np.argsort(first))[distinct]
    kept = by_importance[np.sort(first)]
    spans = np.column_stack([chosen[:-1], chosen[1:]])[np.diff(line[chosen]) == 0]
    return Corners(vertices[kept], slacks[kept], number[spans], line[spans[:, 0]])


def _from_outermost(line: shapely.LineString) -> Floats:
    """A ring starts at its outermost vertex, which is a corner, and still passes its first."""
    path = shapely.get_coordinates(line)
    if shapely.get_type_id(line) != shapely.GeometryType.LINEARRING:
        return path
    path = np.roll(path[:-1], -np.argmax(norm(path[:-1] - path.mean(axis=0))), axis=0)
    return np.vstack([path, path[:1]])


def _importance(
    vertices: Floats, ends: Indices, slack: SizeFunction, tolerance: float
) -> tuple[Floats, Floats]:
    """How far each vertex stands out when Douglas and Peucker's rule picks it; 0 if never.

    Also returns the slack at those that were picked.
    """
    importance, slacks = np.zeros(len(vertices)), np.zeros(len(vertices))
    importance[ends] = np.inf
    slacks[ends.ravel()] = slack(vertices[ends.ravel()])
    spans = ends
    while len(spans := spans[spans[:, 1] - spans[:, 0] > 1]):
        counts = spans[:, 1] - spans[:, 0] - 1
        firsts = counts.cumsum() - counts
        span = np.repeat(np.arange(len(spans)), counts)
        inner = spans[span, 0] + 1 + np.arange(len(span)) - firsts[span]
        start = vertices[spans[span, 0]]
        chord, offset = vertices[spans[span, 1]] - start, vertices[inner] - start
        share = (dot(offset, chord) / dot(chord, chord).clip(1e-300)).clip(0, 1)
        deviation = norm(offset - share[:, None] * chord)
        # Of a side parallel to the chord, an end must win and not a point within it.
        score = deviation * (1 + 1e-9 * share)
        best = np.flatnonzero(score == np.maximum.reduceat(score, firsts)[span])
        best = best[np.unique(span[best], return_index=True)[1]]
        slacks[inner[best]] = slack(vertices[inner[best]])
        least = np.minimum(slacks[inner[best]], slacks[spans[span[best]]].min(axis=1))
        best = best[deviation[best] > tolerance * least]
        importance[inner[best]] = deviation[best]
        split = np.column_stack([spans[span[best], 0], inner[best], spans[span[best], 1]])
        spans = np.vstack([split[:, :2], split[:, 1:]])
    return importance, slacks
