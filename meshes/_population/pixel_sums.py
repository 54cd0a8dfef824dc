"""Exact sums of pixels over polygons, at the cost of one pass over the raster.

By Green's theorem ∬f = ∓∮G dx, where G(x, y) is the integral of f down the column as far as y.
Within a pixel G is linear, so the midpoint of each stretch of an edge gives its part exactly.
"""

from collections.abc import Iterable

import numpy as np
import shapely

from meshes._geometry.arrays import Indices
from meshes._gis.features import Geometries
from meshes._overlay import directed_edges
from meshes._projection import Array
from meshes._raster import Raster

# In km. Edges up to this long are taken as straight in the raster's own coordinates too.
_STRAIGHT = 20.0


def pixel_edges(raster: Raster, polygons: Geometries) -> tuple[Array, Indices]:
    """Return the polygons' edges as columns and rows, (edges, 2, 2), and the owner of each."""
    edges, owners = directed_edges(shapely.segmentize(polygons, _STRAIGHT))
    pixels = raster.to_pixels(edges.reshape(-1, 2)).reshape(-1, 2, 2)
    if not raster.is_geographic:
        return pixels, owners
    # An edge over the seam of a world raster stands once at each side of it.
    width, columns = raster.shape[0], pixels[:, :, 0]
    jump = columns[:, 1] - columns[:, 0]
    middle = raster.to_pixels(edges.mean(axis=1))[:, 0]
    over = (np.abs(jump) > width / 2) & (np.abs(middle - columns.mean(axis=1)) > np.abs(jump) / 4)
    doubled = over & (np.abs(jump) <= width + 1)
    first, second = pixels[doubled], pixels[doubled]
    first[:, 1, 0] -= np.sign(jump[doubled]) * width
    second[:, 0, 0] += np.sign(jump[doubled]) * width
    owners = np.concatenate([owners[~over], owners[doubled], owners[doubled]])
    return np.concatenate([pixels[~over], first, second]), owners


def edge_integrals(edges: Array, size: Indices, strips: Iterable[Array]) -> Array:
    """Return ∫G dx along each edge, for a window of `size` whose rows come strip by strip."""
    edge, middle, step = _stretches(edges, size)
    depth = np.minimum(middle[:, 1], size[1])
    column, row = middle[:, 0].astype(int), np.minimum(depth.astype(int), size[1] - 1)
    order = np.argsort(row, kind="stable")
    sorted_rows, primitive = row[order], np.zeros(len(edge))
    top, above = 0, np.zeros(size[0])
    for values in strips:
        down_to = above + values.cumsum(axis=0)
        here = order[slice(*np.searchsorted(sorted_rows, [top, top + len(values)]))]
        pixel = row[here] - top, column[here]
        primitive[here] = down_to[pixel] - values[pixel] * (row[here] + 1 - depth[here])
        top, above = top + len(values), down_to[-1]
    return np.bincount(edge, primitive * step, len(edges)).astype(float)


def _stretches(edges: Array, size: Indices) -> tuple[Indices, Array, Array]:
    """Cut edges where they pass between pixels: the edge, middle and dx of those that count."""
    start, run = edges[:, 0], edges[:, 1] - edges[:, 0]
    every = np.arange(len(edges))
    cut_edges, cuts = [every, every], [np.zeros(len(edges)), np.ones(len(edges))]
    for axis in range(2):
        first = np.clip(np.floor(edges[:, :, axis].min(axis=1)) + 1, 0, size[axis] + 1)
        last = np.clip(np.ceil(edges[:, :, axis].max(axis=1)) - 1, -1, size[axis])
        counts = np.nan_to_num(np.maximum(last - first + 1, 0)).astype(int)
        edge = np.repeat(every, counts)
        lines = first[edge] + np.arange(len(edge)) - (counts.cumsum() - counts)[edge]
        cut_edges.append(edge)
        cuts.append((lines - start[edge, axis]) / run[edge, axis])
    edge, cut = np.concatenate(cut_edges), np.concatenate(cuts)
    order = np.lexsort((cut, edge))
    edge, cut = edge[order], cut[order]
    same = np.flatnonzero(np.diff(edge) == 0)
    edge, before, after = edge[same], cut[same], cut[same + 1]
    middle = start[edge] + run[edge] * ((before + after) / 2)[:, None]
    counts_here = (middle[:, 0] >= 0) & (middle[:, 0] < size[0]) & (middle[:, 1] > 0)
    step = run[edge, 0] * (after - before)
    return edge[counts_here], middle[counts_here], step[counts_here]
