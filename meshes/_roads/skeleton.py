"""One centre line for all roads that share a corridor: the medial axis of their union."""

import numpy as np
import shapely
from scipy.spatial import Delaunay

from meshes._gis.features import Geometries, lines_of, polygons_of
from meshes._projection import Array

SAMPLES_PER_WIDTH = 8


def centre_lines(lines: Geometries, widths: Array) -> list[shapely.LineString]:
    """Return the lines through the middle of the corridors, split at their junctions.

    Crossings join, gaps close, and duplicates, carriageways and roundabouts merge, as long as
    they lie within a corridor's width of each other.
    """
    narrowest = float(widths.min())
    corridors = polygons_of(shapely.union_all(shapely.buffer(lines, widths / 2, quad_segs=8)))
    return [
        line
        for corridor in corridors.geoms
        for line in _medial_axis(_without_slits(corridor, narrowest / 2), narrowest)
    ]


def _without_slits(corridor: shapely.Polygon, width: float) -> shapely.Polygon:
    holes = [h for h in corridor.interiors if not shapely.Polygon(h).buffer(-width / 2).is_empty]
    return shapely.Polygon(corridor.exterior, holes)


def _medial_axis(corridor: shapely.Polygon, width: float) -> list[shapely.LineString]:
    """Join the circumcentres of Delaunay triangles that reach from one kerb to another."""
    kerbs = np.concatenate(
        [_samples(ring, width / SAMPLES_PER_WIDTH) for ring in shapely.get_rings(corridor)]
    )
    origin = kerbs.mean(axis=0)
    # Qhull is slow on points that lie exactly on a line or circle.
    kerbs += np.random.default_rng(0).normal(scale=1e-6 * width, size=kerbs.shape) - origin
    delaunay = Delaunay(kerbs)
    corners = kerbs[delaunay.simplices]
    centres = _circumcentres(corners) + origin
    shapely.prepare(corridor)
    inside = shapely.contains_xy(corridor, *centres.T)

    opposite_sides = np.linalg.norm(np.roll(corners, 1, 1) - np.roll(corners, 2, 1), axis=2)
    triangle, corner = np.nonzero(opposite_sides > 0.6 * width)
    neighbour = delaunay.neighbors[triangle, corner]
    keep = (neighbour > triangle) & inside[triangle] & inside[neighbour]
    ridges = np.stack([centres[triangle[keep]], centres[neighbour[keep]]], axis=1)
    if len(ridges) == 0:
        return []
    return lines_of(shapely.line_merge(shapely.multilinestrings(shapely.linestrings(ridges))))


def _samples(ring: shapely.LinearRing, spacing: float) -> Array:
    return resample(shapely.get_coordinates(ring), spacing)[:-1]


def resample(points: Array, spacing: float) -> Array:
    """Return evenly spaced points along a path, with its very ends."""
    distance = np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
    even = np.linspace(0, distance[-1], max(int(np.ceil(distance[-1] / spacing)), 2) + 1)
    return np.column_stack([np.interp(even, distance, axis) for axis in points.T])


def _circumcentres(corners: Array) -> Array:
    a, b, c = (corners[:, k, 0] + 1j * corners[:, k, 1] for k in range(3))
    b, c = b - a, c - a
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = a + (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * (b.conj() * c).imag)
    return np.column_stack([centre.real, centre.imag])
