"""Nodes along outlines that may have far more detail than the mesh."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._triangulate.arrays import (
    Floats,
    Indices,
    SizeFunction,
    arc_lengths,
    dot,
    interpolate,
    norm,
)
from meshes._triangulate.scatter import divide, thin

LEAST_SPACING = 0.55
"""No two nodes on outlines are nearer than this share of the fine size."""


@dataclass(frozen=True)
class Outlines:
    """The nodes placed on some lines, and the (edges, 2, 2) that should join them."""

    nodes: Floats
    edges: Floats


def open_lines(geometry: shapely.Geometry) -> list[Floats]:
    """The lines of a geometry. A closed one starts at its outermost vertex, which is a corner."""
    lines = []
    for part in shapely.get_parts(shapely.get_parts(geometry)):
        if part.length > 0:
            line = shapely.get_coordinates(part)
            if part.is_closed:
                line = np.roll(line[:-1], -np.argmax(norm(line[:-1] - line.mean(axis=0))), axis=0)
                line = np.vstack([line, line[:1]])
            lines.append(line)
    return lines


def place_nodes(
    lines: list[Floats], size: SizeFunction, fine: float, taken: Floats, detail: float = 1.0
) -> Outlines:
    """Put nodes on the ends of lines, then their main corners, then evenly between those.

    Each node keeps its distance from the `taken` ones and from those placed before it.
    A `detail` below 1 shrinks those distances, and so follows finer features.
    """
    if not lines:
        return Outlines(np.empty((0, 2)), np.empty((0, 2, 2)))
    chain = _Chain(lines, size, fine * detail)
    least = LEAST_SPACING * fine * detail
    importance = _importance(chain.vertices, chain.ends, 0.1 * detail * chain.sizes)
    corners = np.argsort(-importance, kind="stable")[: np.count_nonzero(importance)]
    places = chain.places[corners]
    spacing = np.maximum(least, 0.35 * detail * chain.sizes[corners])
    nodes, kept = _add(taken, chain.at(places), spacing)
    anchors = np.union1d(places[kept], chain.places[chain.ends])
    places = chain.between(anchors)
    for _ in range(6):
        spacing = np.maximum(least, 0.2 * detail * chain.size_at(places))
        nodes, kept = _add(nodes, chain.at(places), spacing)
        anchors = np.union1d(anchors, places[kept])
        spans = chain.spans(anchors)
        edges = np.stack([chain.at(spans[:, 0]), chain.at(spans[:, 1])], axis=1)
        places = _facing(spans, edges, nodes)
    return Outlines(nodes[len(taken) :], edges)


def _add(nodes: Floats, new: Floats, spacing: Floats) -> tuple[Floats, Indices]:
    """Append those new points that keep their distance, and say which they are."""
    kept = np.arange(len(new))
    if len(nodes):
        kept = kept[KDTree(nodes).query(new)[0] >= spacing]
    kept = kept[thin(new[kept], spacing[kept])]
    return np.vstack([nodes, new[kept]]), kept


def _facing(spans: Floats, edges: Floats, nodes: Floats) -> Floats:
    """Places opposite the nodes that crowd an edge, as across a narrow neck of land."""
    along = edges[:, 1] - edges[:, 0]
    distance, nearest = KDTree(nodes).query(edges.mean(axis=1))
    crowded = distance < 0.49 * norm(along)
    offset, along = (nodes[nearest] - edges[:, 0])[crowded], along[crowded]
    share = (dot(offset, along) / dot(along, along)).clip(0.3, 0.7)
    return spans[crowded, 0] * (1 - share) + spans[crowded, 1] * share


class _Chain:
    """Lines laid end to end, so that one number, the place, gives a point on any of them."""

    def __init__(self, lines: list[Floats], size: SizeFunction, fine: float) -> None:
        lines = [
            shapely.get_coordinates(line)
            for line in shapely.segmentize([shapely.LineString(line) for line in lines], 2 * fine)
        ]
        counts = np.array([len(line) for line in lines])
        self.vertices = np.vstack(lines)
        self.ends = np.column_stack([counts.cumsum() - counts, counts.cumsum() - 1])
        line_of = np.repeat(np.arange(len(lines)), counts)
        self.places = arc_lengths(self.vertices) + fine * line_of
        is_closed = (self.vertices[self.ends[:, 0]] == self.vertices[self.ends[:, 1]]).all(axis=1)
        lengths = np.diff(self.places[self.ends])[:, 0]
        island_size = np.where(is_closed, np.maximum(fine, lengths / 8), np.inf)
        self.sizes = np.minimum(size(self.vertices), island_size[line_of])

    def at(self, places: Floats) -> Floats:
        return interpolate(places, self.places, self.vertices)

    def size_at(self, places: Floats) -> Floats:
        return np.interp(places, self.places, self.sizes)

    def spans(self, anchors: Floats) -> Floats:
        """The pairs of successive anchors on the same line."""
        spans = np.column_stack([anchors[:-1], anchors[1:]])
        return spans[~np.isin(spans[:, 0], self.places[self.ends[:, 1]])]

    def between(self, anchors: Floats) -> Floats:
        """Places that divide the spans, whose wiggles do not count towards their length."""
        spans = self.spans(anchors)
        chords = norm(self.at(spans[:, 1]) - self.at(spans[:, 0]))
        is_long = chords > 1.1 * self.size_at(spans).min(axis=1)
        places = [np.empty(0)]
        for (start, end), chord in zip(spans[is_long], chords[is_long], strict=True):
            first, last = np.searchsorted(self.places, [start, end])
            samples = self.places[first : last + 1]
            sizes = self.sizes[first : last + 1] * (end - start) / chord
            places.append(divide(samples, sizes)[1:-1])
        return np.concatenate(places)


def _importance(vertices: Floats, ends: Indices, tolerance: Floats) -> Floats:
    """How far each vertex stands out when Douglas and Peucker's rule picks it; 0 if never."""
    importance = np.zeros(len(vertices))
    importance[ends] = np.inf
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
        score = deviation * (1 + 1e-9 * share) * (deviation > tolerance[inner])
        best = np.flatnonzero((score == np.maximum.reduceat(score, firsts)[span]) & (score > 0))
        best = best[np.unique(span[best], return_index=True)[1]]
        importance[inner[best]] = deviation[best]
        split = np.column_stack([spans[span[best], 0], inner[best], spans[span[best], 1]])
        spans = np.vstack([split[:, :2], split[:, 1:]])
    return importance
